"""Groups of readout neurons. A group has a field u, and fires one of its numbered values, its codes.

Tensors here have a row for each neuron and a column for each example. A span [low, high) of codes says what a
group may fire. This is the plain twin of `blocks.py`, which treats all groups at once.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from nlm_lightning.core.functions import log_sigmoid, rise

# At rest, a logistic of this steepness is close to a standard normal.
RESTING_SHARPNESS = 1.7
LOG_SHARPNESS_LIMITS = (-3.0, 7.0)
# The places of a scale's neurons.
CENTRE = 0
SHARPNESS = 1
FIRST_SLOT = 2
# At rest, a shade's axis is this long from black to white.
RESTING_LENGTH = 8.0
# The log of that length changes by SHADE_PACE times the field, while the field is within ±SHADE_LIMIT.
SHADE_PACE = 0.3
SHADE_LIMIT = 13.0


class Span(NamedTuple):
    """The codes from `low` up to `high`, for each example. A fractional end takes in a part of a code."""

    low: Tensor
    high: Tensor


class Fired(NamedTuple):
    """The codes, and the log probability that the group would have fired within its span if left free."""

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
        """Return what the neurons send, in a column for each code."""
        return torch.eye(self.size, dtype=self.shares.dtype, device=self.shares.device)

    def resting_field(self) -> Tensor:
        """Return the field at which the codes are as frequent as in the data."""
        return self.shares.log()

    def logits(self, u: Tensor, span: Span | None = None) -> Tensor:
        """Return the codes' unnormalised log probabilities. With a `span`, each counts only for its part in it."""
        if span is None:
            return u
        codes = torch.arange(len(u), device=u.device)[:, None]
        overlap = (span.high.clamp(max=codes + 1) - span.low.clamp(min=codes)).clamp_(min=0)
        return u + overlap.log_().to(u.dtype)

    def log_chance(self, u: Tensor, span: Span) -> Tensor:
        """Return the log probability of firing within `span`."""
        return self.logits(u, span).logsumexp(0) - self.logits(u).logsumexp(0)

    def fire(self, u: Tensor, uniforms: Tensor, span: Span | None = None) -> Fired:
        """Draw a code for each example, within `span` if there is one. `uniforms` has two rows of uniform numbers."""
        logits = self.logits(u, span)
        highest = logits.amax(0)
        cumulative = (logits - highest).exp_().cumsum(0)
        total = cumulative[-1]
        codes = (cumulative < uniforms[0] * total).sum(0)
        if span is None:
            return Fired(codes, torch.zeros_like(highest))
        return Fired(codes, total.log() + highest - self.logits(u).logsumexp(0))

    def to(self, like: Tensor) -> Self:
        """Return this group on the device of `like`, with its real numbers in the dtype of `like`."""
        parts = [getattr(self, field.name) for field in fields(self)]
        moved = [part.to(like) if part.is_floating_point() else part.to(like.device) for part in parts]
        return type(self)(*moved)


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
        if span is not None:
            return super().fire(u, uniforms, span)
        fires = uniforms[0] > torch.sigmoid(-u[0])
        return Fired(fires.long(), torch.zeros_like(u[0]))


@dataclass(frozen=True, eq=False)
class Count(Choice):
    """Two neurons for a count k, with p(k) ∝ exp(u · statistics(k)) / k!. This is a Conway–Maxwell–Poisson law.

    The first field is the log-rate of a Poisson count. The second makes the count more regular than that, or less.
    """

    statistics: Tensor

    @classmethod
    def with_shares(cls, shares: Tensor) -> "Count":
        """The statistics are k and −log k!. They are made uncorrelated, and scaled so that no field is stiff."""
        counts = torch.arange(len(shares), dtype=torch.float64)
        p = shares.double()
        centred = counts - p @ counts
        variance = p @ centred.square()
        regularity = -(counts + 1).lgamma()
        regularity -= counts * (p @ (regularity * centred)) / variance
        regularity_variance = p @ (regularity - p @ regularity).square()
        spreads = torch.stack([variance, regularity_variance]).sqrt().clamp(min=1)
        return cls(shares, (torch.stack([counts, regularity]) / spreads[:, None]).to(shares))

    @property
    def size(self) -> int:
        return 2

    @property
    def counts(self) -> Tensor:
        return torch.arange(len(self.shares)).to(self.shares)

    def rates(self) -> Tensor:
        """Return the count's distance from the mean on a log scale, and whether it is a burst."""
        logs = self.counts.log1p()
        return torch.stack([(logs - self.shares @ logs) / math.log(2), (self.counts > 1).to(logs)])

    def resting_field(self) -> Tensor:
        """Return the field of a Poisson count with the data's mean."""
        log_rate = (self.shares @ self.counts).log()
        return torch.stack([log_rate / self.statistics[0, 1], torch.zeros_like(log_rate)])

    def logits(self, u: Tensor, span: Span | None = None) -> Tensor:
        return super().logits(self.statistics.T @ u - (self.counts[:, None] + 1).lgamma(), span)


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
        """The slot that each code belongs to."""
        codes = torch.arange(len(self.shares), device=self.starts.device)
        return torch.bucketize(codes, self.starts[1:], right=True)

    def rates(self) -> Tensor:
        in_slot = self.slots == torch.arange(self.size - FIRST_SLOT, device=self.starts.device)[:, None]
        return torch.cat([self.signals, in_slot.to(self.signals.dtype)])

    def resting_field(self) -> Tensor:
        field = self.shares.new_zeros(self.size)
        slot_shares = self.rates()[FIRST_SLOT:] @ self.shares
        resting_log_masses = self.logits(field[:, None])[:, 0]
        field[FIRST_SLOT:] = slot_shares.log() - resting_log_masses
        return field

    def logits(self, u: Tensor, span: Span | None = None) -> Tensor:
        """Return the slots' unnormalised log probabilities. With a `span`, each counts only for its part in it."""
        start = self.starts[:-1, None]
        stop = self.starts[1:, None]
        low = self.edges[start]
        high = self.edges[stop]
        has_width = high > low
        if span is None:
            a, b = _standardised(u, low, high)
            return u[FIRST_SLOT:] + log_mass(a, b, has_width)

        # A sliver of a code is too narrow for float32, so it gets its part of the whole code's mass.
        inside = Span(span.low.clamp(start, stop), span.high.clamp(start, stop))
        whole = Span(inside.low.floor().long(), inside.high.ceil().long())
        part = (inside.high - inside.low) / (whole.high - whole.low).clamp(min=1)
        a, b = _standardised(u, self.edges[whole.low], self.edges[whole.high])
        return u[FIRST_SLOT:] + log_mass(a, b, has_width) + part.log_().to(u.dtype)

    def fire(self, u: Tensor, uniforms: Tensor, span: Span | None = None) -> Fired:
        """Draw a slot with the first row of `uniforms`, and then a code within that slot with the second."""
        slot, log_chance = super().fire(u, uniforms, span)
        return Fired(self.code_within(slot, u, uniforms[1], span), log_chance)

    def code_within(self, slot: Tensor, u: Tensor, uniforms: Tensor, span: Span | None) -> Tensor:
        """Draw a code from the part of the logistic that lies in each example's `slot`."""
        start = self.starts[slot]
        stop = self.starts[slot + 1]
        if span is not None:
            start = start.maximum(span.low.floor().long())
            stop = stop.minimum(span.high.ceil().long())
        a, b = _standardised(u, self.edges[start], self.edges[stop])
        place = u[CENTRE] + _truncated_logistic_quantile(a, b, uniforms) / sharpness(u[SHARPNESS])
        codes = torch.bucketize(place, self.edges, right=True) - 1
        return codes.clamp_(start, stop - 1)


