"""The data phase: what the data sets is clamped, and the other neurons run the usual dynamics."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import BLOCK
from nlm_lightning.core.activations import TANH
from nlm_lightning.core.dynamics import Chains, Dynamics, chain_numbers
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner, Stream
from nlm_lightning.core.own_rule import LocalRule, OwnGradient
from nlm_lightning.core.populations import Clamped
from nlm_lightning.core.rule import Gradient, energy_gradient, rule_for
from nlm_lightning.core.sampling import advance, run_phase
from nlm_lightning.data.batches import Batch
from nlm_lightning.data.currents import Currents, has_gaps, rows_of
from nlm_lightning.families.phase import Phase, PhaseSetup, PhaseState
from nlm_lightning.ram import rows_at_once

# It keeps the current of a noisy cue finite.
LARGEST_CUE = 0.999


class DataPhase(Phase):
    """Each example keeps its own unknown currents, hidden or missing, from one visit to the next.

    An example always goes to the same process, so those currents never travel between devices.
    """

    def __init__(self, setup: PhaseSetup) -> None:
        train = setup.train
        self.team = setup.team
        self.steps = train.hidden_steps
        self.friction = train.hidden_friction
        self.gradient_at = rule_for(train.hidden_error, setup.dynamics.onsager)
        self.gradient_from_cues: Callable[[Network, Tensor, float, Tensor], Gradient] = energy_gradient
        self.corruption = train.corruption if train.protocol == "memory" else 0.0
        self.noise = Noise(setup.seed, Owner.DATA_PHASE)
        self.examples = len(setup.currents)
        self.has_gaps = has_gaps(setup.currents)
        self.clamped = setup.populations.clamped(Clamped.IN_DATA_PHASE).to(self.team.device)
        # The neurons whose state is kept. With gaps in the data, any neuron may be unknown.
        self.kept = slice(0 if self.has_gaps else setup.net.visible, None)
        self.states = self._first_states(setup.net, setup.currents, setup.dynamics)
        self.x, self.velocity = self.states

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        """Clamp this process's share of the batch, let the other neurons settle, and take ∂E/∂θ."""
        indices, known = batch.share_of(self.team.rank, self.team.size, self.team.device)
        known = known.to(net.b.dtype)
        weight = 1 / len(batch.indices)
        if not self.x.shape[1]:  # The data sets every neuron, so there is nothing to settle.
            chains = Chains(known, known, indices.int())
            return self._settle(net, chains, dynamics, range(0), weight, update)

        rows = indices if self.team.size == 1 else indices // self.team.size
        states, clamped = self._whole_states(net, rows, known)
        x, velocity = states.unbind()
        chains = Chains(x, velocity, indices.int())
        steps = range(update * self.steps, (update + 1) * self.steps)
        if self.friction is not None:
            dynamics = replace(dynamics, friction=self.friction)
        gradient = self._settle(net, chains, dynamics, steps, weight, update, clamped)
        self.states.index_copy_(1, rows, states[..., self.kept])
        return gradient

    def use_rule(self, rule: LocalRule) -> None:
        self.gradient_at = OwnGradient(rule, self.gradient_at)
        self.gradient_from_cues = OwnGradient(rule, energy_gradient)

    def state_dict(self) -> PhaseState:
        return {
            "x": self.team.gather(self.x, self.examples).cpu(),
            "velocity": self.team.gather(self.velocity, self.examples).cpu(),
        }

    def load_state_dict(self, state: PhaseState) -> None:
        if state["x"].shape == (self.examples, self.x.shape[1]):
            self.x.copy_(state["x"][self.team.own])
            self.velocity.copy_(state["velocity"][self.team.own])

    def _first_states(self, net: Network, currents: Currents, dynamics: Dynamics) -> Tensor:
        """The currents and the velocities of this process's examples. A hidden neuron starts at its field."""
        ids = chain_numbers(range(len(currents))[self.team.own], self.team.device)
        own = torch.arange(len(currents))[self.team.own]
        states = net.b.new_empty((2, len(own), len(net.b[self.kept])))
        if not states.numel():
            return states
        length = rows_at_once(net.size, BLOCK)
        for first in range(0, len(own), length):
            rows = slice(first, first + length)
            x = torch.nn.functional.pad(rows_of(currents, own[rows]).to(net.b).nan_to_num(0.0), (0, net.hidden))
            x[:, net.visible :] = net.field(x)[:, net.visible :]
            start = Chains.at(x, ids[rows], self.noise, dynamics)
            states[0, rows] = start.x[:, self.kept]
            states[1, rows] = start.velocity[:, self.kept]
        return states

    def _whole_states(self, net: Network, rows: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        """The kept states of some examples with the `known` currents put in, and which neurons those are."""
        states = self.states.index_select(1, rows)
        if not self.has_gaps:
            states = torch.nn.functional.pad(states, (net.visible, 0))
            states[0, :, : net.visible] = known
            return states, self.clamped
        known = torch.nn.functional.pad(known, (0, net.hidden), value=torch.nan)
        clamped = ~known.isnan()
        torch.where(clamped, known, states[0], out=states[0])
        return states, clamped

    def _settle(
        self,
        net: Network,
        chains: Chains,
        dynamics: Dynamics,
        steps: range,
        weight: float,
        update: int,
        clamped: Tensor | None = None,
    ) -> Gradient:
        if not self.corruption:
            return run_phase(net, chains, dynamics, self.noise, steps, weight, clamped, self.gradient_at)
        advance(net, chains, dynamics, self.noise, steps, clamped)
        return self.gradient_from_cues(net, chains.x, weight, self._corrupted_rates(net, chains, update))

    def _corrupted_rates(self, net: Network, chains: Chains, update: int) -> Tensor:
        """A memory learns from cues, in which each visible rate is replaced by noise with some chance."""
        uniforms = torch.special.ndtr(self.noise.draw(Stream.CUE, chains.ids, net.size, update)).to(chains.x)
        uniforms[:, net.visible :] = 1
        # A uniform number that is below the chance is still uniform, so it serves as the noise too.
        noise = 2 * uniforms / self.corruption - 1
        if net.activation is not TANH:  # The noise stands for the same currents, whatever the activation.
            noise = net.activation.rate(noise.clamp(-LARGEST_CUE, LARGEST_CUE).atanh())
        return torch.where(uniforms < self.corruption, noise, net.activation.rate(chains.x))
