"""Groups of readout neurons. A group has a field u, and fires one of its numbered values, its codes.

Tensors here have a row for each neuron and a column for each example. A span [low, high) of codes says what a
group may fire. This is the plain twin of `blocks.py`, which treats all groups at once.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from nlm_lightning.core.functions import log_sigmoid, rise

# At rest, a logistic of this steepness is close to a standard normal.
RESTING_SHARPNESS = 1.7
LOG_SHARPNESS_LIMITS = (-3.0, 7.0)
CENTRE, SHARPNESS, FIRST_SLOT = 0, 1, 2
# A shade's axis is this long from black to white at rest. Its log follows the field at a part of the pace.
RESTING_LENGTH, SHADE_PACE, SHADE_LIMIT = 8.0, 0.3, 13.0


class Span(NamedTuple):
    low: Tensor
    high: Tensor


class Fired(NamedTuple):
    """The codes, and the log of the chance that the group would have kept to its span unasked."""

    codes: Tensor
    log_chance: Tensor


@dataclass(frozen=True, eq=False)
class Choice:
    """One neuron for each code, with p = softmax(u). `shares` are the codes' frequencies in the data."""

    shares: Tensor

    @property
    def size(self) -> int:
        return len(self.shares)

    def rates(self) -> Tensor:
        """What the neurons send, in a column for each code."""
        return torch.eye(self.size, dtype=self.shares.dtype, device=self.shares.device)

    def resting_field(self) -> Tensor:
        """The field at which the codes have their shares."""
        return self.shares.log()

    def logits(self, u: Tensor, span: Span | None = None) -> Tensor:
        if span is None:
            return u
        codes = torch.arange(len(u), device=u.device)[:, None]
        return u + (span.high.clamp(max=codes + 1) - span.low.clamp(min=codes)).clamp_(min=0).log_().to(u.dtype)

    def log_chance(self, u: Tensor, span: Span) -> Tensor:
        return self.logits(u, span).logsumexp(0) - self.logits(u).logsumexp(0)

    def fire(self, u: Tensor, uniforms: Tensor, span: Span | None = None) -> Fired:
        """`uniforms` has two rows of uniform numbers."""
        logits = self.logits(u, span)
        highest = logits.amax(0)
        running = (logits - highest).exp_().cumsum(0)
        chosen = (running < uniforms[0] * running[-1]).sum(0)
        chance = running[-1].log() + highest - self.logits(u).logsumexp(0) if span else torch.zeros_like(highest)
        return Fired(chosen, chance)

    def to(self, like: Tensor) -> Self:
        parts = (getattr(self, name) for name in self.__dataclass_fields__)
        return type(self)(*(part.to(like) if part.is_floating_point() else part.to(like.device) for part in parts))


@dataclass(frozen=True, eq=False)
class Flag(Choice):
    """One neuron for two codes, with p = σ(u)."""

    @property
    def size(self) -> int:
        return 1

    def rates(self) -> Tensor:
        return torch.arange(2, dtype=self.shares.dtype, device=self.shares.device)[None]

    def resting_field(self) -> Tensor:
        return self.shares.log().diff()

    def logits(self, u: Tensor, span: Span | None = None) -> Tensor:
        return super().logits(torch.cat([torch.zeros_like(u), u]), span)

    def fire(self, u: Tensor, uniforms: Tensor, span: Span | None = None) -> Fired:
        if span:
            return super().fire(u, uniforms, span)
        return Fired((uniforms[0] > torch.sigmoid(-u[0])).long(), torch.zeros_like(u[0]))


