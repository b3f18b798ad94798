"""The optimiser, and its learning rates over the course of a fit."""

import math
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.config.schema import TrainConfig
from nlm_lightning.core.optimizers import OPTIMIZERS, set_momentum


def make_optimizer(J: Tensor, b: Tensor, log_precision: Tensor, train: TrainConfig) -> torch.optim.Optimizer:
    """`train.weight_decay` is J's alone. The others keep the optimiser's own decay, which only AdamW has."""
    groups: list[dict[str, Any]] = [
        {"params": [J], "weight_decay": train.weight_decay},
        {"params": [b]},
        {"params": [log_precision], "lr": train.precision_learning_rate},
    ]
    optimizer = OPTIMIZERS[train.optimizer](groups, lr=train.learning_rate, fused=True)
    set_momentum(optimizer, train.momentum)
    return optimizer


class Schedule:
    """The rates rise for `train.ramp` updates, stay constant, and fall to 0 over the last `train.anneal` of the fit.

    Without `sets_rates`, the user has brought an optimiser or a scheduler, and that decides.
    """

    def __init__(self, first_age: int, sets_rates: bool) -> None:
        self.first_age = first_age
        self.sets_rates = sets_rates
        self.last_rate = math.nan

    def start(self, optimizer: torch.optim.Optimizer, train: TrainConfig, age: int) -> None:
        """Today's settings replace those that came with a checkpoint's optimiser."""
        if self.sets_rates:
            set_momentum(optimizer, train.momentum)
        self.step(optimizer, train, age)

    def step(self, optimizer: torch.optim.Optimizer, train: TrainConfig, age: int) -> None:
        """Note the rate of the update just made, and set those of the next."""
        groups = optimizer.param_groups
        self.last_rate = groups[0]["lr"]
        share_left = 1 - (age - self.first_age) / train.updates
        if not self.sets_rates or share_left <= 0:
            return
        factor = min(1.0, share_left / train.anneal) if train.anneal else 1.0
        if train.ramp:
            factor *= min(1.0, (age - self.first_age + 1) / train.ramp)
        of_J, of_b, of_precision = groups
        of_J["lr"] = train.learning_rate * factor
        of_J["weight_decay"] = train.weight_decay
        of_b["lr"] = train.learning_rate * factor
        of_precision["lr"] = train.precision_learning_rate * factor
