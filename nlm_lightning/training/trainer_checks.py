"""Lightning's features that cannot work with this machine, and those that would do nothing in silence."""

import os
import warnings
from typing import Any

import lightning
import torch
from lightning.pytorch import callbacks, strategies

from nlm_lightning.config.ignored import unused_in_training, warn, warn_of
from nlm_lightning.config.loading import flat
from nlm_lightning.config.schema import AutoencoderConfig, Config
from nlm_lightning.config.trainer_settings import bits_of
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.data.trainer_modes import has_epochs, validates_in_fit
from nlm_lightning.errors import UserError, listed
from nlm_lightning.training import figures

DEFAULT_MAX_EPOCHS = 1000
UNFIT_CALLBACKS = {
    callbacks.LearningRateFinder: "a difference of energies is no loss to minimise. Sweep train.learning_rate",
    callbacks.BatchSizeFinder: "the batch size is a part of the recipe, and memory is no limit to it",
    callbacks.GradientAccumulationScheduler: "each batch is one update. Raise batch_size and train.chains",
    callbacks.StochasticWeightAveraging: "it copies the module before the data has given it any weights",
    callbacks.WeightAveraging: "it copies the module before the data has given it any weights",
    callbacks.ModelPruning: "the network has its own mask. Set network.density",
    callbacks.BaseFinetuning: "the network has no layers of modules. Freeze J or b with requires_grad_",
}
SHARDING = (strategies.DeepSpeedStrategy, strategies.FSDPStrategy, strategies.ModelParallelStrategy)
BUILT_IN = (
    *(f"network.{name}" for name in ("gain", "hidden_gain", "hidden_to_hidden", "hidden_precision", "layers")),
    *("network.bottleneck", "network.density", "network.radius", "network.inhibitory", "train.centre_rates"),
)
FOR_FIT_ALONE = (
    *("out", "trainer.", "wandb.", "monitor.times", "monitor.keep_best"),
    *("train.checkpoint_every", "train.snapshots", "train.tf32"),
)


def dtype_for(precision: str | int) -> torch.dtype:
    return torch.float64 if bits_of(precision) == 64 else torch.float32


def refuse_what_cannot_work(trainer: lightning.Trainer, stage: str) -> None:
    device, fits = trainer.strategy.root_device.type, stage == "fit"
    refusals = {
        f"The {device} device lacks float64 and functions that the machine needs. Use the cpu or cuda accelerator.": (
            device not in ("cpu", "cuda")
        ),
        f"{type(trainer.strategy).__name__} shards the weights, but every chain needs all of J. Use ddp.": (
            isinstance(trainer.strategy, SHARDING)
        ),
        "torch.compile has nothing to gain here, since the steps run in a kernel. Pass the machine itself.": (
            trainer.lightning_module._compiler_ctx is not None
        ),
        "accumulate_grad_batches cannot work, since each batch is one update. Raise batch_size and train.chains.": (
            fits and trainer.accumulate_grad_batches != 1
        ),
        "overfit_batches cannot work, since the update's number decides the batch. Give the DataModule less data.": (
            fits and trainer.overfit_batches > 0  # type: ignore[attr-defined]
        ),
        **{
            f"{type(callback).__name__} cannot work here: {reason}.": fits
            for callback in trainer.callbacks  # type: ignore[attr-defined]
            for kind, reason in UNFIT_CALLBACKS.items()
            if isinstance(callback, kind)
        },
    }
    for message, applies in refusals.items():
        if applies:
            raise UserError(message)


