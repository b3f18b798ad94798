"""The model phase. The paper's training protocols differ in nothing else."""

from bisect import bisect_left
from dataclasses import replace

import torch
from torch import Tensor

from nlm_lightning.config.schema import TrainConfig
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner
from nlm_lightning.core.rule import HIDDEN_ERRORS, Gradient, energy_gradient
from nlm_lightning.core.sampling import advance, run_phase
from nlm_lightning.core.stiffness import PROBES
from nlm_lightning.training.team import Team

COHORTS = 8


class Persistent:
    """PCD-k: the chains carry on from one update to the next, k steps each time."""

    def __init__(self, net: Network, dynamics: Dynamics, train: TrainConfig, seed: int, team: Team) -> None:
        self.train, self.team = train, team
        self.total, self.rule = train.chains, HIDDEN_ERRORS[train.hidden_error]
        self.noise = Noise(seed, Owner.MODEL_PHASE)
        self.start(net, dynamics)

    def start(self, net: Network, dynamics: Dynamics, update: int = 0) -> None:
        self.chains = Chains.fresh(net, range(self.total)[self.team.own], self.noise, dynamics, update).tempered(
            dynamics
        )

    def __call__(self, net: Network, dynamics: Dynamics, update: int) -> Gradient:
        """This process's part of ⟨∂E/∂θ⟩ over the model."""
        if update and self.train.renew_every and update % self.train.renew_every == 0:
            self.renew(net, dynamics, update, update // self.train.renew_every % COHORTS)
        return self.run(net, dynamics, update)

    def run(self, net: Network, dynamics: Dynamics, update: int) -> Gradient:
        steps = self.warm_up(net, dynamics, update, 0, self.train.steps)
        return run_phase(net, self.chains, dynamics, self.noise, steps, 1 / self.total, rule=self.rule)

    def renew(self, net: Network, dynamics: Dynamics, update: int, cohort: int) -> None:
        """Restart some chains from noise, so that wells which would trap samples are unlearned."""
        own = range(self.total)[self.team.own]
        rows = slice(*(bisect_left(own, self.total * edge // COHORTS) for edge in (cohort, cohort + 1)))
        if not own[rows]:
            return
        fresh = Chains.fresh(net, own[rows], self.noise, dynamics, update).tempered(dynamics)
        now = update * self.train.steps  # The noise before now has gone only to the chains that these replace.
        advance(net, fresh, dynamics, self.noise, range(max(0, now - self.train.settle_steps), now))
        for old, new in zip(self.chains.replicas, fresh.replicas, strict=True):
            old.x[rows], old.velocity[rows] = new.x, new.velocity

    def warm_up(self, net: Network, dynamics: Dynamics, update: int, start: int, stop: int) -> range:
        """Of this update's steps from `start` to `stop`, take those without the Onsager term and return the rest."""
        steps = range(update * self.train.steps, (update + 1) * self.train.steps)
        warm = min(max(start, self.train.warmup_steps), stop)
        if warm > start:
            advance(net, self.chains, replace(dynamics, onsager=False), self.noise, steps[start:warm])
        return steps[warm:stop]

    def probes(self) -> Tensor:
        """The first few chains, the same on every process. All must call it."""
        count = min(PROBES, self.total)
        return self.team.gather(self.chains.probes(len(range(count)[self.team.own])), count)

    def state_dict(self) -> dict[str, Tensor]:
        """The state of all processes together. All must call it."""
        return {name: self.team.gather(part, self.total).cpu() for name, part in self._parts().items()}

    def load_state_dict(self, state: dict[str, Tensor]) -> None:
        """Replicas that the state lacks start at the cold chains."""
        for name, part in self._parts().items():
            part.copy_(state.get(name, state[name.split()[0]])[self.team.own])

    def _parts(self) -> dict[str, Tensor]:
        return {
            f"{name} {rung}" if rung else name: getattr(replica, name)
            for rung, replica in enumerate(self.chains.replicas)
            for name in ("x", "velocity")
        }


class Restarted(Persistent):
    """Rdm-k: the chains start from noise at every update."""

    def __call__(self, net: Network, dynamics: Dynamics, update: int) -> Gradient:
        self.start(net, dynamics, update)
        return self.run(net, dynamics, update)


class TimeAverage(Persistent):
    """The chains settle, then give a state every `spacing` steps. One chain is enough."""

    def __call__(self, net: Network, dynamics: Dynamics, update: int) -> Gradient:
        states = self.visit(net, dynamics, update)
        return self.rule(net, states.flatten(0, 1), 1 / (len(states) * self.total))

    def visit(self, net: Network, dynamics: Dynamics, update: int) -> Tensor:
        """States of shape (times, chains, N). The last is at the update's last step."""
        train = self.train
        stops = range(train.steps, train.settle_steps + train.spacing - 1, -train.spacing)[::-1]
        states = self.chains.x.new_empty((len(stops), *self.chains.x.shape))
        for state, start, stop in zip(states, (0, *stops), stops, strict=False):
            advance(net, self.chains, dynamics, self.noise, self.warm_up(net, dynamics, update, start, stop))
            state.copy_(self.chains.x)
        return states


class ExponentialAverage(TimeAverage):
    """μ ← (1 − α)μ + α·∂E/∂θ at each of those states, with μ kept across updates."""

    def __init__(self, net: Network, dynamics: Dynamics, train: TrainConfig, seed: int, team: Team) -> None:
        super().__init__(net, dynamics, train, seed, team)
        self.mean = energy_gradient(net, self.chains.x[:0], 0.0)

    def __call__(self, net: Network, dynamics: Dynamics, update: int) -> Gradient:
        states, kept = self.visit(net, dynamics, update), 1 - self.train.alpha
        ages = torch.arange(len(states) - 1, -1, -1, dtype=states.dtype, device=states.device)
        weights = (self.train.alpha / self.total * kept**ages).repeat_interleave(states.shape[1])
        for mean, new in zip(self.mean, self.rule(net, states.flatten(0, 1), weights[:, None]), strict=True):
            mean.mul_(kept ** len(states)).add_(new)
        # μ starts at 0, so its weights do not add up to 1 at first.
        return Gradient(*(mean / (1 - kept ** (len(states) * (update + 1))) for mean in self.mean))

    def state_dict(self) -> dict[str, Tensor]:
        # Each process's part is kept apart: adding them up would round, and a resume would drift.
        parts = {name: self.team.gather(part[None], self.team.size).cpu() for name, part in self.mean._asdict().items()}
        return super().state_dict() | parts

    def load_state_dict(self, state: dict[str, Tensor]) -> None:
        super().load_state_dict(state)
        for name, part in self.mean._asdict().items():
            part.copy_(state[name][self.team.own].sum(0))


class NoModelPhase(Persistent):
    """The associative memory only lowers the patterns' energy, and an ordered network has a constant Z."""

    def __init__(self, net: Network, dynamics: Dynamics, train: TrainConfig, seed: int, team: Team) -> None:
        super().__init__(net, dynamics, replace(train, chains=0), seed, team)
        self.nothing = Gradient(net.b.new_zeros(()), torch.zeros_like(net.b), torch.zeros_like(net.b))

    def __call__(self, net: Network, dynamics: Dynamics, update: int) -> Gradient:
        return self.nothing


PROTOCOLS: dict[str, type[Persistent]] = {
    "pcd": Persistent,
    "rdm": Restarted,
    "time-average": TimeAverage,
    "exponential-average": ExponentialAverage,
    "memory": NoModelPhase,
}
