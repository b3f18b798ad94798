"""Early stopping by the held-out likelihood: which model to keep, and for how long to wait for a better one."""

import math
from typing import TypedDict

from torch import Tensor

# On a plateau the highest likelihood is luck, and later models keep strict rules better. So only a clear fall counts.
CLEAR_FALL = 2.0  # standard errors


class PatienceState(TypedDict):
    peak: Tensor | None
    kept_age: int
    kept_likelihood: float


class Patience:
    """Training stops `updates` after the last model that was as good as the best. With `None` it never does.

    `peak` has each held-out example's log-likelihood under the best model so far.
    """

    def __init__(self, updates: int | None, age: int = 0) -> None:
        self.updates = updates
        self.peak: Tensor | None = None
        self.kept_age = age
        self.kept_likelihood = math.nan

    def is_due(self, updates_done: int) -> bool:
        """Whether to measure now. It is often at first, when a small table may already be at its best."""
        if self.updates is None:
            return updates_done % 250 == 0
        if updates_done <= 10:
            return True
        return updates_done % (10 if updates_done <= 200 else 50) == 0

    def keeps(self, likelihoods: Tensor, age: int) -> bool:
        """Whether the weights that gave these held-out likelihoods are to be the model."""
        if self.peak is None or self.peak.shape != likelihoods.shape or likelihoods.mean() > self.peak.mean():
            self.peak = likelihoods
        fall = self.peak - likelihoods
        stderr = float(fall.std(correction=0)) / len(fall) ** 0.5
        is_kept = self.updates is None or float(fall.mean()) <= CLEAR_FALL * stderr
        if is_kept:
            self.kept_age = age
            self.kept_likelihood = float(likelihoods.mean())
        return is_kept

    @property
    def last_age(self) -> float:
        """Where training stops, unless a model as good as the best comes first."""
        if self.updates is None or self.peak is None:
            return math.inf
        return self.kept_age + self.updates

    def state_dict(self) -> PatienceState:
        return {"peak": self.peak, "kept_age": self.kept_age, "kept_likelihood": self.kept_likelihood}

    def load_state_dict(self, state: PatienceState) -> None:
        if state["peak"] is not None:
            self.peak = state["peak"].cpu()
            self.kept_age = state["kept_age"]
            self.kept_likelihood = state["kept_likelihood"]
