"""How the rows of a recording follow each other in time."""

from dataclasses import dataclass

import torch
from torch import Tensor

from nlm_lightning.config.sections import data

TRIAL_TIME = data.TRIAL_TIME
MOST_COUNT = 255


@dataclass(frozen=True, eq=False)
class Timeline:
    """A recording has a row for each bin and a column for each neuron. Its trials lie end to end.

    `lengths` has the number of bins in each trial. With `is_cut`, the trials are blocks that were cut from a longer
    recording. `stimulus` has a row for each bin. With `has_trial_time`, the time within the trial stands in for it.
    """

    lengths: tuple[int, ...]
    bin_seconds: float | None = None
    stimulus: Tensor | None = None
    has_trial_time: bool = False
    is_cut: bool = False

    def trial_numbers(self) -> Tensor:
        """The trial that each row is in."""
        return torch.arange(len(self.lengths)).repeat_interleave(self._lengths)

    def times(self) -> Tensor:
        """Each row's place in its trial, counted from 0."""
        starts = self._lengths.cumsum(0) - self._lengths
        return torch.arange(sum(self.lengths)) - starts.repeat_interleave(self._lengths)

    def trials(self, rows: Tensor) -> tuple[Tensor, ...]:
        """Cut anything that has a row for each bin into its trials."""
        return rows.split(list(self.lengths))

    @property
    def _lengths(self) -> Tensor:
        return torch.tensor(self.lengths, dtype=torch.int64)
