"""All of a network's readout groups: their order, what they send, and their errors."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from nlm_lightning.core.readouts.blocks import Flags, Response, Shades, Slots
from nlm_lightning.core.readouts.groups import Choice, Flag, Scale, Shade

BLOCKS: dict[type[Choice], type[Flags | Slots | Shades]] = {Flag: Flags, Choice: Slots, Scale: Slots, Shade: Shades}
# The order of a table's groups, which makes the fewest blocks.
KINDS = tuple(BLOCKS)


class Readouts:
    """The groups' neurons lie end to end, from `starts[g]` on. Hidden neurons are dealt out by their `demands`.

    Codes have a row for each group, and fields a row for each neuron.
    """

    def __init__(self, groups: Sequence[Choice], demands: Sequence[int] | None = None) -> None:
        self.groups, self.demands = tuple(groups), demands or [1] * len(groups)
        self.starts = [0, *itertools.accumulate(group.size for group in groups)]
        self.size, self.like = self.starts[-1], groups[0].shares
        self.first_neurons = torch.tensor(self.starts[:-1], device=self.like.device)
        self._copies: dict[tuple[torch.device, torch.dtype], Readouts] = {}
        self._blocks, first = [], 0
        for block, run in itertools.groupby(groups, lambda group: BLOCKS[type(group)]):
            last = first + len(members := list(run))
            self._blocks.append((block(members), slice(first, last), slice(self.starts[first], self.starts[last])))
            first = last

    def __len__(self) -> int:
        return len(self.groups)

    def to(self, like: Tensor) -> "Readouts":
        """With the device and type of `like`."""
        key = (like.device, like.dtype)
        if key != (self.like.device, self.like.dtype) and key not in self._copies:
            self._copies[key] = Readouts([group.to(like) for group in self.groups], self.demands)
        return self._copies.get(key, self)

    def hidden_before(self, hidden: int) -> list[int]:
        """How many of the hidden neurons drive each group. Saved networks rely on this."""
        so_far = [0, *itertools.accumulate(self.demands[1:])]
        return [-(-hidden * demand // max(1, so_far[-1])) for demand in so_far]

    @cached_property
    def sent(self) -> list[Tensor]:
        return [group.rates() for group in self.groups]

    def mean_rates(self) -> Tensor:
        return torch.cat([group.rates() @ group.shares for group in self.groups])

    def rate_variances(self) -> Tensor:
        return torch.cat([group.rates().square() @ group.shares for group in self.groups]) - self.mean_rates().square()

    def resting_field(self) -> Tensor:
        """At which the groups are independent, and each code has about its share."""
        return torch.cat([group.resting_field() for group in self.groups])

    def rates(self, codes: Tensor) -> Tensor:
        return _joined([block.rates(codes[groups]) for block, groups, _ in self._blocks])

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        responses = [block.respond(u[neurons], codes[groups]) for block, groups, neurons in self._blocks]
        return Response(*map(_joined, zip(*responses, strict=True)))


def _joined(parts: Sequence[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(tuple(parts))
