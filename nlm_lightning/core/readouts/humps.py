"""A readout that mixes two logistics, and the block that treats a run of them.

Slots stay where they are on the axis, so they cannot shape a narrow distribution whose centre moves.
Two humps can: it may be skewed, have heavy tails, or have two peaks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from nlm_lightning.core.functions import log_sigmoid, sigmoid
from nlm_lightning.core.readouts.blocks import Response, Slots
from nlm_lightning.core.readouts.groups import (
    CENTRE,
    FIRST_SLOT,
    LOG_SHARPNESS_LIMITS,
    SHARPNESS,
    Choice,
    Fired,
    Scale,
    Span,
    sharpness,
)

# The places of the three neurons that lie between a scale's first two and its slots.
SPLIT = 2
CONTRAST = 3
BALANCE = 4
EXTRA = 3
# Humps that began at one place would never part.
RESTING_SPLIT = 1.0


@dataclass(frozen=True, eq=False)
class Humps(Choice):
    """A mixture of two copies of `scale`, which share its slots' logits. The first has the weight σ(balance).

    Their centres are the centre ± split / steepness, and their log-sharpnesses are the log-sharpness ± contrast.
    The three extra neurons send nothing.
    """

    scale: Scale

    @property
    def size(self) -> int:
        return self.scale.size + EXTRA

    def rates(self) -> Tensor:
        rates = self.scale.rates()
        return torch.cat([rates[:FIRST_SLOT], rates.new_zeros(EXTRA, rates.shape[1]), rates[FIRST_SLOT:]])

    def resting_field(self) -> Tensor:
        field = self.scale.resting_field()
        return torch.cat([field[:FIRST_SLOT], field.new_tensor([RESTING_SPLIT, 0, 0]), field[FIRST_SLOT:]])

    def logits(self, u: Tensor, span: Span | None = None) -> Tensor:
        """Return the log probabilities of the first hump's slots, and then those of the second's."""
        parts = []
        for side in (1, -1):
            field = _field_of_hump(u, side)
            log_weight = log_sigmoid(side * u[BALANCE]) - self.scale.logits(field).logsumexp(0)
            parts.append(self.scale.logits(field, span) + log_weight)
        return torch.cat(parts)

    def fire(self, u: Tensor, uniforms: Tensor, span: Span | None = None) -> Fired:
        """Draw a hump and its slot with the first row of `uniforms`, and a code within that slot with the second."""
        drawn, log_chance = super().fire(u, uniforms, span)
        slots = self.scale.size - FIRST_SLOT
        field = _field_of_hump(u, 1 - 2 * (drawn // slots))
        return Fired(self.scale.code_within(drawn % slots, field, uniforms[1], span), log_chance)

    def to(self, like: Tensor) -> Self:
        return type(self)(self.shares.to(like), self.scale.to(like))


def _field_of_hump(u: Tensor, side: Tensor | int) -> Tensor:
    """The field of the scale that lies on the `side` 1 or −1."""
    centre = u[CENTRE] + side * u[SPLIT] / sharpness(u[SHARPNESS])
    log_sharpness = u[SHARPNESS] + side * u[CONTRAST]
    return torch.cat([centre[None], log_sharpness[None], u[FIRST_SLOT + EXTRA :]])


class Mixtures:
    """A run of `Humps` groups. Its scales respond to both humps at once, as if to twice as many examples."""

    def __init__(self, groups: Sequence[Choice]) -> None:
        scales = [group.scale for group in groups if isinstance(group, Humps)]
        self._scales = Slots(scales)
        self.like = groups[0].shares
        self.size = sum(group.size for group in groups)

        device = self.like.device
        numbers = torch.arange(len(scales), device=device)
        sizes = torch.tensor([scale.size for scale in scales], device=device)
        # Each group's first neuron, among the scales' neurons and among all the block's.
        self._first_of_scale = sizes.cumsum(0) - sizes
        self._first = self._first_of_scale + EXTRA * numbers
        # For each of the scales' neurons, its group and its place in the block.
        self._group = numbers.repeat_interleave(sizes)
        in_scales = torch.arange(len(self._group), device=device)
        is_slot = in_scales - self._first_of_scale[self._group] >= FIRST_SLOT
        self._place = in_scales + EXTRA * (self._group + is_slot)
        self._sides = self.like.new_tensor([1.0, -1.0])[:, None]

    def rates(self, codes: Tensor) -> Tensor:
        rates = self.like.new_zeros((self.size, codes.shape[1]))
        return rates.index_copy_(0, self._place, self._scales.rates(codes))

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        """Each hump's errors count by the chance that it fired the code. Tensors are (neurons, humps, examples)."""
        log_sharpness = u[self._first + SHARPNESS]
        balance = u[self._first + BALANCE]
        width = 1 / sharpness(log_sharpness)
        offset = u[self._first + SPLIT] * width
        centres = self._first_of_scale + CENTRE
        sharpnesses = self._first_of_scale + SHARPNESS
        fields = u[self._place, None].repeat(1, 2, 1)
        fields[centres] += self._sides * offset[:, None]
        fields[sharpnesses] += self._sides * u[self._first + CONTRAST, None]
        of_humps = self._scales.respond(fields.flatten(1), codes.repeat(1, 2))
        energies, errors, stiffnesses = (part.view(len(part), 2, u.shape[1]) for part in of_humps)

        log_joint = log_sigmoid(self._sides * balance[:, None]) - energies
        energy = -torch.logaddexp(log_joint[:, 0], log_joint[:, 1])
        chances = sigmoid(log_joint - log_joint.flip(1))
        weights = chances[self._group]
        errors = errors * weights
        by_offset = (self._sides * errors[centres]).sum(1)
        is_within_limits = log_sharpness == log_sharpness.clamp(*LOG_SHARPNESS_LIMITS)

        error = torch.empty_like(u).index_copy_(0, self._place, errors.sum(1))
        error[self._first + SHARPNESS] -= by_offset * offset * is_within_limits
        error[self._first + SPLIT] = by_offset * width
        error[self._first + CONTRAST] = (self._sides * errors[sharpnesses]).sum(1)
        error[self._first + BALANCE] = chances[:, 0] - sigmoid(balance)
        stiffness = torch.ones_like(u).index_copy_(0, self._place, (stiffnesses * weights).sum(1))
        return Response(energy, error, stiffness)
