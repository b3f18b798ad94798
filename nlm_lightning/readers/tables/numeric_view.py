"""A view of a table that has only its numbers, with the label beside them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.column_kinds.base import Fitted
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.kinds import choose_kind
from nlm_lightning.readers.column_kinds.number_column import NumberColumn, RealColumn
from nlm_lightning.readers.column_kinds.numerals import is_number
from nlm_lightning.readers.column_kinds.units import MixedUnits
from nlm_lightning.readers.column_kinds.word_column import FlagColumn, WordColumn
from nlm_lightning.readers.examples import Columns, Examples, indexed_labels
from nlm_lightning.readers.tables.column_roles import given_label, is_named_like_an_id, label_candidates
from nlm_lightning.readers.tables.decimal_marks import choose_decimal
from nlm_lightning.readers.tables.distinct_cells import Source, read_source
from nlm_lightning.readers.tables.fitted_table import FittedTable, describe_remarks, describe_sheet_errors, fit_table
from nlm_lightning.readers.tables.named_columns import Table, read_cells
from nlm_lightning.readers.tables.workbooks import as_text


def read_numeric(path_or_frame: Path | Any, config: DataConfig, protect: bool = True) -> Examples:
    """Returns the numeric columns and the label of a file or a frame. A note names the other columns."""
    table = fit_table(path_or_frame, config, protect)
    source = table.source
    fitted, left_out = _readable_columns(table, given_label(config))
    candidates = _label_candidates(table, fitted) if config.label is None else []
    label = candidates[0] if len(candidates) == 1 else given_label(config)
    numeric = {}
    for name, column in fitted.items():
        if name == label:
            continue
        if reason := _reason_to_leave_out(column, is_given=name in table.given):
            left_out[name] = reason
        else:
            numeric[name] = column
    if not numeric:
        raise UserError(
            f"{source.name} has no column of numbers left. See data.keep, data.drop and data.delimiter, "
            "or use the preset table, which models every kind of column."
        )

    notes = [*source.notes, *_describe_left_out(left_out), *_describe_reading(source, numeric)]
    notes += table.identities.notes_on_numbers(source)
    values = _stacked(source, numeric)
    is_used = ~np.isnan(values).all(1)
    people = table.identities.people and table.identities.people.take(torch.from_numpy(is_used))
    if not is_used.all():
        notes.append(f"Skipped rows without a number: {listed([str(row) for row in source.rows[~is_used]])}.")
        values = values[is_used]
    if len(candidates) > 1:
        notes.append(f"Any of {listed(candidates)} could be the label, so none is. Choose one with data.label.")
    units = _units(numeric)
    if not label:
        columns = Columns(list(numeric))
        return Examples(torch.from_numpy(values), columns=columns, notes=notes, units=units, people=people)

    notes.append(f"The column {label} is the label (data.label).")
    cells = _as_written(source.columns[label], is_used)
    if blank := cells.count(""):
        notes.append(f"{blank:,} rows have no label, and form a class of their own.")
    labels, classes = indexed_labels(cells)
    position = [name for name in fitted if name in numeric or name == label].index(label)
    columns = Columns(list(numeric), label, position)
    return Examples(torch.from_numpy(values), labels, classes, columns, notes, units=units, people=people)


def read_numeric_like(path: Path, columns: Columns, config: DataConfig) -> tuple[Examples, Table]:
    """Returns every row of another table in a model's numeric columns, and its own cells under the same names."""
    source = _named_like(read_source(path, config, columns.names, keep_empty_rows=True), columns)
    decimal = config.decimal or choose_decimal([source.columns[name] for name in columns.names], source.delimiter)
    numeric = _fit_as_numbers(source, columns.names, decimal)
    notes = _describe_reading(source, numeric)
    examples = Examples(torch.from_numpy(_stacked(source, numeric)), columns=columns, notes=notes)
    table = source.table or read_cells(path, config).renamed(list(source.columns))
    return examples, replace(table, decimal=decimal)


def read_all_as_numbers(path: Path) -> Tensor:
    """Returns a table whose every cell is a number or empty, such as a mask."""
    source = read_source(path, DataConfig())
    return torch.from_numpy(_stacked(source, _fit_as_numbers(source, list(source.columns), None)))


def _readable_columns(table: FittedTable, label: str | None) -> tuple[dict[str, Fitted], dict[str, str]]:
    """Returns the columns in the table's order, and the reasons for those left out.

    A fault among plain numbers is an error. One among dates or measures only leaves their column out.
    """
    for name, error in table.unreadable.items():
        if name in table.given:
            raise error
    fitted = {}
    left_out = {}
    for name in table.source.columns:
        if name != label and _has_numbers_after_all(table, name):
            try:
                fitted[name] = table.fit(name, NumberColumn)
            except MixedUnits:
                left_out[name] = "several units"
        elif name in table.columns:
            fitted[name] = table.columns[name]
        elif name in table.unreadable:
            left_out[name] = "several units" if isinstance(table.unreadable[name], MixedUnits) else "unreadable cells"
        elif name in table.left_out:
            left_out[name] = table.left_out[name]
    return fitted, left_out


