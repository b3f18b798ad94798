"""Arrays of nothing but −1 and 1: telling spins from black-and-white pictures, and their columns."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nlm_lightning.readers.arrays.blocks import block_length, blocks
from nlm_lightning.readers.arrays.recordings import vertical_neighbours_agree
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.column_kinds.word_column import FlagColumn
from nlm_lightning.readers.examples import Columns

SPINS = ["-1", "1"]
# In pictures of things, the pixels' means differ by at least this standard deviation. A lattice's sites are alike.
LEAST_UNEVENNESS = 0.15


def holds_spins(array: np.ndarray) -> bool:
    """Whether every value is −1 or 1, and both occur. Gaps are passed over."""
    if array.dtype.kind not in "if":
        return False
    has_down = False
    has_up = False
    for block in blocks(array):
        if not ((np.abs(block) == 1) | np.isnan(block)).all():
            return False
        has_down |= bool((block == -1).any())
        has_up |= bool((block == 1).any())
    return has_down and has_up


def spins_or_pictures(array: np.ndarray) -> tuple[bool, list[str]]:
    """Whether a stack of lattices, or rows whose length is a square, are spins; and a note."""
    if array.ndim == 4:
        return True, ["The values are −1 and 1, and each lattice is read as a row of spins."]
    side = math.isqrt(array.shape[1])
    stack = array if array.ndim == 3 else array.reshape(len(array), side, side)
    pictures = f"{stack.shape[1]} × {stack.shape[2]} pictures"
    if vertical_neighbours_agree(stack) and _is_uneven(stack):
        return False, [f"The values are −1 and 1, and look like {pictures}. If they are spins, set data.kind=table."]
    return True, [f"The values are −1 and 1, and are read as rows of spins. For {pictures}, set data.kind=images."]


def _is_uneven(stack: np.ndarray) -> bool:
    """Whether some places are brighter than others, by more than chance."""
    stride = math.ceil(len(stack) / block_length(stack.shape))
    subset = np.nan_to_num(stack[::stride].astype(np.float32))
    by_chance = subset.var(0).mean() / len(subset)
    return bool(subset.mean(0).var() - by_chance > LEAST_UNEVENNESS**2)


def as_flags(columns: Columns, given: Collection[str]) -> Columns:
    """The columns of an array of spins, each with its two values. Those whose kind was `given` keep it."""

    def as_flag(column: Column) -> Column:
        return FlagColumn(column.name, list(SPINS), is_numeric=True, pandas_type=column.pandas_type)

    kinds = [column if column.name in given else as_flag(column) for column in columns.kinds or ()]
    return replace(columns, kinds=kinds)