def warn_of_what_is_ignored(
    trainer: lightning.Trainer, config: Config, data: CurrentsDataModule, sets_rates: bool
) -> None:
    served = flat(Config(data=data.config, autoencoder=getattr(data, "autoencoder", AutoencoderConfig())))
    served = {key: value for key, value in served.items() if key.startswith(("data.", "autoencoder."))}
    served |= {"train.batch_size": data.batch_size, "network.labels": bool(data.classes)}
    settings, is_table = flat(config), bool(data.split.train.columns)
    rates = (
        ("train.anneal",)
        if trainer.lr_scheduler_configs
        else (
            "train.anneal",
            "train.optimizer",
            "train.momentum",
            "train.learning_rate",
            "train.precision_learning_rate",
            "train.weight_decay",
        )
    )
    unused = {
        "in your own Trainer, the DataModule's arguments decide": [
            key for key in served if served[key] != settings[key]
        ],
        "only nlm.fit reads that; set up your own Trainer instead": FOR_FIT_ALONE,
        "your own optimiser or scheduler sets the rates": () if sets_rates else rates,
        **unused_in_training(config, is_table, data.split.train.has_gaps),
    }
    warn_of(config, unused)

    seed = os.environ.get("PL_GLOBAL_SEED", str(config.seed))
    if seed != str(config.seed) and config.has_inherited("seed", config.seed):
        warn(f"seed_everything({seed}) does not reach the machine, whose seed is {config.seed}. Set the key `seed`.")
    if config.network.ordered and config.train.patience and not len(data.split.held_out):
        warn("No rows are held out, so nothing stops the network from memorising the table. Give more rows.")
    if data.labels and not data.classes and not config.network.ordered:
        warn("labels=True has no effect, because the data does not have 2 to 100 classes. Pass its targets.")
    if not has_epochs(trainer):
        _warn_of_epochs(trainer)
    _warn_of_watchers(trainer, config.network.ordered)


def warn_of_limits(trainer: lightning.Trainer, updates: int) -> None:
    """`updates` is how many the machine means to take from here."""
    beyond = {"max_steps": trainer.max_steps - trainer.global_step > updates}
    if has_epochs(trainer) and trainer.max_epochs not in (None, DEFAULT_MAX_EPOCHS):
        beyond["max_epochs"] = (
            (trainer.max_epochs or 0) - trainer.current_epoch - 1
        ) * trainer.limit_train_batches >= updates
    for name in filter(beyond.get, beyond):
        warn(
            f"{name}={getattr(trainer, name)} will not be reached: the machine has {updates} of its train.updates left."
        )


def warn_of_changes(carried: dict[str, Any], config: Config, fingerprint: str | None, resumes: bool) -> None:
    """Between the settings that a machine was trained with, and those that it has now."""
    before, now = flat(Config()) | carried["settings"], flat(config)
    if built := [key for key in BUILT_IN if before[key] != now[key]]:
        warn(f"Changing {listed(built)} has no effect, because the network is already built.")
    changed = [key for key in ("seed", "train.protocol", "train.chains") if before[key] != now[key]]
    changed += ["the data"] * (carried.get("data_fingerprint") not in (None, fingerprint))
    if resumes and changed:
        warnings.warn(f"This is not the checkpoint's own run, which differed in {listed(changed)}.", stacklevel=2)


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


def _warn_of_watchers(trainer: lightning.Trainer, is_ordered: bool) -> None:
    known: dict[str, int | None] = dict.fromkeys((*figures.ENERGIES, *figures.VALIDATED * validates_in_fit(trainer)))
    known |= dict.fromkeys([figures.LIKELIHOOD] * is_ordered) | figures.measured(trainer)
    for watcher in figures.watchers(trainer):
        watching, steps = (
            f"{type(watcher).__name__} watches {watcher.monitor}",
            getattr(watcher, "_every_n_train_steps", 0),
        )
        if watcher.monitor not in known:
            warn(
                f"{watching}, which nothing here measures. Unless your own code logs it, add its monitor or set "
                f"val_check_interval. These are measured: {', '.join(known)}."
            )
        elif steps % (known[watcher.monitor] or 1) or (
            steps and watcher.monitor in figures.VALIDATED and not known[watcher.monitor]
        ):
            warn(f"{watching}, and would rank checkpoints by an older update's figure. Leave out every_n_train_steps.")