def _has_numbers_after_all(table: FittedTable, name: str) -> bool:
    """Whether most rows of a column that was not read as numbers have one.

    These are codes such as 00123, numbers that only look like dates, and numbers with faults among them.
    """
    cells = table.source.columns[name]
    if name in table.columns:
        is_open = name not in table.given and not table.columns[name].column.is_numeric
    elif name in table.left_out:
        is_open = choose_kind(cells) is WordColumn and not is_named_like_an_id(table.source, name)
    else:
        is_open = name in table.unreadable
    if not is_open or not cells.filled:
        return False
    rows_with_numbers = sum(rows for cell, rows in cells.filled.items() if is_number(cell))
    return 2 * rows_with_numbers >= sum(cells.filled.values())


def _label_candidates(table: FittedTable, fitted: Mapping[str, Fitted]) -> list[str]:
    eligible = {name: column for name, column in fitted.items() if _may_be_classes(column)}
    return label_candidates(eligible, table.given)


def _may_be_classes(fitted: Fitted) -> bool:
    """True and false are a measurement, whatever their name. A few remarks in an empty column are no classes."""
    column = fitted.column
    if isinstance(column, FlagColumn) and column.is_true_or_false:
        return False
    filled_rows = int(np.count_nonzero(~np.isnan(fitted.values)))
    return column.is_numeric or 2 * len(column.categories) <= filled_rows


def _reason_to_leave_out(fitted: Fitted, is_given: bool) -> str | None:
    column = fitted.column
    if np.isnan(fitted.values).all():
        return "empty"
    # Codes and dates that are written as numbers count as numbers, unless the user has said what they are.
    is_said_to_be_no_number = is_given and not isinstance(column, NumberColumn | FlagColumn)
    if is_said_to_be_no_number or not column.is_numeric:
        return f"a {column.kind}"
    return None


def _named_like(source: Source, columns: Columns) -> Source:
    absent = [name for name in columns.names if name not in source.columns]
    if not absent:
        return source
    if all(name.startswith("column_") for name in source.columns):  # Without a header, go by position.
        names = list(columns.names)
        if columns.label is not None and len(source.columns) == len(names) + 1:
            names.insert(columns.label_position, columns.label)
        if len(names) == len(source.columns):
            return source.renamed(names)
    raise UserError(f"{source.name} lacks the columns {listed(absent)}. Add them; their cells may be empty.")


def _fit_as_numbers(source: Source, names: list[str], decimal: str | None) -> dict[str, Fitted]:
    source.require_single_values(names)
    decimal = decimal or choose_decimal([source.columns[name] for name in names], source.delimiter)
    return {name: RealColumn.fit(source.columns[name], decimal) for name in names}


def _stacked(source: Source, numeric: Mapping[str, Fitted]) -> np.ndarray:
    """Returns rows of numbers. Equal tables get equal bits, and so the same fingerprint."""
    values = np.empty((len(source.rows), len(numeric)))
    for index, (name, fitted) in enumerate(numeric.items()):
        numbers = fitted.column.as_numbers(fitted.values)
        if isinstance(source.columns[name].distinct, np.ndarray):  # A frame's zeros and NaNs may have either sign.
            numbers = np.where(np.isnan(numbers), np.nan, numbers + 0.0)
        values[:, index] = numbers
    return values


def _as_written(cells: Cells, is_used: np.ndarray) -> list[str]:
    """Returns the label of each row. Later files name their classes by these very cells."""
    texts = cells.texts
    if isinstance(cells.distinct, np.ndarray):  # With empty cells, pandas makes 3.0 of the class 3.
        texts = ["" if np.isnan(number) else as_text(number) for number in cells.distinct.tolist()]
    return [texts[code] for code in cells.codes[is_used].tolist()]


def _describe_left_out(left_out: Mapping[str, str]) -> list[str]:
    if not left_out:
        return []
    names = listed([f"{name} ({why})" for name, why in left_out.items()])
    return [f"Left out the columns {names}. To use one as numbers, set data.kinds=NAME:real."]


def _units(numeric: Mapping[str, Fitted]) -> dict[str, str]:
    """Returns the unit of each column that has one."""
    units = {}
    for name, (column, _, _) in numeric.items():
        if isinstance(column, NumberColumn) and column.spelling and column.spelling.has_unit:
            units[name] = (column.spelling.prefix + column.spelling.suffix).strip()
    return units


def _describe_reading(source: Source, numeric: Mapping[str, Fitted]) -> list[str]:
    notes = describe_remarks(numeric.values()) + describe_sheet_errors(source.columns[name] for name in numeric)
    units = []
    for name, unit in _units(numeric).items():
        if not numeric[name].column.spelling.is_percentage:
            units.append(f"{name} ({unit})")
    if units:
        notes.append(f"Units are dropped, so every file for this model must have the same: {listed(units)}.")
    return notes
