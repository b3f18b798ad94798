"""All of a network's readout groups: their order, what they send, and their errors."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.readouts.blocks import Flags, Response, Shades, Slots
from nlm_lightning.core.readouts.counts import Counts
from nlm_lightning.core.readouts.groups import Choice, Count, Flag, Scale, Shade
from nlm_lightning.core.readouts.humps import Humps, Mixtures

Block = Flags | Slots | Mixtures | Shades | Counts
BLOCKS: dict[type[Choice], type[Block]] = {
    Flag: Flags,
    Choice: Slots,
    Scale: Slots,
    Humps: Mixtures,
    Shade: Shades,
    Count: Counts,
}
# The order of a table's groups, which makes the fewest blocks.
KINDS = tuple(BLOCKS)


class _Run(NamedTuple):
    """Neighbouring groups that one block treats together, and their rows in the codes and in the fields."""

    block: Block
    groups: slice
    neurons: slice


class Readouts:
    """Readout groups in order. Their neurons lie end to end, and those of group g begin at `starts[g]`.

    The hidden neurons are shared out among the groups in proportion to their `demands`.
    Codes have a row for each group, and fields a row for each neuron.
    """

    def __init__(self, groups: Sequence[Choice], demands: Sequence[int] | None = None) -> None:
        self.groups = tuple(groups)
        self.demands = demands or [1] * len(groups)
        self.starts = [0, *itertools.accumulate(group.size for group in groups)]
        self.size = self.starts[-1]
        self.like = groups[0].shares  # It stands for the groups' device and dtype.
        self.first_neurons = torch.tensor(self.starts[:-1], device=self.like.device)
        self._copies: dict[tuple[torch.device, torch.dtype], Readouts] = {}
        self._runs = self._split_into_runs()

    def _split_into_runs(self) -> list[_Run]:
        runs = []
        start = 0
        for block_type, neighbours in itertools.groupby(self.groups, lambda group: BLOCKS[type(group)]):
            members = list(neighbours)
            stop = start + len(members)
            neurons = slice(self.starts[start], self.starts[stop])
            runs.append(_Run(block_type(members), slice(start, stop), neurons))
            start = stop
        return runs

    def __len__(self) -> int:
        return len(self.groups)

    def to(self, like: Tensor) -> "Readouts":
        """Return these readouts with the device and dtype of `like`. Each copy is made only once."""
        key = (like.device, like.dtype)
        if key == (self.like.device, self.like.dtype):
            return self
        if key not in self._copies:
            self._copies[key] = Readouts([group.to(like) for group in self.groups], self.demands)
        return self._copies[key]

    def hidden_before(self, hidden: int) -> list[int]:
        """Return how many of the hidden neurons drive each group. Saved networks rely on these numbers."""
        cumulative_demands = [0, *itertools.accumulate(self.demands[1:])]
        total = max(1, cumulative_demands[-1])
        return [(hidden * demand + total - 1) // total for demand in cumulative_demands]  # Rounded up.

    @property
    def spiking(self) -> Flags | Counts:
        """The one block that a recording's neurons make. It can fire them all at once."""
        (run,) = self._runs
        assert isinstance(run.block, Flags | Counts)
        return run.block

    @cached_property
    def sent(self) -> list[Tensor]:
        """For each group, what its neurons send, in a column for each code."""
        return [group.rates() for group in self.groups]

    def mean_rates(self) -> Tensor:
        """Return each neuron's mean rate over the data."""
        return torch.cat([group.rates() @ group.shares for group in self.groups])

    def rate_variances(self) -> Tensor:
        """Return the variance of each neuron's rate over the data."""
        mean_squares = torch.cat([group.rates().square() @ group.shares for group in self.groups])
        return mean_squares - self.mean_rates().square()

    def resting_field(self) -> Tensor:
        """Return the field at which the groups are independent, and each code is about as frequent as in the data."""
        return torch.cat([group.resting_field() for group in self.groups])

    def rates(self, codes: Tensor) -> Tensor:
        """Return what the neurons send when the groups fire `codes`."""
        return _joined([run.block.rates(codes[run.groups]) for run in self._runs])

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        """Return the energies and errors when the neurons have the fields `u` and the groups fire `codes`."""
        responses = [run.block.respond(u[run.neurons], codes[run.groups]) for run in self._runs]
        energies, errors, stiffnesses = zip(*responses, strict=True)
        return Response(_joined(energies), _joined(errors), _joined(stiffnesses))


def _joined(parts: Sequence[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(tuple(parts))