@dataclass(frozen=True, eq=False)
class Shade(Choice):
    """Two neurons for a pixel's three or more levels, with p(y ≥ k) = σ(drive − (k − levels/2) × width).

    The second neuron's field sets the width of a level. Where that is small, the pixel is either black or white.
    """

    @property
    def size(self) -> int:
        return 2

    def rates(self) -> Tensor:
        """Return each level's value, and how grey it is."""
        value = torch.linspace(0, 1, len(self.shares), dtype=self.shares.dtype, device=self.shares.device)
        return torch.stack([value, 4 * value * (1 - value)])

    def resting_field(self) -> Tensor:
        """Return the field at which black and white are as frequent as in the data."""
        levels = len(self.shares)
        not_black_logit = -self.shares[0].logit()
        white_logit = self.shares[-1].logit()
        drive = (not_black_logit + white_logit) / 2
        length = (not_black_logit - white_logit) * (levels - 1) / (levels - 2)
        width_field = (length / RESTING_LENGTH).log() / SHADE_PACE
        return torch.stack([drive, width_field.clamp(1 - SHADE_LIMIT, SHADE_LIMIT - 1)])

    def logits(self, u: Tensor, span: Span | None = None) -> Tensor:
        """Return the levels' log probabilities. With a `span`, each counts only for its part in it."""
        levels = len(self.shares)
        width = level_width(u[1], levels)
        edges = (torch.arange(1, levels, device=u.device)[:, None] - levels / 2) * width - u[0]
        log_below = log_sigmoid(edges)
        log_above = log_sigmoid(-edges)
        black = log_below[:1]
        greys = log_below[1:] + log_above[:-1] + rise(width).log()
        white = log_above[-1:]
        return super().logits(torch.cat([black, greys, white]), span)

    def fire(self, u: Tensor, uniforms: Tensor, span: Span | None = None) -> Fired:
        if span is not None:
            return super().fire(u, uniforms, span)
        levels = len(self.shares)
        place = (u[0] + uniforms[0].logit()) / level_width(u[1], levels) + levels / 2
        return Fired(place.clamp_(0, levels - 1).long(), torch.zeros_like(place))


def level_width(field: Tensor, levels: int) -> Tensor:
    """Return the width of one of a shade's levels, from the field of its second neuron."""
    doublings = field.clamp(-SHADE_LIMIT, SHADE_LIMIT) * (SHADE_PACE * math.log2(math.e))
    return doublings.exp2() * (RESTING_LENGTH / (levels - 1))


def sharpness(field: Tensor) -> Tensor:
    """Return the steepness of a scale's logistic, from the field of its second neuron."""
    return RESTING_SHARPNESS * field.clamp(*LOG_SHARPNESS_LIMITS).exp()


def log_mass(a: Tensor, b: Tensor, has_width: Tensor) -> Tensor:
    """Return log(σ(b) − σ(a)), or 0 for a point mass."""
    return (log_sigmoid(b) + log_sigmoid(-a) + rise((b - a).clamp(min=1e-20)).log()) * has_width


def _standardised(u: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    steepness = sharpness(u[SHARPNESS])
    return steepness * (low - u[CENTRE]), steepness * (high - u[CENTRE])


def _truncated_logistic_quantile(a: Tensor, b: Tensor, q: Tensor) -> Tensor:
    """Return the quantile `q` of a standard logistic between `a` and `b`. Logs keep it accurate in either tail."""
    log_weight_a = (1 - q).log()
    log_weight_b = q.log()
    log_below = torch.logaddexp(log_weight_a + log_sigmoid(a), log_weight_b + log_sigmoid(b))
    log_above = torch.logaddexp(log_weight_a + log_sigmoid(-a), log_weight_b + log_sigmoid(-b))
    return log_below - log_above
