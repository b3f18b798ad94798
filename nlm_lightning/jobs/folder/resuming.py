"""Deciding where in its run a folder stands, and whether these settings may go on from there."""

import shutil
from pathlib import Path
from typing import Any, NamedTuple

from nlm_lightning.callbacks.loggers.wandb_run import forget_run
from nlm_lightning.codecs.autoencoder_training import is_cut_short
from nlm_lightning.config.loading import flat, from_flat
from nlm_lightning.config.schema import Config, Resume, on_resume
from nlm_lightning.config.trainer_settings import bits_of
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError, listed
from nlm_lightning.families.registry import family_of
from nlm_lightning.jobs.folder import repairs
from nlm_lightning.jobs.folder.checkpoint_files import newest_checkpoint
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.own_code import OwnCode
from nlm_lightning.model.changed_data import change_of_data
from nlm_lightning.model.checkpoint_file import migrate
from nlm_lightning.model.description import Description
from nlm_lightning.model.loading import description_of
from nlm_lightning.progress import log
from nlm_lightning.training.state import TrainingState
from nlm_lightning.training.stopping import Patience


class Start(NamedTuple):
    """A `finished` run has all its results. One that `was_finished` has had them, and may have lost some."""

    update: int = 0
    checkpoint: Path | None = None
    finished: bool = False
    was_finished: bool = False
    keeps_best: bool = True


def find_start(folder: RunFolder, config: Config, split: Split, own: OwnCode) -> Start:
    """Where training goes on from. It refuses a folder that holds another run, and mends one that is damaged."""
    found = newest_checkpoint(folder.checkpoints)
    if found is None:
        if folder.model_file.exists():
            raise UserError(f"{folder.path} holds a model but no checkpoint to go on from. Choose another `out`.")
        return Start()
    path, checkpoint = found
    repairs.set_damaged_model_aside(folder)
    migrate(checkpoint, path)
    update = checkpoint["machine"]["age"]
    learned = description_of(checkpoint)
    saved = TrainingState.in_checkpoint(checkpoint)
    repairs.rebuild_config(folder, config, saved.settings)  # Before any refusal, since it tells the run's command.
    has_stopped_early = update >= _last_age(saved, config)
    is_at_end = update >= config.train.updates or has_stopped_early

    changes = _changes(saved.settings, flat(config))
    refused = [change for key, change in changes.items() if on_resume(key) is Resume.FIXED]
    refused += _changes_of_data(saved, learned, config, split, changes)
    if learned and learned.activation.is_superseded:
        refused.append(f"its activation is an earlier one of the name {learned.activation.name!r}")
    adjusted = [change for key, change in changes.items() if on_resume(key) is Resume.ADJUSTABLE]
    if is_at_end:
        refused += adjusted
    if refused:
        raise UserError(
            f"{folder.path} holds another run: {'; '.join(refused[:3])}.\nChoose another `out` for this one."
        )
    own.check_resume(checkpoint, folder.path)

    was_trial = is_cut_short(config.autoencoder, split.train, saved.settings["train.updates"])
    trains_autoencoder = config.train.init_from is None
    if trains_autoencoder and was_trial and not is_cut_short(config.autoencoder, split.train, config.train.updates):
        log.info(f"{folder.path} held a trial with a barely trained autoencoder. Starting again with the full one.")
        _clear(folder)
        return Start()
    lost = repairs.lost_results(folder, update)
    if update > config.train.updates and lost:
        raise UserError(f"{folder.path} is already at update {update:,}. Set train.updates to that or more.")
    for change in adjusted:
        log.warning(f"Resuming with a change: {change}.")
    _mend(folder, saved, learned)
    keeps_best = _can_keep_best(folder, config, update, is_at_end)
    if not is_at_end:
        if "data.held_out" in changes:
            log.warning(f"Resuming with a change: {changes['data.held_out']}.")
        return Start(update, path)

    if lost:
        names = listed([str(file.relative_to(folder.path)) for file in lost])
        log.info(f"{folder.path} has done its training. Rebuilding {names} from the checkpoint of update {update:,}.")
    elif has_stopped_early:
        log.info("Its held-out likelihood had fallen. To train on all the same, raise train.patience.")
    return Start(update, path, not lost, folder.measurements_file not in lost, keeps_best)


def _mend(folder: RunFolder, saved: TrainingState, learned: Description | None) -> None:
    """Rebuild the snapshots and the autoencoder's file, which take no sampling."""
    repairs.rebuild_snapshots(folder, saved.settings["train.snapshots"] or [])
    if learned:
        repairs.rebuild_autoencoder(folder, learned.codec)
    if not folder.metrics_file.exists():
        log.warning(f"{folder.metrics_file} is missing. Its rows cannot be rebuilt, because no checkpoint has them.")


def _can_keep_best(folder: RunFolder, config: Config, update: int, is_at_end: bool) -> bool:
    """False if the last model would be passed off as the best, which is lost."""
    age = repairs.lost_best_age(folder, config.monitor.keep_best)
    if age is None or age >= update:
        return True
    outlook = "It cannot be rebuilt." if is_at_end else "It will hold the best model from here on."
    log.warning(f"{folder.best_file} does not hold the best model so far, that of update {age:,}. {outlook}")
    return not is_at_end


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
    """The precision, the family and a path can each be written in several ways."""
    if key == "trainer.precision":
        return bits_of(settings.get(key, 32))
    if key == "network.family":
        return family_of(from_flat(settings))
    if key == "train.init_from" and settings.get(key):
        return Path(settings[key]).expanduser()
    return settings.get(key)


def _changes_of_data(
    saved: TrainingState, learned: Description | None, config: Config, split: Split, changes: dict[str, str]
) -> list[str]:
    """What differs in the data, if anything does, and then the settings that may be why."""
    with_held_out = "data.held_out" not in changes
    is_inherited = saved.settings["train.init_from"] is not None
    change = change_of_data(learned, split, with_held_out, is_inherited) if learned else None
    if change is None and saved.data_fingerprint != split.train.fingerprint:
        change = "the training examples differ"
    if change is None:
        return []
    of_settings = [change for key, change in changes.items() if key.startswith("data.")]
    source = "data.path" if config.data.path else "data.root"
    return [f"the examples in {source} have changed ({change})", *of_settings]


def _clear(folder: RunFolder) -> None:
    """The model goes first: if this is cut short, a model without checkpoints would bar the folder."""
    for file in (folder.model_file, folder.best_file, folder.measurements_file, folder.report_file):
        file.unlink(missing_ok=True)
    forget_run(folder.path)
    for place in (folder.snapshots, folder.checkpoints):
        shutil.rmtree(place, ignore_errors=True)
