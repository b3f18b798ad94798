"""Runs of readout groups that respond alike, each in a few tensor operations. The fast twin of `groups.py`.

Codes have a row for each group, and fields a row for each neuron.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.functions import decay, log_sigmoid, rise, sigmoid
from nlm_lightning.core.readouts.groups import (
    CENTRE,
    FIRST_SLOT,
    LOG_SHARPNESS_LIMITS,
    SHADE_LIMIT,
    SHADE_PACE,
    SHARPNESS,
    Choice,
    Scale,
    level_width,
    sharpness,
)

# A logistic's Fisher information: on its centre, over sharpness², and on its log-sharpness.
CENTRE_INFORMATION, SHARPNESS_INFORMATION = 1 / 3, 1.43


class Response(NamedTuple):
    """Each group's energy, −log p(y); each neuron's error, ∂ log p(y)/∂u; and about how fast that error changes."""

    energy: Tensor
    error: Tensor
    stiffness: Tensor


class Flags:
    def __init__(self, groups: Sequence[Choice]) -> None:
        self.like = groups[0].shares

    def rates(self, codes: Tensor) -> Tensor:
        return codes.to(self.like.dtype)

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        fired, p = codes.to(u.dtype), sigmoid(u)
        return Response(-log_sigmoid(u * (2 * fired - 1)), fired - p, p * (1 - p))


class Shades:
    """All have the same number of levels."""

    def __init__(self, groups: Sequence[Choice]) -> None:
        self.like, self.levels = groups[0].shares, len(groups[0].shares)

    def rates(self, codes: Tensor) -> Tensor:
        value = codes.to(self.like.dtype) / (self.levels - 1)
        return _interleaved(value, 4 * value * (1 - value))

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        drive, steepness, level = u[0::2], u[1::2], codes.to(u.dtype)
        has_floor, has_ceiling = level.clamp(max=1), (self.levels - 1 - level).clamp_(max=1)
        is_grey, width = has_floor * has_ceiling, level_width(steepness, self.levels)
        floor = (level - self.levels / 2) * width
        ceiling, kept = floor + width, rise(width)
        a, b = floor - drive, ceiling - drive
        energy = -(log_sigmoid(-a) * has_floor + log_sigmoid(b) * has_ceiling + kept.log() * is_grey)
        below, above = sigmoid(a) * has_floor, sigmoid(-b) * has_ceiling
        squeeze = ceiling * above - floor * below + (width / kept - width) * is_grey
        pace = SHADE_PACE * (steepness.abs() <= SHADE_LIMIT)
        low, high = below * (1 - below), above * (1 - above)
        curvature = floor.square() * low + ceiling.square() * high + is_grey
        return Response(
            energy, _interleaved(below - above, squeeze * pace), _interleaved(low + high, curvature * SHADE_PACE**2)
        )


class Slots:
    """Choices, and then scales. Each code of a choice is a slot, and the tables here run over all slots or codes."""

    def __init__(self, groups: Sequence[Choice]) -> None:
        is_scale = [isinstance(group, Scale) for group in groups]
        if is_scale != sorted(is_scale):
            raise ValueError("choices come before scales")
        self.like, starts = groups[0].shares, [0, *itertools.accumulate(group.size for group in groups)]
        self.size, self._scales = starts[-1], slice(is_scale.count(False), None)
        whole, real = self.like.new_zeros(0, dtype=torch.int64), self.like.new_zeros((2, 0))
        neurons, slots, signals, code_edges, slot_edges = [], [], [], [], [real]
        count = 0
        for group, start in zip(groups, starts, strict=False):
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
        self._owner = torch.cat([torch.full_like(own, number) for number, own in enumerate(neurons)])
        self._members = (self._owner == torch.arange(len(slots), device=whole.device)[:, None]).to(real.dtype)
        self._first_code = whole.new_tensor([0, *itertools.accumulate(map(len, slots[:-1]))])[:, None]
        self._scale_neuron = whole.new_tensor(starts[:-1][self._scales])
        self._slots_on_axes = slice(count - self._slot_edges.shape[1], None)

    def rates(self, codes: Tensor) -> Tensor:
        rates, rows = self.like.new_zeros((self.size, codes.shape[1])), codes + self._first_code
        rates.scatter_(0, self._slot_neuron[self._slot_of_code[rows]], 1.0)
        for neuron in (CENTRE, SHARPNESS):
            rates[self._scale_neuron + neuron] = self._signals[neuron][rows[self._scales]]
        return rates

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        error, stiffness = torch.empty_like(u), torch.empty_like(u)
        rows, scales, on_axes = codes + self._first_code, self._scales, self._slots_on_axes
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
        energy = total.log_() + highest - seen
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


def _interleaved(first: Tensor, second: Tensor) -> Tensor:
    return torch.stack([first, second], 1).flatten(0, 1)


def _logistic(centre: Tensor, steepness: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The log of the mass from `low` to `high`, and its derivatives by centre × steepness and by log-steepness."""
    has_width = (high > low).to(centre.dtype)
    a, width = steepness * (low - centre), steepness * (high - low + (1 - has_width))
    b, kept = a + width, rise(width)
    below, above = sigmoid(a), sigmoid(-b)
    mass = b.clamp(max=0) - a.clamp(min=0) + (sigmoid(a.abs()) * sigmoid(b.abs()) * kept).log()
    return mass * has_width, (below - above) * has_width, (b * above - a * below + width / kept - width) * has_width
