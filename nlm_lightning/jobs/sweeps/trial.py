"""One trial of a sweep: what it needs before it starts, and how it ends."""

import contextlib
import copy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from nlm_lightning import files
from nlm_lightning.callbacks.loggers.wandb_environment import with_wandb_variables
from nlm_lightning.config.schema import Config
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.autoencoder_stage import autoencoder_recipe, recipe_in
from nlm_lightning.jobs.folder.checkpoint_files import saved_training
from nlm_lightning.jobs.folder.checkpoint_names import checkpoint_files
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.needs import ram_of_a_new_job
from nlm_lightning.jobs.recipe import choose_recipe
from nlm_lightning.jobs.sweeps.trial_job import TrialJob

LOG_FILE = "log.txt"


@dataclass(frozen=True)
class TrialResult:
    """How one trial ended. `status` is "finished", "failed", "diverged" or "unfinished", and `reason` says why."""

    path: Path
    status: str
    reason: str = ""


class Needs(NamedTuple):
    """The bytes of RAM that a trial takes, and the recipe of its autoencoder. `obstacle` says why it cannot train."""

    ram: float = 0
    autoencoder: str | None = None
    obstacle: UserError | None = None


class Trial:
    """One combination of settings, with a run folder of its own."""

    def __init__(self, job: TrialJob, path: Path) -> None:
        self.name = path.name
        self.folder = RunFolder(path)
        self.job = job._replace(config=_in_folder(job.config, path))

    @cached_property
    def needs(self) -> Needs:
        """Finding these takes a reading of the data, so it is left until the trial is next in line."""
        arguments = self.job.arguments
        try:
            config, split = choose_recipe(self.job.config, arguments["data"], arguments["targets"])
            saved = saved_training(self.folder.checkpoints)
            if saved and saved.data_fingerprint != split.train.fingerprint:
                raise UserError(f"{self.folder.path} was trained on other data. Choose another `out`.")
            return Needs(ram_of_a_new_job(config, split.train), autoencoder_recipe(config, split.train))
        except UserError as error:
            return Needs(obstacle=error)

    def has_autoencoder(self) -> bool:
        """Whether its folder holds the trained autoencoder that its settings ask for."""
        return recipe_in(self.folder.autoencoder_file) == self.needs.autoencoder

    def has_begun(self) -> bool:
        """Whether its network has a checkpoint, which only makes sense with the autoencoder that it has."""
        return bool(checkpoint_files(self.folder.checkpoints))

    def take_autoencoder_of(self, other: "Trial") -> None:
        """Copy the other's autoencoder to where `fit` looks first."""
        with contextlib.suppress(UserError):  # The trial reports a folder that cannot be written.
            files.write(self.folder.autoencoder_file, files.read(other.folder.autoencoder_file))


def _in_folder(config: Config, path: Path) -> Config:
    """A copy that trains into `path`. In W&B it has a name of its own, and is grouped with its sweep."""
    config = copy.deepcopy(config)
    config.out = str(path)
    wandb = with_wandb_variables(config).wandb
    if wandb.mode != "disabled":
        config.wandb.group = wandb.group or path.resolve().parent.name
        config.wandb.name = f"{wandb.name}-{path.name}" if wandb.name else None
    return config
