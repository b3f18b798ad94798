"""Bringing W&B up to date with a run folder, after a job that logged offline or lost its server."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace

from nlm_lightning.callbacks.loggers import wandb_run
from nlm_lightning.callbacks.loggers.wandb_environment import with_wandb_variables
from nlm_lightning.callbacks.loggers.wandb_journal import Journal
from nlm_lightning.callbacks.loggers.wandb_sender import Sender
from nlm_lightning.config.loading import flat
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.folder import folder_lock
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.global_state import borrowed_process


def sync(folder: RunFolder, overrides: Iterable[str] = ()) -> int:
    """Send W&B the rows that it lacks, and the model if the run is finished. Returns the number of rows sent."""
    config = with_wandb_variables(folder.config(overrides))
    with borrowed_process(), contextlib.ExitStack() as resources:
        folder_lock.lock(folder, resources)
        journal = Journal(folder.path)
        if not journal.entries:
            raise UserError(f"{folder.path} has no journal of figures for W&B. Try `wandb sync` on its wandb folder.")
        wandb_run.prepare_client(folder.path)
        resources.callback(wandb_run.stop_client)
        try:
            online = replace(config.wandb, mode="online")
            run = wandb_run.start_run(online, folder.path, flat(config), may_go_offline=False)
            sender = Sender(run, journal)
            count = sender.catch_up(journal.entries)
            is_finished = folder.measurements_file.exists()
            if is_finished:
                sender.send_model(folder.artifact_files())
            sender.finish(0 if is_finished else 1, is_preempted=False)
        except Exception as error:  # The client's errors share no base class.
            reason = wandb_run.described(error)
            raise UserError(f"W&B has not had everything, because {reason}. Try again later.") from None
    return count
