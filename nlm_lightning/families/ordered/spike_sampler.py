"""Drawing and scoring the bins of a spike train with an ordered network. A neuron has a row, and a bin a column."""

import torch
from torch import Tensor

from nlm_lightning.codecs.recordings.codec import SpikeCodec
from nlm_lightning.core import backends
from nlm_lightning.core.functions import decay
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.products import product
from nlm_lightning.families.in_time.sampler import Bin, Forecast, RecordingSampler
from nlm_lightning.families.ordered.inference import log_likelihood
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.sweep import uniform

DRAWS = 2
# How often a bin is drawn to find its neurons' own laws, with up to SMALL neurons and with more.
SMALL = 32
DRAWS_IF_SMALL = 32
DRAWS_IF_LARGE = 16


class SpikeSampler(RecordingSampler):
    network: OrderedNetwork
    codec: SpikeCodec

    def draw_bin(self, net: Network, ids: Tensor, noise: Noise, time: int, known: Tensor | None = None) -> Bin:
        """The known neurons fire what they are told to, and the weight is the chance that they would have."""
        assert isinstance(net, OrderedNetwork)
        jitter, uniforms = bin_noise(net, ids, noise, time)
        held = None if known is None else known.T
        codes, u = fire_together(net, jitter, uniforms, held)
        if held is None:
            return Bin(codes.T, u.new_zeros(len(ids)))
        energies = net.readouts.respond(u, codes).energy
        return Bin(codes.T, -(energies * ~held.isnan()).sum(0))

    def forecast(self, net: Network, states: Tensor, ids: Tensor) -> Forecast:
        """A neuron's own law is its mean over drawn bins. The draws are few, so `from_past` errs on the low side."""
        assert isinstance(net, OrderedNetwork)
        real = states.T.long().contiguous()
        draws = DRAWS_IF_SMALL if len(real) <= SMALL else DRAWS_IF_LARGE
        jitter, uniforms = bin_noise(net, ids, Noise(0), time=0)
        # Each neuron's uniform numbers are evenly spaced, in an order of its own: a Latin hypercube.
        shifts = torch.rand(draws, len(real), 1, generator=torch.Generator().manual_seed(0)).argsort(0) / draws
        chances = torch.zeros_like(uniforms)
        for shift in shifts.to(uniforms):
            _, u = fire_together(net, jitter, (uniforms + shift).frac_())
            chances += decay(net.readouts.respond(u, real).energy)
        from_past = (chances / draws).log()
        return Forecast(bin_log_likelihood(net, states, ids), from_past.sum(0, dtype=torch.float64))

    def expected_states(self, net: Network, states: Tensor, unknown: Tensor) -> Tensor:
        """Each unknown neuron's mean count given all the others in the bin, from the bin's energy at every count."""
        assert isinstance(net, OrderedNetwork)
        bins = len(states)
        counts = torch.arange(self.codec.levels, device=states.device)
        trying = net.for_chains(torch.arange(bins, device=states.device).repeat(len(counts)))
        expected = states.to(net.b.dtype)
        for neuron in unknown.tolist():
            codes = states.T.repeat(1, len(counts))
            codes[neuron] = counts.repeat_interleave(bins)
            energies = net.readouts.respond(readout_field(trying, codes), codes).energy.sum(0)
            expected[:, neuron] = counts.to(energies) @ (-energies.view(len(counts), bins)).softmax(0)
        return expected

    def input_couplings(self, inputs: Tensor, states: Tensor) -> Tensor:
        """In the log of a neuron's mean count. It is the linear response, with each neuron at its mean slope.

        An input reaches a readout directly and through the hidden neurons, and so do the readouts before it.
        """
        net = self.network.to(dtype=torch.float64)
        driven = net.given(inputs)
        block = net.readouts.spiking
        codes = states.T.long()
        _, h = driven.driven(net.readouts.rates(codes))
        u = readout_field(driven, codes)
        means, slopes = block.means(u)
        # A hidden neuron matters to a readout at the times when that readout is likely to fire.
        weights = (means / means.sum(1, keepdim=True)).repeat_interleave(net.visible // len(means), 0)
        through_hidden = net.outgoing * (weights @ net.activation.slope(h).T)
        onto_readouts = net.J[: net.visible] + through_hidden @ net.J[net.visible :]

        rate_slopes = torch.block_diag(*block.rate_slopes(u).mean(3))
        within_bin = onto_readouts[:, : net.visible] @ rate_slopes
        identity = torch.eye(net.visible).to(within_bin)
        by_field = torch.linalg.solve(identity - within_bin, onto_readouts[:, net.size :])
        by_mean = (slopes.mean(1)[:, None] * by_field).unflatten(0, (len(means), -1)).sum(1)
        return by_mean / means.mean(1, keepdim=True)


def bin_log_likelihood(net: Network, states: Tensor, ids: Tensor) -> Tensor:
    """The log-probability of each bin's counts, given its inputs."""
    assert isinstance(net, OrderedNetwork)
    return log_likelihood(net, states.T.long().contiguous(), DRAWS, Noise(0))


def bin_noise(net: OrderedNetwork, ids: Tensor, noise: Noise, time: int) -> tuple[Tensor, Tensor]:
    """The hidden currents' thermal jitter, and a uniform number for each group to fire with."""
    normals = backends.normals(noise, Stream.DYNAMICS, ids, net.hidden, time).to(net.b)
    uniforms = uniform(noise, Stream.LABEL, ids, len(net.readouts), time).to(net.b)
    return normals * net.hidden_precision.rsqrt(), uniforms


def readout_field(net: OrderedNetwork, codes: Tensor, jitter: Tensor | float = 0.0) -> Tensor:
    """The readouts' field u when they fire `codes`. A group's own depends only on the groups before it."""
    direct_field, h = net.driven(net.readouts.rates(codes))
    return product(net.outgoing, net.activation.quick_rate(h + jitter)).add_(direct_field)


def fire_in_order(net: OrderedNetwork, jitter: Tensor, uniforms: Tensor) -> Tensor:
    """Fire one group after another. This is the plain twin of `fire_together`."""
    readouts = net.readouts
    codes = torch.zeros_like(uniforms, dtype=torch.int64)
    for number, group in enumerate(readouts.groups):
        u = readout_field(net, codes, jitter)[readouts.starts[number] : readouts.starts[number + 1]]
        codes[number] = group.fire(u, uniforms[number][None]).codes
    return codes


def fire_together(
    net: OrderedNetwork, jitter: Tensor, uniforms: Tensor, known: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Guess all groups at once, and fire them again with the same noise until nothing changes. Returns codes and u.

    Each round puts at least one more group right, and few spikes hang on another in their bin, so a few rounds do.
    """
    codes = torch.zeros_like(uniforms, dtype=torch.int64)
    if known is not None:
        is_free = known.isnan()
        codes = known.nan_to_num(0.0).long()
    for _ in range(len(codes) + 1):
        u = readout_field(net, codes, jitter)
        fired = net.readouts.spiking.fire(u, uniforms)
        if known is not None:
            fired = torch.where(is_free, fired, codes)
        if torch.equal(fired, codes):
            break
        codes = fired
    return codes, u
