"""One pass through an ordered network, group by group: an exact sample, or weighted ones under conditions."""

import math
from collections.abc import Callable, Container
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core import backends
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.readouts.groups import Span
from nlm_lightning.families.ordered.network import OrderedNetwork

GROUPS_PER_PRODUCT = 32
LEAST_UNIFORM = 2.0**-24
# Multiples of these fill the unit interval evenly, and are unrelated to each other.
STRIDES = [math.sqrt(number) % 1 for number in (2, 3, 5, 6, 7, 11, 13, 14, 19, 21, 22, 23, 29, 31, 33, 34, 39)]
# A group's four rows of uniform numbers: two to fire with, one for the place in the bin, and one for resampling.
PLACE_IN_BIN = 2
RESAMPLING = 3


class Swept(NamedTuple):
    """The particles' positions, in a row for each group, and the logs of their importance weights.

    A position is a code, plus a uniform fraction that says where in the code's bin the value lies.
    """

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
    narrow: Callable[[int, Tensor], Span | None] | None = None,
) -> Swept:
    """Draw one particle for each chain number in `ids`. A group in `spans` fires within its span.

    If that group is `weighed`, the span is evidence, and the particle's weight is multiplied by its probability.
    Runs of `particles` share their spans. When few of a run carry its weight, those replace the others (sequential
    Monte Carlo). `narrow` gives each group's span in place of `spans`, from its number and the positions so far.
    """
    spans = spans or {}
    state = _Particles(net, ids, noise, particles, step)
    groups = len(net.readouts)
    for first in range(0, groups, GROUPS_PER_PRODUCT):
        # What came before these groups drives them all in one product, and the rest follows group by group.
        last = min(first + GROUPS_PER_PRODUCT, groups)
        block = state.start_block(first, last)
        for number in range(first, last):
            span = narrow(number, state.positions) if narrow else spans.get(number)
            log_chance = state.fire_group(block, number, span)
            if number in weighed:
                state.log_weights += log_chance
                if particles > 1:
                    state.resample(block, number)
            state.fire_hidden(block, number)
    return Swept(state.positions, state.log_weights)


class _Block(NamedTuple):
    """The neurons of a few groups, the hidden neurons that follow those groups, and their fields from all before."""

    readouts: slice
    hidden: slice
    u: Tensor
    h: Tensor


class _Particles:
    """The state of a sweep, in a column for each particle. The rows are filled in the network's order."""

    def __init__(self, net: OrderedNetwork, ids: Tensor, noise: Noise, run_length: int, step: int) -> None:
        self.net = net
        self.run_length = run_length
        self.starts = net.readouts.starts
        # Group g is driven by the hidden neurons up to hidden_ends[g]. None follow the last group.
        self.hidden_ends = [net.visible + count for count in net.readouts.hidden_before(net.hidden)]
        self.hidden_ends.append(self.hidden_ends[-1])

        groups = len(net.readouts)
        normals = backends.normals(noise, Stream.DYNAMICS, ids, net.hidden, step).to(net.b)
        self.jitter = normals * net.hidden_precision.rsqrt()
        self.uniforms = _uniforms(noise, ids, groups, run_length, step).to(net.b)
        self.rates = net.b.new_empty((net.size, len(ids)))
        self.positions = net.b.new_empty((groups, len(ids)), dtype=torch.float64)
        self.log_weights = net.b.new_zeros(len(ids), dtype=torch.float64)

    def start_block(self, first: int, last: int) -> _Block:
        """Drive the groups from `first` up to `last`, and their hidden neurons, with all that has fired so far."""
        readouts = slice(self.starts[first], self.starts[last])
        hidden = slice(self.hidden_ends[first], self.hidden_ends[last])
        earlier_readouts = slice(0, readouts.start)
        earlier_hidden = slice(self.net.visible, hidden.start)
        u = self._readout_field(self.net.b[readouts, None], readouts, earlier_readouts, earlier_hidden)
        h = self._hidden_field(self.net.b[hidden, None], hidden, earlier_readouts)
        return _Block(readouts, hidden, u, h)

    def fire_group(self, block: _Block, number: int, span: Span | None) -> Tensor:
        """Set one group's rates and positions. Return the log probability of its span."""
        readouts = self.net.readouts
        neurons = slice(self.starts[number], self.starts[number + 1])
        earlier_readouts = slice(block.readouts.start, neurons.start)
        earlier_hidden = slice(block.hidden.start, self.hidden_ends[number])
        u = self._readout_field(block.u[_within(neurons, block.readouts)], neurons, earlier_readouts, earlier_hidden)
        codes, log_chance = readouts.groups[number].fire(u, self.uniforms[number], span)
        self.rates[neurons] = readouts.sent[number].index_select(1, codes)

        low = codes
        high = codes + 1
        if span is not None:
            low = span.low.clamp(min=low)
            high = span.high.clamp(max=high)
        self.positions[number] = low + self.uniforms[number, PLACE_IN_BIN].double() * (high - low)
        return log_chance

    def resample(self, block: _Block, number: int) -> None:
        """Where a run's weights have grown uneven, copy its heavier particles over its lighter ones."""
        runs = self.log_weights.view(-1, self.run_length)
        children, parents = _resample(runs, self.uniforms[number, RESAMPLING, :: self.run_length])
        readout_rates = self.rates[: self.starts[number + 1]]
        hidden_rates = self.rates[self.net.visible : self.hidden_ends[number]]
        for filled in (readout_rates, hidden_rates, self.positions[: number + 1], block.u, block.h):
            filled[:, children] = filled[:, parents]

    def fire_hidden(self, block: _Block, number: int) -> None:
        """Set the rates of the hidden neurons that lie between one group and the next."""
        neurons = slice(self.hidden_ends[number], self.hidden_ends[number + 1])
        earlier_readouts = slice(block.readouts.start, self.starts[number + 1])
        h = self._hidden_field(block.h[_within(neurons, block.hidden)], neurons, earlier_readouts)
        all_hidden = slice(self.net.visible, None)
        self.rates[neurons] = self.net.activation.quick_rate(h + self.jitter[_within(neurons, all_hidden)])

    def _readout_field(self, base: Tensor, targets: slice, readout_sources: slice, hidden_sources: slice) -> Tensor:
        field = torch.addmm(base, self.net.J[targets, readout_sources], self.rates[readout_sources])
        return field.addmm_(self.net.J[targets, hidden_sources], self.rates[hidden_sources])

    def _hidden_field(self, base: Tensor, targets: slice, readout_sources: slice) -> Tensor:
        return torch.addmm(base, self.net.J[targets, readout_sources], self.rates[readout_sources])


