"""Warnings about settings and Lightning's features that would otherwise do nothing in silence."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import lightning

from nlm_lightning.config.checks import check
from nlm_lightning.config.ignored import unused_in_training, warn, warn_of
from nlm_lightning.config.loading import flat
from nlm_lightning.config.schema import SETTINGS, AutoencoderConfig, Config
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.data.split import Split
from nlm_lightning.data.trainer_modes import has_epochs, validates_in_fit
from nlm_lightning.errors import UserError, listed
from nlm_lightning.families.registry import family_of
from nlm_lightning.model.changed_data import change_of_data
from nlm_lightning.model.description import Description
from nlm_lightning.model.history import History
from nlm_lightning.private_names import steps_between_checkpoints
from nlm_lightning.training import metrics, overrides
from nlm_lightning.training.state import TrainingState

DEFAULT_MAX_EPOCHS = 1000
BUILT_IN = [key for key, setting in SETTINGS.items() if setting.built_in]
FOR_FIT_ALONE = ["trainer.", *(key for key, setting in SETTINGS.items() if setting.fit_only)]
OPTIMIZER_KEYS = (
    "train.optimizer",
    "train.momentum",
    "train.learning_rate",
    "train.precision_learning_rate",
    "train.weight_decay",
)


def warn_of_mistakes(config: Config) -> None:
    """Of assigned values that `configure` would refuse. In the user's own Trainer they are tried all the same."""
    try:
        check(config)
    except UserError as mistake:
        warnings.warn(str(mistake), stacklevel=2)


def warn_of_settings(trainer: lightning.Trainer, config: Config, data: CurrentsDataModule, sets_rates: bool) -> None:
    """Of those that the user chose, and that this Trainer, DataModule or family has no use for."""
    family = family_of(config)
    train = data.split.train
    is_table = bool(train.columns)
    rate_keys = [] if sets_rates else ["train.anneal", "train.ramp"]
    if not sets_rates and not trainer.lr_scheduler_configs:
        rate_keys += OPTIMIZER_KEYS
    unused = {
        "in your own Trainer, the DataModule's arguments decide": _overruled_by(data, config),
        "only nlm.fit reads that; set up your own Trainer instead": FOR_FIT_ALONE,
        "your own optimiser or scheduler sets the rates": rate_keys,
        **family.unused_settings(config, is_table),
        **unused_in_training(config, is_table, train.has_gaps),
    }
    warn_of(config, unused)

    seed = os.environ.get("PL_GLOBAL_SEED", str(config.seed))
    if seed != str(config.seed) and not config.was_chosen("seed"):
        warn(f"seed_everything({seed}) does not reach the machine, whose seed is {config.seed}. Set the key `seed`.")
    uses_patience = not any("train.patience" in keys for keys in unused.values())
    if config.train.patience and uses_patience and not len(data.split.held_out):
        warn("No rows are held out, so nothing stops the network from memorising the table. Give more rows.")
    if data.labels and not data.classes and family.has_label_neurons:
        warn("labels=True has no effect, because the data does not have 2 to 100 classes. Pass its targets.")
    if data.drops_labels():
        remedy = "Pass labels=True to learn them" if family.has_label_neurons else "This family has no label neurons"
        warn(f"The labels given to ArrayDataModule are not used. {remedy}; labels=False silences this.")


def _overruled_by(data: CurrentsDataModule, config: Config) -> list[str]:
    """The keys for which the DataModule has another value than the settings."""
    own = flat(Config(data=data.config, autoencoder=getattr(data, "autoencoder", AutoencoderConfig())))
    own = {key: value for key, value in own.items() if key.startswith(("data.", "autoencoder."))}
    own["train.batch_size"] = data.batch_size
    own["network.labels"] = bool(data.classes)
    settings = flat(config)
    return [key for key in own if own[key] != settings[key]]


def warn_of_changes(saved: TrainingState | None, config: Config, history: History, resumes: bool) -> None:
    """Between the settings that a machine was trained with, and those that it has now."""
    if saved is None:
        return
    now = flat(config)
    built = [key for key in BUILT_IN if saved.settings[key] != now[key]]
    if built:
        warn(f"Changing {listed(built)} has no effect, because the network is already built.")
    changed = [key for key in ("seed", "train.protocol", "train.chains") if saved.settings[key] != now[key]]
    if saved.data_fingerprint not in (None, history.data_fingerprint):
        changed.append("the data")
    if resumes and changed:
        warnings.warn(f"This is not the checkpoint's own run, which differed in {listed(changed)}.", stacklevel=2)


