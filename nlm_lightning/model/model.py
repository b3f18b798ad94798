"""A trained model of any family: a network, its codec, and the settings that it is sampled with."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.frames import as_frame
from nlm_lightning.compat.released_names import ReleasedModelNames
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.sampling import Tick
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.errors import UserError
from nlm_lightning.families.family import Family, Studies
from nlm_lightning.families.recurrent.chains import chains_of
from nlm_lightning.families.registry import PAPERS_FAMILY, studies_of
from nlm_lightning.families.sampler import (
    LIKELIHOOD_DRAWS,
    MOST_SAMPLES,
    Conditions,
    Sampler,
    Samples,
    SamplingSettings,
)
from nlm_lightning.model import uses
from nlm_lightning.model.description import Description
from nlm_lightning.model.history import History
from nlm_lightning.model.model_file import write_model
from nlm_lightning.model.recordings import in_time
from nlm_lightning.model.save_target import check_save_target
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.identifying_columns import with_stand_ins

if TYPE_CHECKING:
    import pandas

IMAGES_SHOWN = 36
ROWS_SHOWN = 500


@dataclass(frozen=True)
class Model(ReleasedModelNames):
    """It checks what the user asks for, has its family's `sampler` do the work, and puts the result in the data's form.

    The fields after `codec`, but for `family`, are those of `SamplingSettings` and `History`.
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
    family: Family = PAPERS_FAMILY
    other_fingerprints: dict[str, str] | None = field(default=None, repr=False)

    @property
    def sampler(self) -> Sampler:
        return self.family.sampler(self.network, self.codec, self.sampling, self.classes)

    @property
    def studies(self) -> Studies:
        """What `analyze` can do with this model, by name."""
        return studies_of(self.family, self.codec)

    def to(self, device: torch.device | str) -> "Model":
        """The model doing its work on `device`. Samples still come back on the CPU."""
        network = self.network.to(device)
        return replace(self, network=network, codec=self.codec.on(network.b.device))

    def with_steps(self, steps: int | None) -> "Model":
        """The model with that many steps from noise to a sample. `None` keeps its own."""
        return self if steps is None else replace(self, steps=steps)

    # Sampling

    def sample(
        self,
        n: int,
        seed: int = 0,
        *,
        steps: int | None = None,
        label: str | int | None = None,
        bins: int | None = None,
        inputs: Any = None,
        start: Any = None,
    ) -> Tensor:
        """`n` fresh samples, in the data's own shape and units. Of a table they have the numeric columns.

        If the model has classes, each sample is of the class `label`, or else of one that is drawn by its share.
        A recording's sample is a trial of `bins` × neurons. It has the stimulus `inputs`, and goes on from `start`.
        """
        given = in_time(Conditions(label, no_gaps=True), self.codec, self.data_settings, bins, inputs, start)
        return self.codec.as_array(self.sample_given(n, seed, steps, given).values)

    def sample_with_labels(
        self, n: int, seed: int = 0, *, steps: int | None = None, label: str | int | None = None
    ) -> tuple[Tensor, list[str]]:
        """Samples, and the class of each if the model has classes."""
        values, labels = self.sample_given(n, seed, steps, Conditions(label, no_gaps=True))
        return self.codec.as_array(values), labels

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
        """Rows with the label and the stand-ins for identifiers among their columns."""
        if self.codec.columns is None:
            raise UserError("This model draws images, not the rows of a table. Use its sample method.")
        values, labels = self.sample_given(n, seed, steps, Conditions(label, given or {}))
        return with_stand_ins(*self.codec.as_table(values, labels), seed)

    def sample_given(self, n: int, seed: int, steps: int | None, given: Conditions) -> Samples:
        """The first `n` samples that meet the conditions, as the codec decodes them."""
        _check_request(n, steps)
        return self.with_steps(steps).sampler.draw(range(n), seed, given)

    def sample_blocks(self, n: int, seed: int, steps: int | None, given: Conditions) -> Iterator[Samples]:
        """What `sample_given` returns, a block at a time."""
        _check_request(n, steps)
        return self.with_steps(steps).sampler.blocks(range(n), seed, given)

    def draw(self, ids: range, steps: int | None = None, seed: int = 0, label: str | int | None = None) -> Samples:
        """The samples with these numbers, as the codec decodes them. A table's rows may have gaps."""
        return self.with_steps(steps).sampler.draw(ids, seed, Conditions(label))

    def draw_array(self, ids: range) -> Tensor:
        """What `sample` gives for these numbers."""
        return self.codec.as_array(self.sampler.draw(ids, 0, Conditions(no_gaps=True)).values)

    def evolve(
        self,
        ids: range,
        stops: Sequence[int],
        seed: int = 0,
        label: str | int | None = None,
        tick: Tick | None = None,
        hold_labels: bool = True,
    ) -> Iterator[Chains]:
        """Start a recurrent network's numbered chains from noise, and yield them after each step count in `stops`."""
        return chains_of(self.sampler).evolve(ids, stops, seed, label, tick, hold_labels)

    # Working on given examples, which may be a tensor, an array, a DataFrame, a Dataset or a path

    def encode(self, examples: Any) -> Tensor:
        """The network's state for each example, in a row. `decode` is the way back."""
        return uses.encode(self, uses.read(self, examples))

    def decode(self, x: Any) -> Any:
        """States of the network as examples, in the form of `sample`. A table with text gives a DataFrame."""
        return uses.decode(self, x)

    def classify(self, examples: Any) -> Tensor:
        """The probability of each of `classes`, in a row for each example."""
        return uses.classify(self, examples)

    def novelty(self, examples: Any) -> Tensor:
        """A number for each example, which is higher the less it is like the training data."""
        return uses.assess(self, uses.read(self, examples)).novelty

    def log_likelihood(self, rows: Any, draws: int = LIKELIHOOD_DRAWS, seed: int = 0) -> Tensor:
        """Of each row of a DataFrame, or each example in an array like those of `sample`, in nats. Low ones are odd."""
        return self.sampler.log_likelihood(self.codec.whole_examples(rows), draws, seed)

    def _repr_png_(self) -> bytes:
        """In a notebook, a model shows its first samples."""
        from nlm_lightning.plots import pictures, samples  # Brings matplotlib, which is slow to import.

        count = ROWS_SHOWN if self.codec.columns and not self.network.inputs else IMAGES_SHOWN
        return pictures.png(samples.sample_picture(self.draw(range(count)).values, self.codec, side=350))

    # Saving

    def save(self, path: str | Path) -> None:
        """Write one `.safetensors` file, which `load` and the verbs open."""
        check_save_target(Path(path).expanduser(), self.data_settings)
        write_model(Path(path).expanduser(), self.network, self.description)

    @property
    def sampling(self) -> SamplingSettings:
        return SamplingSettings(self.dynamics, self.steps, self.field_gain, self.warmup_steps)

    @property
    def history(self) -> History:
        label_neurons = {} if self.codec.keeps_all_columns else self.classes
        return History(
            self.age,
            label_neurons,
            self.data_fingerprint,
            self.value_range,
            self.data_settings,
            self.other_fingerprints,
        )

    @property
    def description(self) -> Description:
        net = self.network
        synapses = None if isinstance(net.synapses, Dense) else net.synapses
        return Description(
            self.family,
            self.codec,
            self.sampling,
            self.history,
            net.hidden,
            net.self_couplings,
            net.activation,
            synapses,
        )

    @classmethod
    def described(cls, network: Network, description: Description) -> "Model":
        """The inverse of `description`."""
        codec = description.codec
        history = description.history
        if network.visible != description.family.visible_neurons(codec, len(history.classes)):
            raise ValueError("its network and its codec differ in size")
        history = history._replace(classes=history.classes or codec.class_shares())
        codec = codec.on(network.b.device)
        return cls(network, codec, family=description.family, **description.sampling._asdict(), **history._asdict())


def _check_request(n: int, steps: int | None) -> None:
    if n < 1:
        raise UserError(f"Cannot draw {n} samples.")
    if n > MOST_SAMPLES:
        raise UserError(f"One seed gives at most {MOST_SAMPLES:,} samples. Ask for fewer, with different seeds.")
    if steps is not None and steps < 0:
        raise UserError(f"Cannot draw samples in {steps} steps.")
