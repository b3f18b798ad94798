"""Deciding where in its run a folder stands, and whether these settings may go on from there."""

import shutil
from pathlib import Path
from typing import Any, NamedTuple

from nlm_lightning.callbacks.loggers.wandb_run import forget_run
from nlm_lightning.codecs.autoencoder_training import is_cut_short
from nlm_lightning.config.loading import flat, from_flat
from nlm_lightning.config.schema import Config, Resume, on_resume
from nlm_lightning.config.trainer_settings import bits_of
from nlm_lightning.errors import UserError
from nlm_lightning.evaluation.final_measurements import FinalMeasurements
from nlm_lightning.families.registry import family_of
from nlm_lightning.jobs.folder.checkpoint_files import newest_checkpoint
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.model.checkpoint_file import migrate
from nlm_lightning.progress import log
from nlm_lightning.readers.examples import Examples
from nlm_lightning.training.state import TrainingState
from nlm_lightning.training.stopping import Patience


class Start(NamedTuple):
    update: int = 0
    checkpoint: Path | None = None
    finished: bool = False


def find_start(folder: RunFolder, config: Config, train: Examples) -> Start:
    """Where training goes on from. It refuses a folder that holds another run."""
    found = newest_checkpoint(folder.checkpoints)
    if found is None:
        if folder.model_file.exists():
            raise UserError(f"{folder.path} holds a model but no checkpoint to go on from. Choose another `out`.")
        return Start()
    path, checkpoint = found
    migrate(checkpoint, path)
    update = checkpoint["machine"]["age"]
    saved = TrainingState.in_checkpoint(checkpoint)
    has_stopped_early = update >= _last_age(saved, config)
    is_at_end = update >= config.train.updates or has_stopped_early

    changes = _changes(saved.settings, flat(config))
    refused = [change for key, change in changes.items() if on_resume(key) is Resume.FIXED]
    refused += _changes_of_data(saved, config, train, changes)
    adjusted = [change for key, change in changes.items() if on_resume(key) is Resume.ADJUSTABLE]
    if is_at_end:
        refused += adjusted
    if refused:
        raise UserError(
            f"{folder.path} holds another run: {'; '.join(refused[:3])}.\nChoose another `out` for this one."
        )

    was_trial = is_cut_short(config.autoencoder, train, saved.settings["train.updates"])
    if was_trial and not is_cut_short(config.autoencoder, train, config.train.updates):
        log.info(f"{folder.path} held a trial with a barely trained autoencoder. Starting again with the full one.")
        _clear(folder)
        return Start()
    is_written = folder.model_file.exists() and folder.report_file.exists()
    is_reported = is_written and FinalMeasurements.load(folder.measurements_file, update) is not None
    if update > config.train.updates and not is_reported:
        raise UserError(f"{folder.path} is already at update {update:,}. Set train.updates to that or more.")
    for change in adjusted:
        log.warning(f"Resuming with a change: {change}.")
    if has_stopped_early and is_reported:
        log.info("Its held-out likelihood had fallen. To train on all the same, raise train.patience.")
    return Start(update, path, finished=is_reported and is_at_end)


def _last_age(saved: TrainingState, config: Config) -> float:
    patience = Patience(config.train.patience)
    if saved.averaging:
        patience.load_state_dict(saved.averaging)
    return patience.last_age


def _changes(before: dict[str, Any], now: dict[str, Any]) -> dict[str, str]:
    """A sentence for each setting that differs, by its key."""
    changes = {}
    for key in now | before | {"trainer.precision": None}:
        if _meant(key, before) != _meant(key, now):
            changes[key] = f"{key} was {before.get(key)} and is now {now.get(key)}"
    return changes


def _meant(key: str, settings: dict[str, Any]) -> Any:
    """The precision and the family can each be written in several ways."""
    if key == "trainer.precision":
        return bits_of(settings.get(key, 32))
    if key == "network.family":
        return family_of(from_flat(settings))
    return settings.get(key)


def _changes_of_data(saved: TrainingState, config: Config, train: Examples, changes: dict[str, str]) -> list[str]:
    # Whole rows have the same fingerprint whichever column is the label, and whatever kinds they are given.
    is_read_otherwise = family_of(config).reads_all_columns and changes.keys() & {"data.kinds", "data.label"}
    if saved.data_fingerprint == train.fingerprint and not is_read_otherwise:
        return []
    of_settings = [change for key, change in changes.items() if key.startswith("data.")]
    source = "data.path" if config.data.path else "data.root"
    return of_settings or [f"the examples in {source} have changed"]


def _clear(folder: RunFolder) -> None:
    """The model goes first: if this is cut short, a model without checkpoints would bar the folder."""
    for file in (folder.model_file, folder.best_file, folder.measurements_file, folder.report_file):
        file.unlink(missing_ok=True)
    forget_run(folder.path)
    for place in (folder.snapshots, folder.checkpoints):
        shutil.rmtree(place, ignore_errors=True)
