"""Drawing and scoring the bins of a continuous recording with a recurrent network."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from nlm_lightning.codecs.recordings.codec import SignalCodec
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import advance
from nlm_lightning.core.stiffness import bounded
from nlm_lightning.families.in_time.sampler import Bin, Forecast, RecordingSampler
from nlm_lightning.families.recurrent.from_data import at_field

# How a network is brought to rest in a bin, to predict it.
DESCENT = Dynamics("baoab", dt=0.7, temperature=0.0, friction=1.0, masses=True)
DESCENT_STEPS = 24


class SignalSampler(RecordingSampler):
    """Each bin is a chain that starts at the field of its inputs, and takes the model's `steps`."""

    codec: SignalCodec
    stable_dynamics: Dynamics | None = None

    def draw_bin(self, net: Network, ids: Tensor, noise: Noise, time: int, known: Tensor | None = None) -> Bin:
        """Known neurons are clamped. Their probability would need Z, so all draws have the same weight."""
        clamped = None
        if known is None:
            known = net.b.new_empty(len(ids), 0)
        else:
            clamped = torch.nn.functional.pad(~known.isnan(), (0, net.hidden))
        x = at_field(net, known)
        if self.stable_dynamics is None:  # It is found where every chain is alike, so that all get the same step.
            resting = self.network.given(net.b.new_zeros(1, self.network.inputs))
            self.stable_dynamics = bounded(self.dynamics, resting, at_field(resting, known[:1, :0]))
        chains = Chains.at(x, ids, noise, self.stable_dynamics, time)
        advance(net, chains, self.stable_dynamics, noise, range(time * self.steps, (time + 1) * self.steps), clamped)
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
    """A stand-in for the log-likelihood, which would need Z: that of unit Gaussians around the predicted currents."""
    errors = states.to(net.b) - at_rest(net, states[:, :0])
    return -0.5 * (errors.square() + math.log(2 * math.pi)).sum(1).double()
