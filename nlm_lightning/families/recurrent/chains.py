"""Drawing from a recurrent network: Langevin chains run from noise until they are at equilibrium."""

from collections.abc import Iterator, Sequence

from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.codec import BLOCK
from nlm_lightning.codecs.labels import label_currents
from nlm_lightning.core.dynamics import Chains
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.pacing import Pace, follow, plan_pace
from nlm_lightning.core.populations import Clamped, Population, Populations, data_population, label_population
from nlm_lightning.core.sampling import Tick, chains_per_leg
from nlm_lightning.core.stiffness import PROBES
from nlm_lightning.core.tempering import exchange_rates
from nlm_lightning.errors import DivergenceError, UserError
from nlm_lightning.families.labelled import LabelledSampler
from nlm_lightning.families.sampler import FRAMES, Conditions, Sampler, Samples

RUNAWAY_CURRENT = 1e6
LEAST_EXCHANGE_RATE = 0.02


class ChainSampler(LabelledSampler):
    """The network's neurons are the codec's, then one for each of `classes`, then the hidden ones."""

    def draw(self, ids: range, seed: int, given: Conditions) -> Samples:
        return Samples.gathered(self.blocks(ids, seed, given), len(ids), self.codec.shape)

    def blocks(self, ids: range, seed: int, given: Conditions) -> Iterator[Samples]:
        """Run a chain for each number, a block at a time, and decode where it ends."""
        label = self.label_in(given)
        block_size = min(BLOCK, chains_per_leg(self.network))
        with progress.task("Sampling", len(ids) * self.steps) as task:
            for first in range(0, len(ids), block_size):
                (chains,) = self.evolve(ids[first : first + block_size], [self.steps], seed, label, task.advance)
                if first == 0:
                    self.check_exchanges(chains)
                labels = self.labels_of(chains.x) if self.classes else []
                yield Samples(self.decode(chains.x), labels)

    def film(self, ids: range, seed: int, given: Conditions) -> Iterator[Tensor]:
        """Frames crowd at the start, where the most happens."""
        stops = sorted({round(self.steps * (frame / FRAMES) ** 2) for frame in range(FRAMES + 1)})
        with progress.task("Sampling", len(ids) * self.steps) as task:
            for chains in self.evolve(ids, stops, seed, self.label_in(given), task.advance):
                yield self.decode(chains.x)

    def evolve(
        self,
        ids: range,
        stops: Sequence[int],
        seed: int = 0,
        label: str | int | None = None,
        tick: Tick | None = None,
        hold_labels: bool = True,
    ) -> Iterator[Chains]:
        """Start the numbered chains from noise, and yield them after each step count in `stops`."""
        chains = self._start(ids, seed, label)
        clamped = self.clamped if hold_labels else None
        pace = self.pace(stops[-1], label)
        for _ in follow(self.network, chains, pace, Noise(seed), stops, clamped, tick):
            self.check_finite(chains.x)
            yield chains

    def pace(self, steps: int, label: str | int | None = None) -> Pace:
        """A stable step size for each stretch of the run, found by sending a few chains ahead."""
        pilots = self._start(range(PROBES), 0, label)
        return plan_pace(self.network, pilots, self.dynamics, steps, self.clamped)

    def check_finite(self, x: Tensor) -> None:
        if x.abs().max() < RUNAWAY_CURRENT:
            return
        if not self.dynamics.onsager and not self.network.activation.is_bounded:
            raise DivergenceError("The chains diverged: without the Onsager term, nothing holds unbounded rates back.")
        raise DivergenceError(f"The chains diverged: a step of {self.dynamics.dt:g} is too long. Lower dt.")

    def check_exchanges(self, chains: Chains) -> list[float]:
        """The rates of exchange between replicas. A pair that hardly trades cuts the hotter ones off."""
        rates = exchange_rates(self.network, chains, self.dynamics)
        if min(rates, default=1.0) < LEAST_EXCHANGE_RATE and len(chains.x) >= PROBES:
            progress.log.warning(
                f"Two of the replicas accept {min(rates):.1%} of their trades. Use more replicas, or a lower hottest."
            )
        return rates

    @property
    def populations(self) -> Populations:
        data = data_population(self.codec.size)
        labels = label_population(len(self.classes))
        return Populations((data, labels, Population("hidden", self.network.hidden)))

    @property
    def label_neurons(self) -> slice:
        return self.populations.neurons("labels")

    @property
    def clamped(self) -> Tensor | None:
        """The neurons that are held while sampling, if any are."""
        if not self.classes:
            return None
        return self.populations.clamped(Clamped.IN_SAMPLING).to(self.network.b.device)

    def labels_of(self, x: Tensor) -> list[str]:
        names = list(self.classes)
        return [names[index] for index in x[:, self.label_neurons].argmax(1).tolist()]

    def _start(self, ids: range, seed: int, label: str | int | None) -> Chains:
        self.check_label(label)
        chains = Chains.fresh(self.network, ids, Noise(seed), self.dynamics)
        if self.classes:
            classes = self.classes_of(chains.ids, seed, label)
            chains.x[:, self.label_neurons] = label_currents(classes, len(self.classes)).to(chains.x)
        return chains.tempered(self.dynamics)


def chains_of(sampler: Sampler) -> ChainSampler:
    """For work that follows a network's chains, and makes no sense without them."""
    if not isinstance(sampler, ChainSampler):
        raise UserError("This model has no chains to follow. Train a recurrent network, such as --config pixels.")
    return sampler
