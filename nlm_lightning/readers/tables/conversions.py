"""Between a table's values and their other forms: a plain array of numbers, and another table's numbering."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.column_kinds.number_column import RealColumn
from nlm_lightning.readers.column_kinds.word_column import CategoryColumn
from nlm_lightning.readers.examples import Columns, indexed_labels


def numeric_columns(columns: Columns) -> dict[int, Column]:
    """Returns the columns that a plain array has, by their position among all."""
    kinds = enumerate(columns.kinds or ())
    return {at: column for at, column in kinds if column.is_numeric and column.name != columns.label}


def as_array(values: Tensor, columns: Columns) -> Tensor:
    """Returns the numeric columns of rows that lie along the last axis."""
    if not (numeric := numeric_columns(columns)):
        raise UserError(
            "This table has no column of numbers for an array. Use sample_frame, or a .csv or .parquet file."
        )
    numbers = values[..., list(numeric)]
    for index, column in enumerate(numeric.values()):
        if not column.is_its_own_number:
            cells = numbers[..., index]
            cells.copy_(torch.from_numpy(column.as_numbers(cells.flatten().numpy())).view(cells.shape))
    return numbers


def from_array(numbers: Tensor, columns: Columns, labels: list[str] | None = None) -> Tensor:
    """The inverse of `as_array`. Other columns are empty, but for the label's if there are `labels`."""
    numeric = numeric_columns(columns)
    kinds = columns.kinds or []
    if numbers.ndim != 2 or numbers.shape[1] != len(numeric):
        raise UserError(
            f"The model takes rows of {len(numeric)} numbers, not an array of shape {tuple(numbers.shape)}."
        )
    values = numbers.double()
    if len(numeric) < len(kinds) or not all(column.is_its_own_number for column in kinds):
        values = torch.full((len(numbers), len(kinds)), torch.nan, dtype=torch.float64)
        for (at, column), cells in zip(numeric.items(), numbers.double().T, strict=True):
            values[:, at] = torch.from_numpy(column.from_numbers(cells.numpy()))
    if labels is not None and columns.label is not None:
        if len(labels) != len(numbers):
            raise UserError(f"There are {len(labels)} labels for {len(numbers)} examples.")
        values[:, columns.label_position] = torch.from_numpy(kinds[columns.label_position].parse(labels))
    return values


def with_label_column(columns: Columns, classes: list[str]) -> Columns:
    """Adds a last column, for labels that came beside an array or a frame."""
    label = CategoryColumn("label", classes)
    kinds = [*(columns.kinds or ()), label]
    return Columns([*columns.names, label.name], label.name, len(columns.names), kinds, columns.stand_ins)


def with_labels(numbers: Tensor, columns: Columns, labels: list[str]) -> tuple[Tensor, Columns]:
    """Returns rows of numbers with their label back among the columns, and those columns."""
    if not labels or columns.label is None:
        return numbers, columns
    indices, classes = indexed_labels(labels)
    at = columns.label_position
    kinds: list[Column] = [RealColumn(name, is_numeric=True) for name in columns.names]
    kinds.insert(at, CategoryColumn(columns.label, classes))
    values = torch.cat([numbers[:, :at], indices[:, None].double(), numbers[:, at:]], 1)
    return values, replace(columns, names=[column.name for column in kinds], kinds=kinds)


def in_columns(values: Tensor, theirs: Columns, ours: Columns) -> Tensor:
    """Converts rows between two tables with the same names. Each numbers its own categories and counts its own time."""
    if (theirs.kinds is None) != (ours.kinds is None):
        raise UserError("An ordered network reads a table by kinds of column, and a recurrent one by numbers alone.")
    if theirs.kinds == ours.kinds:
        return values
    values = values.clone()
    for cells, source, target in zip(values.numpy().T, theirs.kinds or (), ours.kinds or (), strict=True):
        if replace(source, pandas_type=None) != replace(target, pandas_type=None):
            distinct, places = np.unique(cells, return_inverse=True)
            cells[:] = target.parse(source.spell(distinct))[places]
    return values
