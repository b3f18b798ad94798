"""A trained model: a network, its codec, and its sampler's settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.pacing import Pace, follow, plan_pace
from nlm_lightning.core.sampling import Tick, chains_per_leg
from nlm_lightning.core.stiffness import PROBES
from nlm_lightning.data.codecs import BLOCK, Codec
from nlm_lightning.data.examples import listed
from nlm_lightning.data.labels import label_currents
from nlm_lightning.data.memory import require
from nlm_lightning.errors import DivergenceError, UserError

RUNAWAY_CURRENT = 1e6


@dataclass(frozen=True)
class Model:
    """The network's neurons are the codec's, then one for each of `classes`, then the hidden ones.

    `steps` is how long a chain runs from noise to a sample, and `age` the number of updates trained.
    """

    network: Network
    codec: Codec
    dynamics: Dynamics
    steps: int
    classes: list[str] = field(default_factory=list)
    age: int = 0

    def to(self, device: torch.device | str) -> "Model":
        """The model with its chains running on `device`. Samples still come back on the CPU."""
        return replace(self, network=self.network.to(device))

    def sample(self, n: int, seed: int = 0, *, steps: int | None = None, label: str | int | None = None) -> Tensor:
        """`n` fresh chains from noise, in the data's own shape and units. `label` picks one class."""
        return self.sample_with_labels(n, seed, steps=steps, label=label)[0]

    def sample_with_labels(
        self, n: int, seed: int = 0, *, steps: int | None = None, label: str | int | None = None
    ) -> tuple[Tensor, list[str]]:
        """Samples, and the class that each one's label neurons name, if the model has any."""
        steps = self.steps if steps is None else steps
        if n < 1 or steps < 0:
            raise UserError(f"Cannot draw {n} samples in {steps} steps.")
        example = self.decode(self.network.b[None])
        require(n * example.nbytes, f"Holding {n:,} samples", "Ask for fewer, in several calls with different seeds.")
        samples, labels = example.new_empty((n, *self.codec.shape)), []
        rows = min(BLOCK, chains_per_leg(self.network))
        with progress.task("Sampling", n * steps) as task:
            for first in range(0, n, rows):
                (chains,) = self.evolve(range(first, min(n, first + rows)), [steps], seed, label, task.advance)
                samples[first : first + rows] = self.decode(chains.x)
                if self.classes:
                    labels += [self.classes[index] for index in chains.x[:, self.label_neurons].argmax(1).tolist()]
        return samples, labels

    def evolve(
        self, ids: range, stops: Sequence[int], seed: int = 0, label: str | int | None = None, tick: Tick | None = None
    ) -> Iterator[Chains]:
        """Start the numbered chains from noise, and yield them after each step count in `stops`."""
        chains, clamped = self._start(ids, seed, label)
        for _ in follow(self.network, chains, self.pace(stops[-1], label), Noise(seed), stops, clamped, tick):
            if not chains.x.abs().max() < RUNAWAY_CURRENT:
                raise DivergenceError(f"The chains diverged: a step of {self.dynamics.dt:g} is too long. Lower dt.")
            yield chains

    def pace(self, steps: int, label: str | int | None = None) -> Pace:
        pilots, clamped = self._start(range(PROBES), 0, label)
        return plan_pace(self.network, pilots, self.dynamics, steps, clamped)

    @property
    def label_neurons(self) -> slice:
        return slice(self.codec.size, self.network.visible)

    @torch.no_grad()
    def decode(self, x: Tensor) -> Tensor:
        return self.codec.decode(x[:, : self.codec.size].cpu())

    def _start(self, ids: range, seed: int, label: str | int | None) -> tuple[Chains, Tensor | None]:
        chains = Chains.fresh(self.network, ids, Noise(seed), self.dynamics)
        if label is None:
            return chains, None
        if not self.classes:
            raise UserError("This model has no label neurons. Train on labelled data with network.labels=true.")
        if str(label) not in self.classes:
            raise UserError(f"There is no label {label}. The model knows {listed(self.classes)}.")
        wanted = torch.tensor([self.classes.index(str(label))])
        chains.x[:, self.label_neurons] = label_currents(wanted, len(self.classes)).to(chains.x)
        clamped = torch.zeros_like(self.network.b, dtype=torch.bool)
        clamped[self.label_neurons] = True
        return chains, clamped
