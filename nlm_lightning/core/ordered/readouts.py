"""All of a network's readout groups at once: what they send, and their errors. The fast twin of `groups.py`."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.functions import decay, log_sigmoid, rise, sigmoid
from nlm_lightning.core.ordered.groups import (
    CENTRE,
    FIRST_SLOT,
    LOG_SHARPNESS_LIMITS,
    SHARPNESS,
    Choice,
    Flag,
    Scale,
    sharpness,
)

KINDS = (Flag, Choice, Scale)
# A logistic's Fisher information: on its centre, over sharpness², and on its log-sharpness.
CENTRE_INFORMATION, SHARPNESS_INFORMATION = 1 / 3, 1.43


class Response(NamedTuple):
    """Each group's energy, −log p(y); each neuron's error, ∂ log p(y)/∂u; and about how fast that error changes."""

    energy: Tensor
    error: Tensor
    stiffness: Tensor


class Readouts:
    """The groups are in the order of `KINDS`, and their neurons lie end to end, from `starts[g]` on.

    Codes have a row for each group, and fields a row for each neuron.
    """

    def __init__(self, groups: Sequence[Choice]) -> None:
        kinds = [KINDS.index(type(group)) for group in groups]
        if kinds != sorted(kinds):
            raise ValueError("flags come first, then choices, then scales")
        self.groups, self.flags, self.first_scale = tuple(groups), kinds.count(0), len(kinds) - kinds.count(2)
        self.starts = [0, *itertools.accumulate(group.size for group in groups)]
        self.size, self.like = self.starts[-1], groups[0].shares
        self._copies: dict[tuple[torch.device, torch.dtype], Readouts] = {}
        self.first_neurons = torch.tensor(self.starts[:-1], device=self.like.device)
        self._index()

    def __len__(self) -> int:
        return len(self.groups)

    def to(self, like: Tensor) -> "Readouts":
        """With the device and type of `like`."""
        key = (like.device, like.dtype)
        if key != (self.like.device, self.like.dtype) and key not in self._copies:
            self._copies[key] = Readouts([group.to(like) for group in self.groups])
        return self._copies.get(key, self)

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
        rates = self.like.new_zeros((self.size, codes.shape[1]))
        rates[: self.flags] = codes[: self.flags]
        if self.flags < len(self):
            rows = codes[self.flags :] + self._first_code
            rates.scatter_(0, self._slot_neuron[self._slot_of_code[rows]], 1.0)
            for neuron in (CENTRE, SHARPNESS):
                rates[self._scale_neuron + neuron] = self._signals[neuron][rows[self._scales]]
        return rates

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        field, fired = u[: self.flags], codes[: self.flags].to(u.dtype)
        p = sigmoid(field)
        flags = Response(-log_sigmoid(field * (2 * fired - 1)), fired - p, p * (1 - p))
        if self.flags == len(self):
            return flags
        energy, error, stiffness = u.new_empty(codes.shape), torch.empty_like(u), torch.empty_like(u)
        energy[: self.flags], error[: self.flags], stiffness[: self.flags] = flags

        rows, scales, on_axes = codes[self.flags :] + self._first_code, self._scales, self._slots_on_axes
        centre, log_sharpness = (u.index_select(0, self._scale_neuron + neuron) for neuron in (CENTRE, SHARPNESS))
        steepness, owner = sharpness(log_sharpness), self._owner[on_axes] - scales.start
        of_slots = _logistic(centre.index_select(0, owner), steepness.index_select(0, owner), *self._slot_edges)
        of_codes = _logistic(centre, steepness, *(edge[rows[scales]] for edge in self._code_edges))

        slots, logits = self._slot_of_code[rows], u.index_select(0, self._slot_neuron)
        seen = logits.gather(0, slots)
        seen[scales] += of_codes[0]
        logits[on_axes] += of_slots[0]
        highest = torch.empty_like(seen).scatter_reduce_(
            0, self._owner[:, None].expand_as(logits), logits, "amax", include_self=False
        )
        p = decay(highest.index_select(0, self._owner).sub_(logits))
        total = self._members @ p
        p /= total.index_select(0, self._owner)
        energy[self.flags :] = total.log_() + highest - seen
        error.index_copy_(0, self._slot_neuron, (-p).scatter_(0, slots, 1 - p.gather(0, slots)))
        stiffness.index_copy_(0, self._slot_neuron, p * (1 - p))

        # Like y − p, these are what was seen less what was expected.
        members = self._members[scales, on_axes]
        pull, squeeze = (of_codes[part] - members @ (p[on_axes] * of_slots[part]) for part in (1, 2))
        error[self._scale_neuron + CENTRE] = pull * steepness
        error[self._scale_neuron + SHARPNESS] = squeeze * (log_sharpness == log_sharpness.clamp(*LOG_SHARPNESS_LIMITS))
        stiffness[self._scale_neuron + CENTRE] = CENTRE_INFORMATION * steepness.square()
        stiffness.index_fill_(0, self._scale_neuron + SHARPNESS, SHARPNESS_INFORMATION)
        return Response(energy, error, stiffness)

    def _index(self) -> None:
        """Tables over the slots and the codes of all groups but the flags. Each code of a choice is a slot."""
        whole, real = self.like.new_zeros(0, dtype=torch.int64), self.like.new_zeros((2, 0))
        neurons, slots, signals, code_edges, slot_edges = [whole], [whole], [real], [real], [real]
        count = 0
        for group, start in zip(self.groups[self.flags :], self.starts[self.flags :], strict=False):
            if isinstance(group, Scale):
                neurons.append(start + torch.arange(FIRST_SLOT, group.size, device=whole.device))
                slots.append(count + group.slots)
                signals.append(group.signals)
                code_edges.append(group.edges.unfold(0, 2, 1).T)
                slot_edges.append(group.edges[group.starts].unfold(0, 2, 1).T)
            else:
                neurons.append(start + torch.arange(group.size, device=whole.device))
                slots.append(neurons[-1] - start + count)
                signals.append(real.new_zeros((2, group.size)))
                code_edges.append(signals[-1])
            count += len(neurons[-1])
        self._slot_neuron, self._slot_of_code = torch.cat(neurons), torch.cat(slots)
        self._signals, self._code_edges = torch.cat(signals, 1), torch.cat(code_edges, 1)
        self._slot_edges = torch.cat(slot_edges, 1)[:, :, None]
        self._owner = torch.cat([whole, *(torch.full_like(own, number) for number, own in enumerate(neurons[1:]))])
        self._members = (self._owner == torch.arange(len(slots) - 1, device=whole.device)[:, None]).to(real.dtype)
        self._first_code = whole.new_tensor(list(itertools.accumulate(map(len, slots)))[:-1])[:, None]
        self._scale_neuron = whole.new_tensor(self.starts[self.first_scale : -1])
        self._scales = slice(self.first_scale - self.flags, None)
        self._slots_on_axes = slice(count - self._slot_edges.shape[1], None)


def _logistic(centre: Tensor, steepness: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The log of the mass from `low` to `high`, and its derivatives by centre × steepness and by log-steepness."""
    has_width = (high > low).to(centre.dtype)
    a, width = steepness * (low - centre), steepness * (high - low + (1 - has_width))
    b, kept = a + width, rise(width)
    below, above = sigmoid(a), sigmoid(-b)
    mass = b.clamp(max=0) - a.clamp(min=0) + (sigmoid(a.abs()) * sigmoid(b.abs()) * kept).log()
    return mass * has_width, (below - above) * has_width, (b * above - a * below + width / kept - width) * has_width
