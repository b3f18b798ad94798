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
CENTRE_INFORMATION = 1 / 3
SHARPNESS_INFORMATION = 1.43


class Response(NamedTuple):
    """Each group's energy, −log p(y); each neuron's error, ∂ log p(y)/∂u; and about how fast that error changes."""

    energy: Tensor
    error: Tensor
    stiffness: Tensor


class Flags:
    """A run of `Flag` groups."""

    def __init__(self, groups: Sequence[Choice]) -> None:
        self.like = groups[0].shares

    def rates(self, codes: Tensor) -> Tensor:
        return codes.to(self.like.dtype)

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        y = codes.to(u.dtype)
        p = sigmoid(u)
        return Response(energy=-log_sigmoid(u * (2 * y - 1)), error=y - p, stiffness=p * (1 - p))

    def fire(self, u: Tensor, uniforms: Tensor) -> Tensor:
        """Return the codes that the groups fire, each with one uniform number."""
        return (uniforms > torch.sigmoid(-u)).long()

    def means(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """Return each group's mean code, and how fast that rises with each neuron's field."""
        p = sigmoid(u)
        return p, p * (1 - p)

    def rate_slopes(self, u: Tensor) -> Tensor:
        """Return how fast each mean rate rises with each field of its group, as (groups, rates, fields, examples)."""
        _, slopes = self.means(u)
        return slopes[:, None, None]


class Shades:
    """A run of `Shade` groups, all with the same number of levels."""

    def __init__(self, groups: Sequence[Choice]) -> None:
        self.like = groups[0].shares
        self.levels = len(groups[0].shares)

    def rates(self, codes: Tensor) -> Tensor:
        value = codes.to(self.like.dtype) / (self.levels - 1)
        greyness = 4 * value * (1 - value)
        return _interleaved(value, greyness)

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        """Compare each pixel's level with its two fields.

        A level's probability is the mass between its floor and its ceiling, under a logistic centred on the drive.
        Black has no floor, and white has no ceiling.
        """
        drive = u[0::2]
        width_field = u[1::2]
        level = codes.to(u.dtype)
        has_floor = level.clamp(max=1)
        has_ceiling = (self.levels - 1 - level).clamp_(max=1)
        is_grey = has_floor * has_ceiling
        width = level_width(width_field, self.levels)
        floor = (level - self.levels / 2) * width
        ceiling = floor + width

        # σ(b) − σ(a) = σ(−a) σ(b) (1 − exp(a − b)), and the product keeps its digits in the tails.
        a = floor - drive
        b = ceiling - drive
        width_factor = rise(width)
        energy = -(log_sigmoid(-a) * has_floor + log_sigmoid(b) * has_ceiling + width_factor.log() * is_grey)

        mass_below = sigmoid(a) * has_floor
        mass_above = sigmoid(-b) * has_ceiling
        log_width_error = ceiling * mass_above - floor * mass_below + (width / width_factor - width) * is_grey
        log_width_slope = SHADE_PACE * (width_field.abs() <= SHADE_LIMIT)
        error = _interleaved(mass_below - mass_above, log_width_error * log_width_slope)

        floor_density = mass_below * (1 - mass_below)
        ceiling_density = mass_above * (1 - mass_above)
        log_width_stiffness = floor.square() * floor_density + ceiling.square() * ceiling_density + is_grey
        stiffness = _interleaved(floor_density + ceiling_density, log_width_stiffness * SHADE_PACE**2)
        return Response(energy, error, stiffness)


class Slots:
    """A run of `Choice` groups, and then of `Scale` groups. Each code of a choice is a slot of its own.

    Codes, slots and neurons are each numbered through the whole run. The lookup tables lead from one to another.
    """

    def __init__(self, groups: Sequence[Choice]) -> None:
        is_scale = [isinstance(group, Scale) for group in groups]
        if is_scale != sorted(is_scale):
            raise ValueError("choices come before scales")
        choices = is_scale.count(False)
        self.like = groups[0].shares
        self.size = sum(group.size for group in groups)
        device = self.like.device

        tables = [_tables_of(group) for group in groups]
        first_neurons = _offsets([group.size for group in groups])
        first_slots = _offsets([len(table.slot_neurons) for table in tables])
        first_codes = _offsets([len(table.code_slots) for table in tables])
        neuron_of_slot = []
        group_of_slot = []
        slot_of_code = []
        for number, table in enumerate(tables):
            neuron_of_slot.append(first_neurons[number] + table.slot_neurons)
            group_of_slot.append(torch.full_like(table.slot_neurons, number))
            slot_of_code.append(first_slots[number] + table.code_slots)
        self._neuron_of_slot = torch.cat(neuron_of_slot)
        self._group_of_slot = torch.cat(group_of_slot)
        self._slot_of_code = torch.cat(slot_of_code)
        self._first_code = torch.tensor(first_codes, device=device)[:, None]
        self._signals = torch.cat([table.signals for table in tables], 1)
        self._code_edges = torch.cat([table.code_edges for table in tables], 1)
        self._slot_edges = torch.cat([table.slot_edges for table in tables], 1)[:, :, None]
        # A product with this matrix sums over each group's slots.
        group_numbers = torch.arange(len(groups), device=device)
        self._membership = (self._group_of_slot == group_numbers[:, None]).to(self.like.dtype)

        self._scale_groups = slice(choices, None)
        self._scale_slots = slice(sum(group.size for group in groups[:choices]), None)
        self._scale_of_slot = self._group_of_slot[self._scale_slots] - choices
        first_scale_neurons = torch.tensor(first_neurons[choices:], dtype=torch.int64, device=device)
        self._centre_neurons = first_scale_neurons + CENTRE
        self._sharpness_neurons = first_scale_neurons + SHARPNESS

    def rates(self, codes: Tensor) -> Tensor:
        """Return 1 for the neuron of each code's slot, and the code's signals for a scale's first two neurons."""
        codes = codes + self._first_code
        rates = self.like.new_zeros((self.size, codes.shape[1]))
        rates.scatter_(0, self._neuron_of_slot[self._slot_of_code[codes]], 1.0)
        scale_codes = codes[self._scale_groups]
        rates[self._centre_neurons] = self._signals[CENTRE][scale_codes]
        rates[self._sharpness_neurons] = self._signals[SHARPNESS][scale_codes]
        return rates

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        """Compare each group's code with the softmax over its slots, and for a scale with its logistic too."""
        codes = codes + self._first_code
        seen_slots = self._slot_of_code[codes]
        log_sharpness = u.index_select(0, self._sharpness_neurons)
        steepness = sharpness(log_sharpness)
        on_slots, on_codes = self._logistic_masses(u.index_select(0, self._centre_neurons), steepness, codes)

        logits = u.index_select(0, self._neuron_of_slot)
        seen_logits = logits.gather(0, seen_slots)
        seen_logits[self._scale_groups] += on_codes.log_mass
        logits[self._scale_slots] += on_slots.log_mass
        p, log_normaliser = self._softmax(logits)
        energy = log_normaliser - seen_logits

        slot_error = (-p).scatter_(0, seen_slots, 1 - p.gather(0, seen_slots))  # y − p
        # Like y − p, these are what was seen less what was expected.
        membership = self._membership[self._scale_groups, self._scale_slots]
        scale_p = p[self._scale_slots]
        centre_error = on_codes.by_centre - membership @ (scale_p * on_slots.by_centre)
        sharpness_error = on_codes.by_sharpness - membership @ (scale_p * on_slots.by_sharpness)
        is_within_limits = log_sharpness == log_sharpness.clamp(*LOG_SHARPNESS_LIMITS)
        error = torch.empty_like(u)
        error.index_copy_(0, self._neuron_of_slot, slot_error)
        error[self._centre_neurons] = centre_error * steepness
        error[self._sharpness_neurons] = sharpness_error * is_within_limits

        stiffness = torch.empty_like(u)
        stiffness.index_copy_(0, self._neuron_of_slot, p * (1 - p))
        stiffness[self._centre_neurons] = CENTRE_INFORMATION * steepness.square()
        stiffness.index_fill_(0, self._sharpness_neurons, SHARPNESS_INFORMATION)
        return Response(energy, error, stiffness)

    def _logistic_masses(self, centre: Tensor, steepness: Tensor, codes: Tensor) -> tuple["_Mass", "_Mass"]:
        """Return the mass that each scale's logistic puts on each of its slots, and on the code that was seen."""
        slot_centre = centre.index_select(0, self._scale_of_slot)
        slot_steepness = steepness.index_select(0, self._scale_of_slot)
        on_slots = _logistic_mass(slot_centre, slot_steepness, *self._slot_edges)
        low, high = self._code_edges
        scale_codes = codes[self._scale_groups]
        on_codes = _logistic_mass(centre, steepness, low[scale_codes], high[scale_codes])
        return on_slots, on_codes

    def _softmax(self, logits: Tensor) -> tuple[Tensor, Tensor]:
        """Return each slot's probability within its group, and each group's log Σ exp(logit)."""
        groups = self._group_of_slot
        highest = logits.new_empty((len(self._membership), logits.shape[1]))
        highest.scatter_reduce_(0, groups[:, None].expand_as(logits), logits, "amax", include_self=False)
        p = decay(highest.index_select(0, groups).sub_(logits))
        total = self._membership @ p
        p /= total.index_select(0, groups)
        return p, total.log_() + highest


class _Tables(NamedTuple):
    """One group's part of the lookup tables in `Slots`, numbered from 0. Edges have a row of lows and one of highs."""

    slot_neurons: Tensor
    code_slots: Tensor
    signals: Tensor
    code_edges: Tensor
    slot_edges: Tensor


def _tables_of(group: Choice) -> _Tables:
    neurons = torch.arange(group.size, device=group.shares.device)
    if isinstance(group, Scale):
        return _Tables(
            slot_neurons=neurons[FIRST_SLOT:],
            code_slots=group.slots,
            signals=group.signals,
            code_edges=_intervals(group.edges),
            slot_edges=_intervals(group.edges[group.starts]),
        )
    # A choice has no axis. Its codes only hold their places in the tables, and `slot_edges` is for scales alone.
    unused = group.shares.new_zeros((2, group.size))
    return _Tables(neurons, neurons, signals=unused, code_edges=unused, slot_edges=unused[:, :0])


def _intervals(edges: Tensor) -> Tensor:
    return torch.stack([edges[:-1], edges[1:]])


def _offsets(sizes: list[int]) -> list[int]:
    """Return where each part starts when parts of these sizes lie end to end."""
    return [0, *itertools.accumulate(sizes[:-1])]


def _interleaved(first: Tensor, second: Tensor) -> Tensor:
    return torch.stack([first, second], 1).flatten(0, 1)


class _Mass(NamedTuple):
    """The log of a logistic's mass on an interval, and its derivatives by centre × steepness and by log-steepness."""

    log_mass: Tensor
    by_centre: Tensor
    by_sharpness: Tensor


def _logistic_mass(centre: Tensor, steepness: Tensor, low: Tensor, high: Tensor) -> _Mass:
    """Measure the interval from `low` to `high`. One of no width is a point mass, and gets zeros."""
    has_width = (high > low).to(centre.dtype)
    width = steepness * (high - low + (1 - has_width))  # A point gets a width of 1, which keeps the logs finite.
    a = steepness * (low - centre)
    b = a + width
    width_factor = rise(width)
    mass_below = sigmoid(a)
    mass_above = sigmoid(-b)
    log_mass = b.clamp(max=0) - a.clamp(min=0) + (sigmoid(a.abs()) * sigmoid(b.abs()) * width_factor).log()
    by_centre = mass_below - mass_above
    by_sharpness = b * mass_above - a * mass_below + width / width_factor - width
    return _Mass(log_mass * has_width, by_centre * has_width, by_sharpness * has_width)
