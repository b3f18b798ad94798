"""One pass through an ordered network, group by group: an exact sample, or weighted ones under conditions."""

import math
from collections.abc import Container
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core import backends
from nlm_lightning.core.functions import tanh
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.readouts.groups import Span
from nlm_lightning.families.ordered.network import OrderedNetwork

GROUPS_PER_PRODUCT = 32
LEAST_UNIFORM = 2.0**-24
# Multiples of these fill the unit interval evenly, and are unrelated to each other.
STRIDES = [math.sqrt(number) % 1 for number in (2, 3, 5, 6, 7, 11, 13, 14, 19, 21, 22, 23, 29, 31, 33, 34, 39)]


class Swept(NamedTuple):
    """A position is a code, plus a uniform fraction that says where in the code's bin the value lies."""

    positions: Tensor
    log_weights: Tensor


@torch.no_grad()
def sweep(
    net: OrderedNetwork,
    ids: Tensor,
    noise: Noise,
    spans: dict[int, Span] | None = None,
    *,
    weighed: Container[int] = (),
    particles: int = 1,
    step: int = 0,
) -> Swept:
    """One particle for each chain number. A group in `spans` fires within its span.

    If that group is `weighed`, the span is evidence, and the particle's weight pays for it. Runs of `particles`
    share their spans. When few of a run carry its weight, those replace the others (sequential Monte Carlo).
    """
    readouts, spans, count, visible = net.readouts, spans or {}, len(ids), net.visible
    jitter = backends.normals(noise, Stream.DYNAMICS, ids, net.hidden, step).to(net.b) * net.hidden_precision.rsqrt()
    uniforms = _uniforms(noise, ids, len(readouts), particles, step).to(net.b)
    rates, log_weights = net.b.new_empty((net.size, count)), net.b.new_zeros(count, dtype=torch.float64)
    positions, awake = log_weights.new_empty((len(readouts), count)), readouts.hidden_before(net.hidden)

    def drive(targets: slice, readout_sources: slice, hidden_sources: slice, field: Tensor) -> Tensor:
        field = torch.addmm(field, net.J[targets, readout_sources], rates[readout_sources])
        return field.addmm_(net.J[targets, hidden_sources], rates[hidden_sources])

    def hidden_end(group: int) -> int:
        return visible + awake[min(group, len(readouts) - 1)]

    for first in range(0, len(readouts), GROUPS_PER_PRODUCT):
        # What came before these groups drives them all in one product, and the rest follows group by group.
        last = min(first + GROUPS_PER_PRODUCT, len(readouts))
        ahead, waking = slice(readouts.starts[first], readouts.starts[last]), slice(hidden_end(first), hidden_end(last))
        u = drive(ahead, slice(0, ahead.start), slice(visible, waking.start), net.b[ahead, None])
        h = torch.addmm(net.b[waking, None], net.J[waking, : ahead.start], rates[: ahead.start])
        for number in range(first, last):
            group, span = readouts.groups[number], spans.get(number)
            own = slice(*readouts.starts[number : number + 2])
            so_far = slice(ahead.start, own.start), slice(waking.start, hidden_end(number))
            codes, log_chance = group.fire(drive(own, *so_far, u[_within(own, ahead)]), uniforms[number], span)
            rates[own] = readouts.sent[number].index_select(1, codes)
            low, high = (span.low.clamp(min=codes), span.high.clamp(max=codes + 1)) if span else (codes, codes + 1)
            positions[number] = low + uniforms[number, 2].double() * (high - low)
            if number in weighed:
                log_weights += log_chance
            if number in weighed and particles > 1:
                heirs, parents = _resample(log_weights.view(-1, particles), uniforms[number, 3, ::particles])
                for state in (rates[: own.stop], rates[visible : hidden_end(number)], positions[: number + 1], u, h):
                    state[:, heirs] = state[:, parents]

            woken, heard = slice(hidden_end(number), hidden_end(number + 1)), slice(ahead.start, own.stop)
            field = torch.addmm(h[_within(woken, waking)], net.J[woken, heard], rates[heard])
            rates[woken] = tanh(field + jitter[_within(woken, slice(visible, None))])
    return Swept(positions, log_weights)


def _within(part: slice, whole: slice) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)


def uniform(noise: Noise, stream: Stream, ids: Tensor, size: int, step: int = 0) -> Tensor:
    return torch.special.ndtr(backends.normals(noise, stream, ids, size, step)).clamp_(LEAST_UNIFORM, 1 - LEAST_UNIFORM)


def _uniforms(noise: Noise, ids: Tensor, groups: int, particles: int, step: int) -> Tensor:
    """Four uniform numbers for each group and particle. Those of a run are spread evenly, which lowers its scatter."""
    uniforms = uniform(noise, Stream.LABEL, ids[::particles].contiguous(), 4 * groups, step)
    if particles > 1:
        strides = uniforms.new_tensor(STRIDES).repeat(4 * groups // len(STRIDES) + 1)[: 4 * groups, None, None]
        uniforms = (uniforms[:, :, None] + (strides * torch.arange(particles, device=ids.device)).frac_()).frac_()
    return uniforms.clamp_(LEAST_UNIFORM, 1 - LEAST_UNIFORM).view(groups, 4, len(ids))


def _resample(log_weights: Tensor, uniforms: Tensor) -> tuple[Tensor, Tensor]:
    """Systematic resampling of the runs whose effective size is under half. It evens their weights in place."""
    particles, shares = log_weights.shape[1], log_weights.softmax(1)
    (runs,) = (shares.square().sum(1) > 2 / particles).nonzero(as_tuple=True)
    places = torch.arange(particles, device=runs.device)
    parents = torch.searchsorted(shares[runs].cumsum(1), (places + uniforms[runs, None].double()) / particles).clamp_(
        max=particles - 1
    )
    log_weights[runs] = log_weights[runs].logsumexp(1, keepdim=True) - math.log(particles)
    return (runs[:, None] * particles + places).flatten(), (runs[:, None] * particles + parents).flatten()
