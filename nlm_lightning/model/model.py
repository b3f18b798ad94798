"""A trained model: a network, its codec, and its sampler's settings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.codec import BLOCK, Codec
from nlm_lightning.codecs.labels import label_currents
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.pacing import Pace, follow, plan_pace
from nlm_lightning.core.populations import Clamped, Population, Populations, data_population, label_population
from nlm_lightning.core.sampling import Tick, chains_per_leg
from nlm_lightning.core.stiffness import PROBES
from nlm_lightning.core.tempering import exchange_rates
from nlm_lightning.errors import DivergenceError, UserError, listed
from nlm_lightning.model.parts import History, Sampler
from nlm_lightning.model.table_files import as_frame
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.python_objects import as_numpy
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.conversions import with_labels
from nlm_lightning.readers.tables.frames import is_frame

if TYPE_CHECKING:
    import pandas

RUNAWAY_CURRENT = 1e6
LEAST_EXCHANGE_RATE = 0.02
IMAGES_SHOWN, ROWS_SHOWN = 36, 500


@dataclass(frozen=True)
class Model:
    """The network's neurons are the codec's, then one for each of `classes`, then the hidden ones.

    The fields after the codec are those of a `Sampler` and a `History`, which say what they mean.
    """

    network: Network
    codec: Codec
    dynamics: Dynamics
    steps: int
    classes: dict[str, float] = field(default_factory=dict)
    age: int = 0
    data_fingerprint: str | None = None
    value_range: tuple[float, float] | None = None
    field_gain: float | None = None
    data_settings: dict[str, Any] | None = field(default=None, repr=False)
    warmup_steps: int = 0

    @classmethod
    def from_parts(cls, network: Network, codec: Codec, sampler: Sampler, history: History) -> "Model":
        return cls(network, codec, **sampler._asdict(), **history._asdict())

    @property
    def sampler(self) -> Sampler:
        return Sampler(self.dynamics, self.steps, self.field_gain, self.warmup_steps)

    @property
    def history(self) -> History:
        return History(self.age, self.classes, self.data_fingerprint, self.value_range, self.data_settings)

    @property
    def populations(self) -> Populations:
        hidden = Population("hidden", self.network.hidden)
        return Populations((data_population(self.codec.size), label_population(len(self.classes)), hidden))

    def to(self, device: torch.device | str) -> "Model":
        """The model with its chains running on `device`. Samples still come back on the CPU."""
        return replace(self, network=self.network.to(device))

    def save(self, path: str | Path) -> None:
        """Write one `.safetensors` file, which `load` and the verbs open."""
        from nlm_lightning.model.storage.model_file import save_model  # It imports this class.

        save_model(self, Path(path).expanduser())

    def _repr_png_(self) -> bytes:
        """In a notebook, a model shows its first samples."""
        from nlm_lightning.plots import pictures, samples  # Brings matplotlib, which is slow to import.

        shown, _ = self.draw(range(ROWS_SHOWN if self.codec.columns else IMAGES_SHOWN), self.steps)
        return pictures.png(samples.sample_picture(shown, self.codec, side=350))

    def sample(self, n: int, seed: int = 0, *, steps: int | None = None, label: str | int | None = None) -> Tensor:
        """`n` fresh chains from noise, in the data's own shape and units.

        If the model has label neurons, each chain's are clamped: to `label`, or else to a class drawn
        by its share.
        """
        return self.sample_with_labels(n, seed, steps=steps, label=label)[0]

    def sample_with_labels(
        self, n: int, seed: int = 0, *, steps: int | None = None, label: str | int | None = None
    ) -> tuple[Tensor, list[str]]:
        """Samples, and the class of each, if the model has label neurons."""
        steps = self.steps if steps is None else steps
        if n < 1 or steps < 0:
            raise UserError(f"Cannot draw {n} samples in {steps} steps.")
        return self.draw(range(n), steps, seed, label)

    def sample_frame(self, n: int, seed: int = 0, given: Mapping[str, Any] | None = None) -> "pandas.DataFrame":
        """`n` rows of a table, with all its columns and their types.

        `given` holds a value for any of the columns, or a pair for a closed range. None leaves an end open.
        """
        values, columns = self.sample_table(n, seed, given=given)
        return as_frame(columns, values)

    def sample_table(
        self,
        n: int,
        seed: int = 0,
        *,
        steps: int | None = None,
        label: str | int | None = None,
        given: Mapping[str, Any] | None = None,
    ) -> tuple[Tensor, Columns]:
        """Rows with the label among their columns."""
        if self.codec.columns is None:
            raise UserError("This model draws images, not the rows of a table. Use its sample method.")
        values, labels = self.sample_with_labels(n, seed, steps=steps, label=self.label_in(given or {}, label))
        return with_labels(values, self.codec.columns, labels)

    def label_in(self, given: Mapping[str, Any], label: str | int | None) -> str | int | None:
        """The label is the only column that a recurrent network can be given."""
        name = self.codec.columns and self.codec.columns.label
        if others := [str(other) for other in given if other != name]:
            raise UserError(
                f"Only a table's ordered network can be given {listed(others)}. See --config table, and --label."
            )
        return given.get(name or "", label)

    def log_likelihood(self, rows: Any, draws: int = 32, seed: int = 0) -> Tensor:
        """Of each row, for an ordered network."""
        raise UserError("A recurrent network's likelihood needs annealing. Use analyze(run, 'likelihood').")

    def draw_array(self, ids: range) -> Tensor:
        """What `sample` gives for the numbered chains."""
        return self.draw(ids, self.steps)[0]

    def draw(self, ids: range, steps: int, seed: int = 0, label: str | int | None = None) -> tuple[Tensor, list[str]]:
        """Examples as the codec has them, and their labels, for the numbered chains."""
        n = len(ids)
        example = self.decode(self.network.b[None])
        require(n * example.nbytes, f"Holding {n:,} samples", "Ask for fewer, in several calls with different seeds.")
        samples, labels = example.new_empty((n, *self.codec.shape)), []
        rows = min(BLOCK, chains_per_leg(self.network))
        with progress.task("Sampling", n * steps) as task:
            for first in range(0, n, rows):
                (chains,) = self.evolve(ids[first : first + rows], [steps], seed, label, task.advance)
                samples[first : first + rows] = self.decode(chains.x)
                if first == 0:
                    self.check_exchanges(chains)
                if self.classes:
                    labels += self.labels_of(chains.x)
        return samples, labels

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
        chains, clamped = self._start(ids, seed, label), self.clamped if hold_labels else None
        for _ in follow(self.network, chains, self.pace(stops[-1], label), Noise(seed), stops, clamped, tick):
            self.check_finite(chains.x)
            yield chains

    def check_finite(self, x: Tensor) -> None:
        if not x.abs().max() < RUNAWAY_CURRENT:
            raise DivergenceError(f"The chains diverged: a step of {self.dynamics.dt:g} is too long. Lower dt.")

    def check_exchanges(self, chains: Chains) -> list[float]:
        """The rates of exchange between replicas. A pair that hardly trades cuts the hotter ones off."""
        rates = exchange_rates(self.network, chains, self.dynamics)
        if min(rates, default=1.0) < LEAST_EXCHANGE_RATE and len(chains.x) >= PROBES:
            progress.log.warning(
                f"Two of the replicas accept {min(rates):.1%} of their trades. Use more replicas, or a lower hottest."
            )
        return rates

    def pace(self, steps: int, label: str | int | None = None) -> Pace:
        return plan_pace(self.network, self._start(range(PROBES), 0, label), self.dynamics, steps, self.clamped)

    @property
    def label_neurons(self) -> slice:
        return self.populations.neurons("labels")

    @torch.no_grad()
    def decode(self, x: Tensor) -> Tensor:
        """Whole states of the network, in the data's own shape and units."""
        shown = x if self.field_gain is None else self.field_gain * self.network.field(x)
        return self.codec.decode(shown[:, : self.codec.size].cpu())

    def as_examples(self, values: Any) -> Tensor:
        """On the CPU, and of the type that samples have."""
        if is_frame(values) and self.codec.columns:
            raise UserError(
                "A recurrent network takes an array of its numeric columns, not a DataFrame. Pass to_numpy()."
            )
        is_dense = isinstance(values, Tensor) and values.layout == torch.strided
        dtype = torch.float64 if self.codec.columns else torch.float32
        return (values if is_dense else torch.tensor(as_numpy(values))).to("cpu", dtype)

    @property
    def clamped(self) -> Tensor | None:
        """The neurons that are held while sampling, if any are."""
        return self.populations.clamped(Clamped.IN_SAMPLING).to(self.network.J.device) if self.classes else None

    def labels_of(self, x: Tensor) -> list[str]:
        names = list(self.classes)
        return [names[index] for index in x[:, self.label_neurons].argmax(1).tolist()]

    def _start(self, ids: range, seed: int, label: str | int | None) -> Chains:
        if label is not None and not self.classes:
            raise UserError("This model has no label neurons. Train on labelled data with network.labels=true.")
        if label is not None and str(label) not in self.classes:
            raise UserError(f"There is no label {label}. The model knows {listed(list(self.classes))}.")
        chains = Chains.fresh(self.network, ids, Noise(seed), self.dynamics)
        if self.classes:
            shares = [share if label is None else float(name == str(label)) for name, share in self.classes.items()]
            uniforms = torch.special.ndtr(Noise(seed).draw(Stream.LABEL, chains.ids, 1)[:, 0].cpu().double())
            drawn = torch.bucketize(uniforms, torch.tensor(shares, dtype=torch.float64).cumsum(0)[:-1])
            chains.x[:, self.label_neurons] = label_currents(drawn, len(shares)).to(chains.x)
        return chains.tempered(self.dynamics)
