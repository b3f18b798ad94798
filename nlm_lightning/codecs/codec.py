"""What every codec does: turn examples into currents and back. The network never knows what they mean."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from nlm_lightning.core.populations import InputPopulation
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.errors import UserError, listed
from nlm_lightning.ram import rows_at_once
from nlm_lightning.readers.arrays.python_objects import as_numpy
from nlm_lightning.readers.examples import Columns, Examples
from nlm_lightning.readers.tables.conversions import in_columns
from nlm_lightning.readers.tables.frames import is_frame

BLOCK = 4096
PIXEL_TOLERANCE = 1e-3

# From the numbers of some examples to the rates of the input neurons, in a row for each. `None` if there are none.
Inputs = Callable[[Tensor], Tensor | None]


def no_inputs(examples: Tensor) -> None:
    return None


class Codec(nn.Module):
    """`shape` is one example's, and `size` the number of neurons that stand for it. A table has `columns`."""

    kind: str
    shape: tuple[int, ...]
    size: int
    columns: Columns | None = None
    # Whether an example is a whole row, with its categories, dates and label, of which an array holds only a part.
    keeps_all_columns = False
    # Where the heavy work is done. Examples and currents are always given back on the CPU.
    device = torch.device("cpu")

    def encode(self, values: Tensor) -> Tensor:
        raise NotImplementedError

    def decode(self, currents: Tensor) -> Tensor:
        raise NotImplementedError

    def arguments(self) -> dict[str, Any]:
        """What the constructor needs to make this codec again, as JSON."""
        raise NotImplementedError

    def features(self, values: Tensor) -> Tensor:
        """Examples as vectors whose Euclidean distance says how alike they are."""
        return values.flatten(1)

    def misfit(self, values: Tensor, currents: Tensor) -> Tensor:
        """What each example adds to its novelty, in nats, for the part of it that its `currents` cannot express."""
        return torch.zeros(len(values))

    def points(self, values: Tensor) -> Tensor:
        """The `features` on the codec's device, ready for a search for neighbours."""
        return self.features(values).to(self.device)

    def on(self, device: torch.device) -> Self:
        """The same codec, doing its heavy work on `device`."""
        if device == self.device:
            return self
        moved = self._copy_for(device)
        moved.device = device
        return moved

    def _copy_for(self, device: torch.device) -> Self:
        return copy.copy(self)

    def class_shares(self) -> dict[str, float]:
        """Each class's share, if the label is among the values that the codec encodes."""
        return {}

    def is_same_as(self, other: "Codec") -> bool:
        if (self.kind, self.arguments()) != (other.kind, other.arguments()):
            return False
        theirs = other.state_dict()
        return all(
            torch.allclose(part.cpu(), theirs[name].cpu(), rtol=0, atol=0, equal_nan=True)
            for name, part in self.state_dict().items()
        )

    @torch.no_grad()
    def encode_all(self, values: Tensor, spare_columns: int = 0) -> Tensor:
        """`encode` in blocks of bounded memory."""
        currents = torch.empty(len(values), self.size + spare_columns)
        length = rows_at_once(self.size, BLOCK)
        for first in range(0, len(values), length):
            currents[first : first + length, : self.size] = self.encode(values[first : first + length])
        return currents

    def encode_examples(self, examples: Examples, spare_columns: int = 0) -> Tensor:
        """What the neurons are clamped to, for examples that may have been read for another model."""
        return self.encode_all(self.conforming_examples(examples).values, spare_columns)

    def conforming_examples(self, examples: Examples) -> Examples:
        """The examples with values that `encode` takes. Another kind of example is refused."""
        if examples.timeline is not None:
            raise UserError("The machine has learned examples one by one, but this data is a recording in time.")
        return replace(examples, values=self.conforming(examples.values, examples.columns), columns=self.columns)

    def require_separate_examples(self) -> None:
        """Raise `UserError` if an example means nothing without those before it."""

    # Inputs

    @property
    def input_populations(self) -> list[InputPopulation]:
        """The neurons that tell the network about an example, and that it does not model."""
        return []

    def inputs_of(self, examples: Examples) -> Inputs:
        return no_inputs

    # What users give and get

    def as_array(self, values: Tensor) -> Tensor:
        """Decoded examples, as `Model.sample` gives them."""
        return values

    def as_table(self, values: Tensor, labels: list[str]) -> tuple[Tensor, Columns]:
        """Decoded rows, with the label among their columns."""
        raise NotImplementedError

    def as_tensor(self, given: Any) -> Tensor:
        """The user's array on the CPU, and of the type that samples have."""
        if is_frame(given) and self.columns:
            raise UserError("This model takes an array of its numeric columns, not a DataFrame. Pass to_numpy().")
        is_dense = isinstance(given, Tensor) and given.layout == torch.strided
        values: Tensor = given if is_dense else torch.tensor(as_numpy(given))
        return values.to("cpu", torch.float64 if self.columns else torch.float32)

    def whole_examples(self, given: Any) -> Tensor:
        """The user's examples, as `encode` takes them."""
        return self.conforming(self.as_tensor(given), self.columns)

    def conforming(self, values: Tensor, columns: Columns | None) -> Tensor:
        """Examples that were read for another model, as `encode` takes them. Another kind of example is refused."""
        if _names(columns) != _names(self.columns):
            raise UserError(f"The machine has learned {_what(self.columns)}, but this data has {_what(columns)}.")
        if values.shape[1:] != self.shape:
            raise UserError(f"The machine has learned examples of shape {self.shape}, not {tuple(values.shape[1:])}.")
        if columns and self.columns:
            return in_columns(values, columns, self.columns)
        if not -PIXEL_TOLERANCE <= float(values.min()) <= float(values.max()) <= 1 + PIXEL_TOLERANCE:
            raise UserError(
                "Images must run from 0 to 1. Leave out any normalisation, or wrap them in ArrayDataModule."
            )
        return values


class ReadoutCodec(Codec):
    """In place of currents, `encode` gives a code for each group of `readouts`, and `decode` takes a position."""

    readouts: Readouts

    def locate(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each example's codes; the log of its share of those with these codes; and the groups with unseen values."""
        raise NotImplementedError

    def positions(self, values: Tensor) -> Tensor:
        """What `decode` turns back into these examples."""
        return self.encode(values)

    def encode(self, values: Tensor) -> Tensor:
        return self.locate(values)[0].contiguous()

    def encode_all(self, values: Tensor, spare_columns: int = 0) -> Tensor:
        return self.encode(values)


def _names(columns: Columns | None) -> list[str]:
    return columns.names if columns else []


def _what(columns: Columns | None) -> str:
    return f"the columns {listed(columns.names)}" if columns else "images"
