"""An array in a file that may hold several, and what to say when such a file cannot be read."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.readers import corrections
from nlm_lightning.readers.arrays.packing import Packing


class StoredArray(NamedTuple):
    """An array that is known from its header, and not read until it is chosen.

    A MATLAB cell array also has `read_cells`, which gives an array of the arrays in its cells.
    `read` gives the numbers as they are stored, until `unpacked` has applied their `packing`.
    """

    shape: tuple[int, ...]
    is_numeric: bool
    read: Callable[[], np.ndarray]
    read_cells: Callable[[], np.ndarray] | None = None
    packing: Packing | None = None
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """Whether at most one axis is longer than 1. MATLAB gives even a list two axes."""
        return sum(side > 1 for side in self.shape) <= 1


def already_read(array: np.ndarray) -> StoredArray:
    return StoredArray(array.shape, array.dtype.kind in "biufc", lambda: array)


def unpacked(array: StoredArray, name: str, config: DataConfig) -> StoredArray:
    """The array with the values that its file says its numbers mean, and a note on that."""
    packing = array.packing
    if packing is None or not config.unpack or not corrections.are_on():
        return array
    notes = (packing.describe(name), *array.notes)
    return array._replace(read=lambda: packing.unpack(array.read(), name), packing=None, notes=notes)


def as_cells(arrays: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    """An array of this shape that has one of the arrays in each cell, even if they could be stacked."""
    cells = np.empty(len(arrays), object)
    for index, array in enumerate(arrays):
        cells[index] = array
    return cells.reshape(shape)


def unusable(message: str) -> StoredArray:
    """A stand-in for what is not an array. It raises `message` only if it is chosen and read."""

    def refuse() -> np.ndarray:
        raise UserError(message)

    return StoredArray((), False, refuse)


@contextlib.contextmanager
def reading(path: Path, format_name: str, remedy: str) -> Iterator[None]:
    """Turn any error in the block into a `UserError`. Other libraries' parsers raise all kinds for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except UserError:
        raise
    except MemoryError as error:
        raise UserError(f"{path} is damaged, or too large for the memory. Save a part of it.") from error
    except Exception as error:
        raise UserError(f"Cannot read {path} as {format_name} ({short_reason(error)}). {remedy}") from error


def short_reason(error: Exception) -> str:
    """The start of a parser's message. Parsers give none when a file ends too soon."""
    lines = str(error).splitlines()
    return lines[0][:100] if lines else "cut short"
