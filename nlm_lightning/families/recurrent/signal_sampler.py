"""Drawing and scoring the bins of a continuous recording with a recurrent network."""

import math
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from nlm_lightning.codecs.recordings.codec import SignalCodec
from nlm_lightning.core.dynamics import Chains, Dynamics, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import advance
from nlm_lightning.core.stiffness import bounded
from nlm_lightning.families.in_time.sampler import Bin, Forecast, RecordingSampler
from nlm_lightning.families.recurrent.from_data import at_field

# How a network is brought to rest in a bin, to predict it.
DESCENT = Dynamics("baoab", dt=0.7, temperature=0.0, friction=1.0, masses=True)
DESCENT_STEPS = 24
# After two relaxation times, a variance that starts at 0 is within 2% of its own.
RELAXATION_TIMES = 2
MOST_STEPS = 500
# The mean slope is taken over this many quantiles of a current.
SLOPES = 64


class SignalSampler(RecordingSampler):
    """Each bin is a chain that starts at the field of its inputs, and takes at least the model's `steps`."""

    codec: SignalCodec

    @cached_property
    def pace(self) -> tuple[Dynamics, int]:
        """A stable step, and enough steps for the slowest direction to relax, as they are with the inputs at 0."""
        resting = self.network.given(self.network.b.new_zeros(1, self.network.inputs))
        x = at_field(resting, resting.b[:, :0])
        dynamics = bounded(self.dynamics, resting, x)
        scale = step_scale(resting, dynamics, None)
        softest = float(torch.linalg.svdvals(scale[:, None] * resting.jacobian(x[0]) * scale)[-1])
        time = (dynamics.friction if dynamics.inertial else 1.0) / max(softest, 1e-12)
        return dynamics, max(self.steps, min(MOST_STEPS, math.ceil(RELAXATION_TIMES * time / dynamics.dt)))

    def draw_bin(self, net: Network, ids: Tensor, noise: Noise, time: int, known: Tensor | None = None) -> Bin:
        """Known neurons are clamped. Their probability would need Z, so all draws have the same weight."""
        clamped = None
        if known is None:
            known = net.b.new_empty(len(ids), 0)
        else:
            clamped = torch.nn.functional.pad(~known.isnan(), (0, net.hidden))
        x = at_field(net, known)
        dynamics, steps = self.pace
        chains = Chains.at(x, ids, noise, dynamics, time)
        advance(net, chains, dynamics, noise, range(time * steps, (time + 1) * steps), clamped)
        return Bin(x[:, : net.visible], x.new_zeros(len(ids)))

    def forecast(self, net: Network, states: Tensor, ids: Tensor) -> Forecast:
        return Forecast(means=at_rest(net, states[:, :0]))

    def expected_states(self, net: Network, states: Tensor, unknown: Tensor) -> Tensor:
        return at_rest(net, states.index_fill(1, unknown, torch.nan))

    def input_couplings(self, inputs: Tensor, states: Tensor) -> Tensor:
        """In the mean of a neuron's current. It is the linear response, with each neuron at its mean slope."""
        net = self.network.to(dtype=torch.float64)
        x = at_field(net.given(inputs), states)
        within_bin = net.J[:, : net.size] * net.activation.slope(x).mean(0)
        identity = torch.eye(net.size).to(within_bin)
        response: Tensor = torch.linalg.solve(identity - within_bin, net.J[:, net.size :])
        return response[: net.visible]


def at_rest(net: Network, known: Tensor) -> Tensor:
    """The data's currents where the energy is lowest, given those that are not NaN. It stands for their mean."""
    x = at_field(net, known)
    clamped = torch.nn.functional.pad(~known.isnan(), (0, net.size - known.shape[1]))
    ids = torch.zeros(len(x), dtype=torch.int32, device=x.device)
    resting = net.for_chains(slice(1))
    dynamics = replace(DESCENT, dt=bounded(DESCENT, resting, torch.zeros_like(x[:1])).dt)
    advance(net, Chains(x, torch.zeros_like(x), ids), dynamics, Noise(0), range(DESCENT_STEPS), clamped)
    return x[:, : net.visible]


def bin_score(net: Network, states: Tensor, ids: Tensor) -> Tensor:
    """The log-likelihood of each bin's currents, with Z as it would be if every rate kept its mean slope."""
    visible = slice(net.visible)
    precision = net.weigh(net.b.new_ones(net.size))[visible]
    unit_normals = torch.special.ndtri((torch.arange(SLOPES).to(net.b) + 0.5) / SLOPES)
    mixing = torch.eye(net.visible).to(net.b) - net.J[visible, visible] * net.activation.slope(unit_normals).mean()
    log_partition = 0.5 * (2 * math.pi / precision).log().sum() - torch.linalg.slogdet(mixing).logabsdet
    score: Tensor = -net.energy(at_field(net, states)) - log_partition
    return score.double()