@dataclass(frozen=True, eq=False)
class Scale(Choice):
    """Codes in order, such as a number's bins. Code k covers `edges[k]` to `edges[k + 1]` of an axis.

    The field is a centre and a log-sharpness, which lay a logistic over the axis, and a logit for each slot: the
    run of codes from `starts[s]` to `starts[s + 1]`. Then p(k) ∝ exp(its slot's logit) × the logistic's mass on k.
    A code of no width is a point mass, and has its logit alone. The first two neurons send the code's `signals`.
    """

    edges: Tensor
    starts: Tensor
    signals: Tensor

    @property
    def size(self) -> int:
        return FIRST_SLOT + len(self.starts) - 1

    @cached_property
    def slots(self) -> Tensor:
        """Of each code."""
        return torch.bucketize(torch.arange(len(self.shares), device=self.starts.device), self.starts[1:], right=True)

    def rates(self) -> Tensor:
        in_slot = self.slots == torch.arange(self.size - FIRST_SLOT, device=self.starts.device)[:, None]
        return torch.cat([self.signals, in_slot.to(self.signals.dtype)])

    def resting_field(self) -> Tensor:
        field = self.shares.new_zeros(self.size)
        field[FIRST_SLOT:] = (self.rates()[FIRST_SLOT:] @ self.shares).log() - self.logits(field[:, None])[:, 0]
        return field

    def logits(self, u: Tensor, span: Span | None = None) -> Tensor:
        first, last = self.starts[:-1, None], self.starts[1:, None]
        low, high = self.edges[first], self.edges[last]
        if span is None:
            return u[FIRST_SLOT:] + log_mass(*_standardised(u, low, high), high > low)
        # A sliver of a code is too narrow for float32, so it gets its part of the whole code's mass.
        begin, end = span.low.clamp(first, last), span.high.clamp(first, last)
        whole = Span(begin.floor().long(), end.ceil().long())
        part = ((end - begin) / (whole.high - whole.low).clamp(min=1)).log_().to(u.dtype)
        mass = log_mass(*_standardised(u, self.edges[whole.low], self.edges[whole.high]), high > low)
        return u[FIRST_SLOT:] + mass + part

    def fire(self, u: Tensor, uniforms: Tensor, span: Span | None = None) -> Fired:
        slot, chance = super().fire(u, uniforms, span)
        first, last = self.starts[slot], self.starts[slot + 1]
        if span:
            first, last = first.maximum(span.low.floor().long()), last.minimum(span.high.ceil().long())
        a, b = _standardised(u, self.edges[first], self.edges[last])
        # The logistic's quantile between a and b, in logs, which hold far out in either tail.
        left, right = (1 - uniforms[1]).log(), uniforms[1].log()
        below = torch.logaddexp(left + log_sigmoid(a), right + log_sigmoid(b))
        above = torch.logaddexp(left + log_sigmoid(-a), right + log_sigmoid(-b))
        place = u[CENTRE] + (below - above) / sharpness(u[SHARPNESS])
        return Fired((torch.bucketize(place, self.edges, right=True) - 1).clamp_(first, last - 1), chance)


@dataclass(frozen=True, eq=False)
class Shade(Choice):
    """Two neurons for a pixel's three or more levels, with p(y ≥ k) = σ(drive − (k − levels/2) × width).

    The second neuron's field sets the width of a level. Where that is small, the pixel is either black or white.
    """

    @property
    def size(self) -> int:
        return 2

    def rates(self) -> Tensor:
        """The pixel's value, and how grey it is."""
        value = torch.linspace(0, 1, len(self.shares), dtype=self.shares.dtype, device=self.shares.device)
        return torch.stack([value, 4 * value * (1 - value)])

    def resting_field(self) -> Tensor:
        """Black and white have their shares."""
        levels, not_black, white = len(self.shares), -self.shares[0].logit(), self.shares[-1].logit()
        length = (not_black - white) * (levels - 1) / (levels - 2)
        steepness = ((length / RESTING_LENGTH).log() / SHADE_PACE).clamp(1 - SHADE_LIMIT, SHADE_LIMIT - 1)
        return torch.stack([(not_black + white) / 2, steepness])

    def logits(self, u: Tensor, span: Span | None = None) -> Tensor:
        levels, width = len(self.shares), level_width(u[1], len(self.shares))
        edges = (torch.arange(1, levels, device=u.device)[:, None] - levels / 2) * width - u[0]
        under, over = log_sigmoid(edges), log_sigmoid(-edges)
        return super().logits(torch.cat([under[:1], under[1:] + over[:-1] + rise(width).log(), over[-1:]]), span)

    def fire(self, u: Tensor, uniforms: Tensor, span: Span | None = None) -> Fired:
        if span:
            return super().fire(u, uniforms, span)
        levels = len(self.shares)
        place = (u[0] + uniforms[0].logit()) / level_width(u[1], levels) + levels / 2
        return Fired(place.clamp_(0, levels - 1).long(), torch.zeros_like(place))


def level_width(field: Tensor, levels: int) -> Tensor:
    doublings = field.clamp(-SHADE_LIMIT, SHADE_LIMIT) * (SHADE_PACE * math.log2(math.e))
    return doublings.exp2() * (RESTING_LENGTH / (levels - 1))


def sharpness(field: Tensor) -> Tensor:
    return RESTING_SHARPNESS * field.clamp(*LOG_SHARPNESS_LIMITS).exp()


def log_mass(a: Tensor, b: Tensor, has_width: Tensor) -> Tensor:
    """log(σ(b) − σ(a)), or 0 for a point mass."""
    return (log_sigmoid(b) + log_sigmoid(-a) + rise((b - a).clamp(min=1e-20)).log()) * has_width


def _standardised(u: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    steepness = sharpness(u[SHARPNESS])
    return steepness * (low - u[CENTRE]), steepness * (high - u[CENTRE])
