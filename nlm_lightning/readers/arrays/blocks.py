"""Going through a large array a block at a time, so that it is never held twice or in a needlessly wide type."""

import math
import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from nlm_lightning.ram import require

VALUES_PER_BLOCK = 1 << 22
# Above this, bytes would be taken for the shades of an 8-bit picture.
LARGEST_SMALL_COUNT = 16


def block_length(shape: tuple[int, ...]) -> int:
    """How many examples of an array of this shape go into one block."""
    return max(1, VALUES_PER_BLOCK // max(1, math.prod(shape[1:])))


def blocks(array: np.ndarray) -> Iterator[np.ndarray]:
    """Views of the array, a block of examples at a time."""
    length = block_length(array.shape)
    for first in range(0, len(array), length):
        yield array[first : first + length]
        release_pages(array)


def release_pages(array: np.ndarray) -> None:
    """If the array is a view of a read-only file, let go of what has been read, which counts as our memory."""
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    if isinstance(owner, np.memmap) and owner.mode == "r" and isinstance(owner.base, mmap.mmap):
        owner.base.madvise(mmap.MADV_DONTNEED)


def are_small_counts(values: np.ndarray) -> bool:
    """Whether all values are whole numbers from 0 to `LARGEST_SMALL_COUNT`."""
    if values.dtype.kind not in "biuf":
        return False
    if not 0 <= values.min(initial=0) <= values.max(initial=0) <= LARGEST_SMALL_COUNT:
        return False
    return values.dtype.kind != "f" or bool((values == values.round()).all())


def compact_copy(source: Any, name: str, chunk_length: int = 1) -> np.ndarray:
    """A copy of an array or an HDF5 dataset: in bytes if it holds only small counts, as spikes saved in doubles do."""
    size = math.prod(source.shape)
    remedy = "Save a part of it."
    length = chunk_length * math.ceil(block_length(source.shape) / chunk_length)  # No chunk is unpacked twice.
    in_a_block = min(size, length * math.prod(source.shape[1:]))
    require(size + 2 * in_a_block * source.dtype.itemsize, f"Reading {name}", remedy)
    copy = np.empty(source.shape, np.uint8)
    for first in range(0, len(copy), length):
        block = source[first : first + length]
        if copy.dtype != block.dtype and not are_small_counts(block):
            require(size * block.dtype.itemsize, f"Reading {name}", remedy)
            widened = np.empty(source.shape, block.dtype)
            widened[:first] = copy[:first]
            copy = widened
        copy[first : first + length] = block
    return copy
