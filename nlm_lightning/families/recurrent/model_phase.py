"""The model phase. The paper's training protocols differ in nothing else."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.config.schema import TrainConfig
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner
from nlm_lightning.core.own_rule import LocalRule, OwnGradient
from nlm_lightning.core.rule import Gradient, energy_gradient, rule_for
from nlm_lightning.core.sampling import advance, run_phase
from nlm_lightning.core.stiffness import PROBES, bounded
from nlm_lightning.core.team import Team
from nlm_lightning.data.batches import Batch
from nlm_lightning.families.phase import ModelPhase, NoModelPhase, PhaseState

# With `train.renew_every`, the chains restart in this many groups, which take turns.
COHORTS = 8


class Persistent(ModelPhase):
    """PCD-k: the chains carry on from one update to the next, k steps each time."""

    def __init__(self, net: Network, dynamics: Dynamics, train: TrainConfig, seed: int, team: Team) -> None:
        self.train = train
        self.team = team
        self.gradient_at = rule_for(train.hidden_error, dynamics.onsager)
        self.noise = Noise(seed, Owner.MODEL_PHASE)
        self.own_ids = range(train.chains)[team.own]
        self.chains = self.fresh_chains(net, self.own_ids, dynamics, update=0)

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        every = self.train.renew_every
        if every and update and update % every == 0:
            self.renew(net, dynamics, update, cohort=update // every % COHORTS)
        return self.run(net, dynamics, update)

    def use_rule(self, rule: LocalRule) -> None:
        self.gradient_at = OwnGradient(rule, self.gradient_at)

    def fresh_chains(self, net: Network, ids: range, dynamics: Dynamics, update: int) -> Chains:
        return Chains.fresh(net, ids, self.noise, dynamics, update).tempered(dynamics)

    def run(self, net: Network, dynamics: Dynamics, update: int) -> Gradient:
        """Take this update's k steps, and return the mean of ∂E/∂θ where the chains end."""
        remaining_steps = self.warm_up(net, dynamics, update, 0, self.train.steps)
        weight = 1 / self.train.chains
        return run_phase(net, self.chains, dynamics, self.noise, remaining_steps, weight, rule=self.gradient_at)

    def renew(self, net: Network, dynamics: Dynamics, update: int, cohort: int) -> None:
        """Restart some chains from noise, so that wells which would trap samples are unlearned."""
        first = bisect_left(self.own_ids, self.train.chains * cohort // COHORTS)
        end = bisect_left(self.own_ids, self.train.chains * (cohort + 1) // COHORTS)
        if first == end:
            return
        fresh = self.fresh_chains(net, self.own_ids[first:end], dynamics, update)
        now = update * self.train.steps  # The noise before now has gone only to the chains that these replace.
        advance(net, fresh, dynamics, self.noise, range(max(0, now - self.train.settle_steps), now))
        for old, new in zip(self.chains.replicas, fresh.replicas, strict=True):
            old.x[first:end] = new.x
            old.velocity[first:end] = new.velocity

    def warm_up(self, net: Network, dynamics: Dynamics, update: int, start: int, stop: int) -> range:
        """Of this update's steps from `start` to `stop`, take those without the Onsager term and return the rest."""
        steps = range(update * self.train.steps, (update + 1) * self.train.steps)
        warm = min(max(start, self.train.warmup_steps), stop)
        if warm > start:
            advance(net, self.chains, replace(dynamics, onsager=False), self.noise, steps[start:warm])
        return steps[warm:stop]

    def stable_dynamics(self, net: Network, asked: Dynamics) -> Dynamics:
        return bounded(asked, net, self._probes()) if asked.inertial else asked

    def current_energy(self, net: Network) -> float:
        return float(net.energy(self._probes()).mean())

    def state_dict(self) -> PhaseState:
        return {name: self.team.gather(part, self.train.chains).cpu() for name, part in self._parts().items()}

    def load_state_dict(self, state: PhaseState) -> None:
        """Replicas that the state lacks start at the cold chains."""
        for name, part in self._parts().items():
            of_cold_chains = state[name.split()[0]]
            part.copy_(state.get(name, of_cold_chains)[self.team.own])

    def _probes(self) -> Tensor:
        """The first few chains, the same on every process. All must call it."""
        count = min(PROBES, self.train.chains)
        own_count = len(range(count)[self.team.own])
        return self.team.gather(self.chains.probes(own_count), count)

    def _parts(self) -> dict[str, Tensor]:
        parts = {}
        for rung, replica in enumerate(self.chains.replicas):
            suffix = f" {rung}" if rung else ""
            parts[f"x{suffix}"] = replica.x
            parts[f"velocity{suffix}"] = replica.velocity
        return parts


class Restarted(Persistent):
    """Rdm-k: the chains start from noise at every update."""

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        self.chains = self.fresh_chains(net, self.own_ids, dynamics, update)
        return self.run(net, dynamics, update)


class TimeAverage(Persistent):
    """The chains settle, then give a state every `spacing` steps. One chain is enough."""

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        states = self.visit(net, dynamics, update)
        return self.gradient_at(net, states.flatten(0, 1), 1 / (len(states) * self.train.chains))

    def visit(self, net: Network, dynamics: Dynamics, update: int) -> Tensor:
        """States of shape (times, chains, N). The last is at the update's last step."""
        train = self.train
        stops = range(train.steps, train.settle_steps + train.spacing - 1, -train.spacing)[::-1]
        states = self.chains.x.new_empty((len(stops), *self.chains.x.shape))
        start = 0
        for state, stop in zip(states, stops, strict=True):
            remaining_steps = self.warm_up(net, dynamics, update, start, stop)
            advance(net, self.chains, dynamics, self.noise, remaining_steps)
            state.copy_(self.chains.x)
            start = stop
        return states


class Decay(NamedTuple):
    """How much of an exponential average is still the 0 that it started at.

    It had `earlier_share` of it when α last changed. Since then it has taken in `states`, and `kept` 1 − α at each.
    """

    earlier_share: float
    kept: float
    states: float

    @property
    def share_left(self) -> float:
        return float(self.earlier_share * self.kept**self.states)

    def after(self, states: int, kept: float) -> "Decay":
        if kept == self.kept:
            return self._replace(states=self.states + states)
        return Decay(self.share_left, kept, states)


class ExponentialAverage(TimeAverage):
    """μ ← (1 − α)μ + α·∂E/∂θ at each of those states, with μ kept across updates."""

    def __init__(self, net: Network, dynamics: Dynamics, train: TrainConfig, seed: int, team: Team) -> None:
        super().__init__(net, dynamics, train, seed, team)
        self.mean = energy_gradient(net, self.chains.x[:0], 0.0)
        self.decay: Decay | None = Decay(1.0, 1 - train.alpha, 0)

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        """μ after this update's states, which are all taken in one product."""
        states = self.visit(net, dynamics, update)
        kept = 1 - self.train.alpha
        ages = torch.arange(len(states) - 1, -1, -1, dtype=states.dtype, device=states.device)
        weights = (self.train.alpha / self.train.chains * kept**ages).repeat_interleave(states.shape[1])
        added = self.gradient_at(net, states.flatten(0, 1), weights[:, None])
        for mean, new in zip(self.mean, added, strict=True):
            mean.mul_(kept ** len(states)).add_(new)
        if self.decay is None:  # Its checkpoint did not count, so μ is taken to be as old as the machine.
            self.decay = Decay(1.0, kept, len(states) * update)
        self.decay = self.decay.after(len(states), kept)
        # μ starts at 0, so its weights do not add up to 1 at first.
        total_weight = 1 - self.decay.share_left
        return Gradient(*(mean / total_weight for mean in self.mean))

    def state_dict(self) -> PhaseState:
        state = super().state_dict()
        # Each process's part is kept apart: adding them up would round, and a resume would drift.
        for name, part in self.mean._asdict().items():
            state[name] = self.team.gather(part[None], self.team.size).cpu()
        if self.decay is not None:
            state["decay"] = torch.tensor(self.decay, dtype=torch.float64)
        return state

    def load_state_dict(self, state: PhaseState) -> None:
        super().load_state_dict(state)
        for name, part in self.mean._asdict().items():
            part.copy_(state[name][self.team.own].sum(0))
        self.decay = Decay(*state["decay"].tolist()) if "decay" in state else None


class Memory(NoModelPhase):
    """The associative memory only lowers the energy of its patterns."""

    def __init__(self, net: Network, dynamics: Dynamics, train: TrainConfig, seed: int, team: Team) -> None:
        super().__init__(net)

    def current_energy(self, net: Network) -> float:
        """There are no chains, so the biases stand in for a state."""
        return float(net.energy(net.b))


PROTOCOLS: dict[str, Callable[[Network, Dynamics, TrainConfig, int, Team], ModelPhase]] = {
    "pcd": Persistent,
    "rdm": Restarted,
    "time-average": TimeAverage,
    "exponential-average": ExponentialAverage,
    "memory": Memory,
}