def warn_of_other_data(learned: Description, resumed: TrainingState, split: Split) -> None:
    """Of changes that the training examples' fingerprint does not show, such as a respelt category."""
    change = change_of_data(learned, split, is_inherited=resumed.settings["train.init_from"] is not None)
    if change and resumed.data_fingerprint == split.train.fingerprint:
        warnings.warn(f"This is not the checkpoint's own data: {change}.", stacklevel=2)


def warn_of_edited_hparams(hparams: Mapping[str, Any], recorded: Mapping[str, Any]) -> None:
    edited = [key for key, value in recorded.items() if hparams.get(key) != value]
    if edited:
        warn(f"hparams only records the settings, so {listed(edited)} is put back. Change machine.config instead.")


def warn_of_limits(trainer: lightning.Trainer, updates: int) -> None:
    """`updates` is how many the machine means to take from here."""
    left = f"the machine has {updates} of its train.updates left"
    if trainer.max_steps - trainer.global_step > updates:
        warn(f"max_steps={trainer.max_steps} will not be reached: {left}.")
    if has_epochs(trainer) and trainer.max_epochs and trainer.max_epochs != DEFAULT_MAX_EPOCHS:
        later_epochs = trainer.max_epochs - trainer.current_epoch - 1
        if later_epochs * trainer.limit_train_batches >= updates:
            warn(f"max_epochs={trainer.max_epochs} will not be reached: {left}.")


def warn_of_trainer(trainer: lightning.Trainer, has_likelihood: bool) -> None:
    """Of counts of epochs that never come, and of callbacks that would miss their metric."""
    if not has_epochs(trainer):
        _warn_of_epochs(trainer)
    _warn_of_watchers(trainer, has_likelihood)


def _warn_of_epochs(trainer: lightning.Trainer) -> None:
    counts = {
        "max_epochs": None if trainer.max_epochs == DEFAULT_MAX_EPOCHS else trainer.max_epochs,
        "min_epochs": trainer.min_epochs,
        "check_val_every_n_epoch": trainer.check_val_every_n_epoch,
        "reload_dataloaders_every_n_epochs": trainer.reload_dataloaders_every_n_epochs,  # type: ignore[attr-defined]
        "every_n_epochs": max((getattr(one, "every_n_epochs", 0) for one in trainer.checkpoint_callbacks), default=0),
    }
    if any(config.interval == "epoch" for config in trainer.lr_scheduler_configs):
        warn('Your scheduler never steps in the one endless epoch. Give it "interval": "step".')
    for name, count in counts.items():
        if (count or 0) > 1:
            warn(f"{name}={count} is never reached in the one endless epoch. Count steps, or set limit_train_batches.")


def _warn_of_watchers(trainer: lightning.Trainer, has_likelihood: bool) -> None:
    intervals: dict[str, int | None] = dict.fromkeys(metrics.ENERGIES)
    if validates_in_fit(trainer):
        intervals |= dict.fromkeys(metrics.VALIDATED)
    if has_likelihood:
        intervals[metrics.LIKELIHOOD] = None
    intervals |= metrics.measured(trainer)
    for watcher in metrics.watchers(trainer):
        name = str(watcher.monitor)
        watching = f"{type(watcher).__name__} watches {name}"
        if name not in intervals and overrides.has_monitor_without_names(trainer):
            continue
        if name not in intervals:
            warn(
                f"{watching}, which nothing here measures. Unless your own code logs it, add its monitor or set "
                f"val_check_interval. These are measured: {', '.join(intervals)}."
            )
            continue
        steps = steps_between_checkpoints(watcher)
        interval = intervals[name]
        is_stale = steps % interval != 0 if interval else steps > 0 and name in metrics.VALIDATED
        if is_stale:
            warn(f"{watching}, and would rank checkpoints by an older update's value. Leave out every_n_train_steps.")
