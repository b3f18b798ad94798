"""The data phase: what the data sets is clamped, and the other neurons run the usual dynamics."""

from dataclasses import replace

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import BLOCK
from nlm_lightning.config.schema import TrainConfig
from nlm_lightning.core.dynamics import Chains, Dynamics, chain_numbers
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner, Stream
from nlm_lightning.core.rule import HIDDEN_ERRORS, Gradient, energy_gradient
from nlm_lightning.core.sampling import advance, run_phase
from nlm_lightning.data.batches import Batch
from nlm_lightning.training.team import Team


class DataPhase:
    """Each example keeps its own unknown currents, hidden or missing, from one visit to the next.

    An example always goes to the same process, so those currents never travel between devices.
    """

    def __init__(
        self,
        net: Network,
        clamped: Tensor,
        currents: Tensor,
        dynamics: Dynamics,
        train: TrainConfig,
        seed: int,
        team: Team,
    ) -> None:
        self.team, self.steps, self.examples = team, train.hidden_steps, len(currents)
        self.friction, self.rule = train.hidden_friction, HIDDEN_ERRORS[train.hidden_error]
        self.corruption = train.corruption if train.protocol == "memory" else 0.0
        self.noise = Noise(seed, Owner.DATA_PHASE)
        self.has_gaps = bool(currents.sum().isnan())
        self.kept = slice(0 if self.has_gaps else net.visible, None)
        self.clamped = clamped.to(team.device)

        ids, own = chain_numbers(range(len(currents))[team.own], team.device), currents[team.own]
        self.states = net.b.new_empty((2, len(own), len(net.b[self.kept])))
        self.x, self.velocity = self.states
        for first in range(0, len(own) if self.x.numel() else 0, BLOCK):
            rows = slice(first, first + BLOCK)
            x = torch.nn.functional.pad(own[rows].to(net.b).nan_to_num(0.0), (0, net.hidden))
            x[:, net.visible :] = net.field(x)[:, net.visible :]
            start = Chains.at(x, ids[rows], self.noise, dynamics)
            self.x[rows], self.velocity[rows] = start.x[:, self.kept], start.velocity[:, self.kept]

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        """This process's part of ⟨∂E/∂θ⟩ over the batch."""
        indices, known = batch.share_of(self.team.rank, self.team.size, self.team.device)
        known, ids, weight = known.to(net.b.dtype), indices.int(), 1 / len(batch.indices)
        if not self.x.shape[1]:
            return self._settle(net, Chains(known, known, ids), dynamics, range(0), weight, update)
        rows = indices if self.team.size == 1 else indices // self.team.size
        states, clamped = self.states.index_select(1, rows), self.clamped
        if self.has_gaps:
            known = torch.nn.functional.pad(known, (0, net.hidden), value=torch.nan)
            clamped = ~known.isnan()
            torch.where(clamped, known, states[0], out=states[0])
        else:
            states = torch.nn.functional.pad(states, (net.visible, 0))
            states[0, :, : net.visible] = known
        steps = range(update * self.steps, (update + 1) * self.steps)
        if self.friction is not None:
            dynamics = replace(dynamics, friction=self.friction)
        gradient = self._settle(net, Chains(states[0], states[1], ids), dynamics, steps, weight, update, clamped)
        self.states.index_copy_(1, rows, states[..., self.kept])
        return gradient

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
            return run_phase(net, chains, dynamics, self.noise, steps, weight, clamped, self.rule)
        advance(net, chains, dynamics, self.noise, steps, clamped)
        # Each visible rate is replaced by chance. A lot below that chance is itself uniform, so it is the noise too.
        uniforms = torch.special.ndtr(self.noise.draw(Stream.CUE, chains.ids, net.size, update)).to(chains.x)
        uniforms[:, net.visible :] = 1
        cues = torch.where(uniforms < self.corruption, 2 * uniforms / self.corruption - 1, torch.tanh(chains.x))
        return energy_gradient(net, chains.x, weight, cues)

    def state_dict(self) -> dict[str, Tensor]:
        """The state of all processes together. All must call it."""
        return {name: self.team.gather(getattr(self, name), self.examples).cpu() for name in ("x", "velocity")}

    def resume(self, state: dict[str, Tensor]) -> None:
        if state["x"].shape == (self.examples, self.x.shape[1]):
            self.x.copy_(state["x"][self.team.own])
            self.velocity.copy_(state["velocity"][self.team.own])
