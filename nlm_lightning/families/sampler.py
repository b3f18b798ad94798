"""What a trained network of any family can be asked for."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import BLOCK, Codec
from nlm_lightning.config.schema import DynamicsConfig, SampleConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.errors import UserError, listed
from nlm_lightning.ram import require

LIKELIHOOD_DRAWS = 32
# The most frames that a film has after its first.
FRAMES = 60
# A chain's number is a 32-bit integer.
MOST_SAMPLES = 2**31 - 1


class SamplingSettings(NamedTuple):
    """A chain runs for `steps` from noise to a sample.

    With `field_gain`, a sample shows the neurons' field times that gain, in place of their noisy currents.
    A memory's recall leaves the Onsager term out of its first `warmup_steps`.
    """

    dynamics: Dynamics
    steps: int
    field_gain: float | None = None
    warmup_steps: int = 0

    @classmethod
    def of(cls, dynamics: DynamicsConfig, sample: SampleConfig, codec: Codec) -> "SamplingSettings":
        # A column's noise is part of the data, so a table's samples never show the field.
        field_gain = None if codec.columns else sample.field_gain
        return cls(Dynamics(**asdict(dynamics)), sample.steps, field_gain, sample.warmup_steps)


@dataclass(frozen=True)
class Conditions:
    """What samples must have: a `label`, and a value or a range in some `columns`.

    With `no_gaps`, no number is left empty. A recording runs for some `bins`, under a `stimulus` and on from a `start`.
    Those two are (trials, bins, channels), where one trial stands for all.
    """

    label: str | int | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    no_gaps: bool = False
    bins: int | None = None
    stimulus: Tensor | None = None
    start: Tensor | None = None


class Samples(NamedTuple):
    """Examples as the codec decodes them, and the class of each if the model has classes."""

    values: Tensor
    labels: list[str]

    @classmethod
    def gathered(cls, blocks: Iterable["Samples"], n: int, shape: tuple[int, ...]) -> "Samples":
        """Join blocks that have `n` samples in all. More than fit in memory are refused after the first block."""
        values = torch.empty(0, *shape)
        labels = []
        done = 0
        for block in blocks:
            if not done:
                remedy = "Ask for fewer, or write them to a .npy or .csv file with `nlm sample`."
                require(n * block.values[0].nbytes, f"Holding {n:,} samples", remedy)
                values = block.values.new_empty((n, *shape))
            values[done : done + len(block.values)] = block.values
            labels += block.labels
            done += len(block.values)
        return cls(values, labels)


class Restoration(NamedTuple):
    """`draws` has shape (draws, n, ...). `best` is their mean, and `spread` their standard deviation."""

    best: Tensor
    spread: Tensor
    draws: Tensor

    @classmethod
    def of_draws(cls, draws: Tensor, missing: Tensor) -> "Restoration":
        best = torch.where(missing, draws.mean(0), draws[0])
        spread = draws.std(0, correction=0) * missing
        return cls(best, spread, draws)


class Assessment(NamedTuple):
    """Each example's novelty, and if the model has classes, a row with the probability of each."""

    novelty: Tensor
    probabilities: Tensor | None = None


class Sampler(ABC):
    """A family has to write only `draw`. Whatever else it leaves out is refused with a message.

    The same numbers, seed and conditions always give the same samples. `classes` has each class's share.
    """

    how_to_get_classes = "Train on labelled data, with network.labels=true."

    def __init__(self, network: Network, codec: Codec, settings: SamplingSettings, classes: dict[str, float]) -> None:
        self.network = network
        self.codec = codec
        self.classes = classes
        self.dynamics = settings.dynamics
        self.steps = settings.steps
        self.field_gain = settings.field_gain
        self.warmup_steps = settings.warmup_steps

    @abstractmethod
    def draw(self, ids: range, seed: int, given: Conditions) -> Samples:
        """The samples with these numbers."""

    def blocks(self, ids: range, seed: int, given: Conditions) -> Iterator[Samples]:
        """The same samples in order, in blocks whose size does not grow with their number. No block is empty."""
        for first in range(0, len(ids), BLOCK):
            yield self.draw(ids[first : first + BLOCK], seed, given)

    def film(self, ids: range, seed: int, given: Conditions) -> Iterator[Tensor]:
        """The same samples at several moments while they form."""
        raise UserError("This model has no steps to show in a GIF. Write a .png or .npy file.")

    def fill(
        self, values: Tensor, missing: Tensor, draws: int, seed: int, labels: Sequence[str] | None = None
    ) -> Restoration:
        """The examples, with `draws` guesses for each value that is `missing`."""
        raise UserError("This model cannot fill in what is missing.")

    def denoise(self, values: Tensor, steps: int | None = None) -> Tensor:
        """The examples with less noise. Without `steps`, it chooses how long to take."""
        raise UserError("Nothing is missing, and this model does not denoise. Give a mask.")

    def log_likelihood(self, values: Tensor, draws: int = LIKELIHOOD_DRAWS, seed: int = 0) -> Tensor:
        """Of each example, in nats."""
        raise UserError("This model has no likelihood.")

    def assess(self, values: Tensor) -> Assessment:
        """How novel each example is, and its class. An example's result must not depend on the others."""
        return Assessment(-self.log_likelihood(values))

    def why_no_classes(self) -> str | None:
        """Why `assess` gives no probabilities, or `None` if it does."""
        return None if self.classes else f"This model has no classes. {self.how_to_get_classes}"

    def encode(self, values: Tensor) -> Tensor:
        """The state that `decode` turns back into each example."""
        if self.network.size != self.codec.size:
            raise UserError("This model cannot encode examples.")
        return self.codec.encode_all(values)

    @property
    def state_widths(self) -> list[int]:
        """How many columns `decode` takes: first as many as `encode` gives, then any shorter forms."""
        return [self.network.size, self.network.visible, self.codec.size]

    def energies(self, values: Tensor, ids: range) -> Tensor:
        """The energy of each example, for validation. `ids` number any chains that this takes."""
        return -self.log_likelihood(values).to(self.network.b)

    def refuse_conditions(self, given: Conditions) -> None:
        """For a `draw` that can meet none, and must not pass over them in silence."""
        if given.columns:
            raise UserError(f"This model cannot be given {listed(list(map(str, given.columns)))}. See --config table.")
        if given.label is not None:
            raise UserError("This model has no labels. Train a preset that has, such as best.")

    @torch.no_grad()
    def decode(self, x: Tensor) -> Tensor:
        """States of the network, or only their first currents, in the data's own shape and units."""
        if self.field_gain is not None and x.shape[1] == self.network.size:
            x = self.field_gain * self.network.field(x.to(self.network.b))
        return self.codec.decode(x[:, : self.codec.size].cpu())


def require_room_for_draws(draws: int, values: Tensor) -> None:
    require(3 * draws * values.nbytes, f"Keeping {draws} draws of {len(values):,} examples", "Lower --draws.")
