"""Questions about a Trainer that both the DataModules and the machine ask."""

import multiprocessing
from typing import Any

import lightning
import torch


def callbacks_of(trainer: lightning.Trainer) -> list[Any]:
    """The Trainer's own list, which Lightning's types leave out."""
    callbacks: list[Any] = trainer.callbacks  # type: ignore[attr-defined]
    return callbacks


def has_epochs(trainer: lightning.Trainer) -> bool:
    """The training loader is endless, unless `limit_train_batches` cuts it into epochs."""
    return isinstance(trainer.limit_train_batches, int)


def validates_in_fit(trainer: lightning.Trainer) -> bool:
    """Only on request, because sampling can take longer than training."""
    is_default = isinstance(getattr(trainer, "val_check_interval", None), float)  # With a time, there is none.
    return trainer.limit_val_batches > 0 and (has_epochs(trainer) or not is_default)


def is_spawned(trainer: lightning.Trainer) -> bool:
    """Whether this is one of the copies that train under `ddp_spawn` or `ddp_notebook`, while the user's waits."""
    return trainer.strategy.launcher is not None and multiprocessing.parent_process() is not None


def guard_against_fork(trainer: lightning.Trainer | None) -> None:
    """OpenMP's threads do not survive a fork, and a child that calls on them waits for ever."""
    if trainer and trainer.strategy.launcher and trainer.strategy.launcher.is_interactive_compatible:
        torch.set_num_threads(1)
