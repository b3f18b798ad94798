"""Which weights the model shows: a running average of those being trained, until it gets worse on held-out rows."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.config.schema import TrainConfig

# Early on the average looks back over this part of the updates so far.
LOOK_BACK = 0.1
# On a plateau the highest figure is luck, and later models keep strict rules better. So only a clear fall counts.
CLEAR_FALL = 2.0  # standard errors


class Averaging:
    """`peak` has each held-out row's log-likelihood at their best. The average was last as good at `kept_age`."""

    def __init__(self, weights: Sequence[Tensor], train: TrainConfig, age: int, is_judged: bool) -> None:
        self.means = [part.detach().clone() for part in weights]
        self.rate, self.patience = train.average or 1.0, train.patience if is_judged else None
        self.peak: Tensor | None = None
        self.kept_age, self.kept_likelihood = age, math.nan

    @torch.no_grad()
    def follow(self, weights: Sequence[Tensor], age: int) -> None:
        for mean, part in zip(self.means, weights, strict=True):
            mean.lerp_(part, max(self.rate, 1 / (1 + LOOK_BACK * (age - 1))))

    def keeps(self, likelihoods: Tensor, age: int) -> bool:
        """Whether the average, with these figures for the held-out rows, is to be the model."""
        if self.peak is None or self.peak.shape != likelihoods.shape or likelihoods.mean() > self.peak.mean():
            self.peak = likelihoods
        fall = self.peak - likelihoods
        stderr = float(fall.std(correction=0)) / len(fall) ** 0.5
        if is_kept := self.patience is None or float(fall.mean()) <= CLEAR_FALL * stderr:
            self.kept_age, self.kept_likelihood = age, float(likelihoods.mean())
        return is_kept

    @property
    def last_age(self) -> float:
        return last_age(self.state_of_judging(), self.patience)

    def state_of_judging(self) -> dict[str, Any]:
        return {"peak": self.peak, "kept_age": self.kept_age, "kept_likelihood": self.kept_likelihood}

    def state_dict(self) -> dict[str, Any]:
        means = {str(number): mean.to("cpu", copy=True) for number, mean in enumerate(self.means)}
        return {"means": means, **self.state_of_judging()}

    def resume(self, state: dict[str, Any]) -> None:
        for mean, saved in zip(self.means, state["means"].values(), strict=True):
            mean.copy_(saved)
        if state["peak"] is not None:
            self.peak, self.kept_age, self.kept_likelihood = (
                state["peak"].cpu(),
                state["kept_age"],
                state["kept_likelihood"],
            )


def last_age(judging: dict[str, Any] | None, patience: int | None) -> float:
    """Where training stops, unless a model as good as the best comes first."""
    return judging["kept_age"] + patience if patience and judging and judging["peak"] is not None else math.inf


def is_judging_due(updates: int, patience: int | None) -> bool:
    """Where it picks the model, often at first, when a small table may already be at its best."""
    return updates % (250 if patience is None else 1 if updates <= 10 else 10 if updates <= 200 else 50) == 0
