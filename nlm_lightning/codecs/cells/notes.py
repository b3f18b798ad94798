"""What a user should know about how the columns of a table will be modelled."""

import numpy as np

from nlm_lightning.codecs.cells.categories import MOST_CODES
from nlm_lightning.codecs.cells.one_hot import describe_one_hots, find_one_hots
from nlm_lightning.codecs.cells.resolution import strays
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.examples import Examples


def describe_cells(train: Examples, held_out: Examples) -> list[str]:
    """Returns notes on the empty cells, constant columns, rare categories and strays of a table with kinds."""
    assert train.columns and train.columns.kinds
    constant = _describe_constant(train)
    pooled = []
    far = []
    for index, column in enumerate(train.columns.kinds):
        if len(column.categories) > MOST_CODES:
            cells = train.values[:, index].numpy()
            count = len(np.unique(cells[cells >= 0]))
            if count > MOST_CODES:
                pooled.append(f"{column.name} ({count - MOST_CODES + 1:,} of {count:,})")
        if column.has_axis:
            far += _strays(column, index, train, held_out)
    return [
        *_note("Empty cells, which samples have as often", _columns_with_gaps(train)),
        *constant,
        *describe_one_hots(find_one_hots(train.values.numpy(), train.columns.kinds), train.columns.names),
        *_note("Categories too many for a neuron each, of which the rarest share one", pooled),
        *_note("Far from all other values, so taken as the nearest of those", far),
    ]


def describe_numbers(train: Examples) -> list[str]:
    """Returns notes on the range, the empty cells and the constant columns of a table of numbers."""
    lowest, highest = train.extremes
    return [
        f"Values run from {float(lowest.min()):g} to {float(highest.max()):g}; each column is standardised.",
        *_note("Empty cells, which the network infers as it learns", _columns_with_gaps(train)),
        *_describe_constant(train),
    ]


def _note(opening: str, names: list[str]) -> list[str]:
    return [f"{opening}: {listed(names)}."] if names else []


def _columns_with_gaps(train: Examples) -> list[str]:
    assert train.columns
    if not train.has_gaps:
        return []
    gaps = np.isnan(train.values.numpy()).sum(0).tolist()
    return [f"{name} ({count:,})" for name, count in zip(train.columns.names, gaps, strict=True) if count]


def _describe_constant(train: Examples) -> list[str]:
    assert train.columns
    lowest, highest = train.extremes
    varying = (lowest < highest).tolist()
    if not any(varying):
        raise UserError("No column varies among the rows to train on, so there is nothing to learn. Give more rows.")
    constant = [name for name, varies in zip(train.columns.names, varying, strict=True) if not varies]
    return _note("Constant columns, which samples repeat", constant)


def _strays(column: Column, index: int, train: Examples, held_out: Examples) -> list[str]:
    cells = np.append(train.values[:, index].numpy(), held_out.values[:, index].numpy())
    rows = np.concatenate([np.asarray(train.row_numbers), np.asarray(held_out.row_numbers)])
    return [f"{column.name} in row {rows[at]} ({column.spell_one(cells[at])})" for at in np.flatnonzero(strays(cells))]