def _within(part: slice, whole: slice) -> slice:
    """Return `part` counted from the start of `whole`."""
    return slice(part.start - whole.start, part.stop - whole.start)


def uniform(noise: Noise, stream: Stream, ids: Tensor, size: int, step: int = 0) -> Tensor:
    """Return `size` rows of uniform numbers strictly between 0 and 1, in a column for each chain number."""
    normals = backends.normals(noise, stream, ids, size, step)
    return torch.special.ndtr(normals).clamp_(LEAST_UNIFORM, 1 - LEAST_UNIFORM)


def _uniforms(noise: Noise, ids: Tensor, groups: int, particles: int, step: int) -> Tensor:
    """Four uniform numbers for each group and particle. Those of a run are spread evenly, which lowers its scatter."""
    rows = 4 * groups
    first_of_each_run = ids[::particles].contiguous()
    uniforms = uniform(noise, Stream.LABEL, first_of_each_run, rows, step)
    if particles > 1:
        strides = uniforms.new_tensor(STRIDES).repeat(rows // len(STRIDES) + 1)[:rows]
        offsets = (strides[:, None, None] * torch.arange(particles, device=ids.device)).frac_()
        uniforms = (uniforms[:, :, None] + offsets).frac_()
    return uniforms.clamp_(LEAST_UNIFORM, 1 - LEAST_UNIFORM).view(groups, 4, len(ids))


def _resample(log_weights: Tensor, uniforms: Tensor) -> tuple[Tensor, Tensor]:
    """Resample systematically the runs whose effective size is under half, and even their weights in place.

    `log_weights` has a row for each run. Return the particles to overwrite, and the parent of each.
    """
    particles = log_weights.shape[1]
    shares = log_weights.softmax(1)
    is_uneven = shares.square().sum(1) > 2 / particles
    (runs,) = is_uneven.nonzero(as_tuple=True)
    children = torch.arange(particles, device=runs.device)
    quantiles = (children + uniforms[runs, None].double()) / particles
    parents = torch.searchsorted(shares[runs].cumsum(1), quantiles).clamp_(max=particles - 1)
    log_weights[runs] = log_weights[runs].logsumexp(1, keepdim=True) - math.log(particles)
    run_starts = runs[:, None] * particles
    return (run_starts + children).flatten(), (run_starts + parents).flatten()
