"""Contrastive divergence: both phases start from the batch, so that each chain can have its example's inputs."""

from dataclasses import replace

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner
from nlm_lightning.core.own_rule import LocalRule, OwnGradient
from nlm_lightning.core.populations import Clamped
from nlm_lightning.core.rule import Gradient, rule_for
from nlm_lightning.core.sampling import run_phase
from nlm_lightning.core.stiffness import PROBES, bounded
from nlm_lightning.data.batches import Batch
from nlm_lightning.data.currents import has_gaps
from nlm_lightning.families.phase import ModelPhase, Phase, PhaseSetup


def at_field(net: Network, known: Tensor) -> Tensor:
    """Whole states, in which each neuron that is hidden or NaN in `known` starts at its field."""
    x = torch.nn.functional.pad(known.to(net.b), (0, net.size - known.shape[1]), value=torch.nan)
    is_free = x.isnan()
    visible_first = torch.where(is_free, net.field(x.nan_to_num(0.0)), x)
    visible_first[:, net.visible :] = net.field(visible_first)[:, net.visible :]
    return visible_first


class ClampedAfresh(Phase):
    """A data phase that keeps nothing for an example. It leaves its `chains`, and their network, to the model phase."""

    def __init__(self, setup: PhaseSetup) -> None:
        self.setup = setup
        self.noise = Noise(setup.seed, Owner.DATA_PHASE)
        self.clamped = setup.populations.clamped(Clamped.IN_DATA_PHASE).to(setup.team.device)
        self.rule = rule_for(setup.train.hidden_error, setup.dynamics.onsager)
        self.has_gaps = has_gaps(setup.currents)

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        team = self.setup.team
        train = self.setup.train
        indices, known = batch.share_of(team.rank, team.size, team.device)
        self.net = net.given(self.setup.inputs(indices))
        self.chains = Chains.at(at_field(self.net, known), indices.int(), self.noise, dynamics, update)
        clamped = self.clamped
        if self.has_gaps:
            clamped = torch.nn.functional.pad(~known.isnan(), (0, net.hidden))
        count = train.hidden_steps if net.hidden or self.has_gaps else 0
        steps = range(update * count, (update + 1) * count)
        if train.hidden_friction is not None:
            dynamics = replace(dynamics, friction=train.hidden_friction)
        weight = 1 / len(batch.indices)
        return run_phase(self.net, self.chains, dynamics, self.noise, steps, weight, clamped, self.rule)

    def use_rule(self, rule: LocalRule) -> None:
        self.rule = OwnGradient(rule, self.rule)


class Released(ModelPhase):
    """CD-k: the chains of the data phase are let go, and take k steps."""

    def __init__(self, setup: PhaseSetup, data_phase: ClampedAfresh) -> None:
        self.setup = setup
        self.data_phase = data_phase
        self.noise = Noise(setup.seed, Owner.MODEL_PHASE)

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        train = self.setup.train
        clamped = self.data_phase.chains
        chains = Chains.at(clamped.x.clone(), clamped.ids, self.noise, dynamics, update)
        steps = range(update * train.steps, (update + 1) * train.steps)
        weight = 1 / len(batch.indices)
        return run_phase(self.data_phase.net, chains, dynamics, self.noise, steps, weight, rule=self.data_phase.rule)

    def use_rule(self, rule: LocalRule) -> None:
        """It takes the data phase's."""

    def stable_dynamics(self, net: Network, asked: Dynamics) -> Dynamics:
        return bounded(asked, *self._probes(net))

    def current_energy(self, net: Network) -> float:
        driven, x = self._probes(net)
        return float(driven.energy(x).mean())

    def _probes(self, net: Network) -> tuple[Network, Tensor]:
        """A few examples from all over the data, the same on every process."""
        currents = self.setup.currents
        rows = torch.linspace(0, len(currents) - 1, PROBES).long()
        driven = net.given(self.setup.inputs(rows))
        return driven, at_field(driven, currents[rows])
