"""A table as examples, with every column kept and given a kind."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.column_kinds.categories import UNKNOWN
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.kinds import KINDS, choose_kind
from nlm_lightning.readers.column_kinds.number_column import NumberColumn, WholeColumn
from nlm_lightning.readers.column_kinds.word_column import CategoryColumn, WordColumn
from nlm_lightning.readers.examples import Columns, Examples, indexed_labels
from nlm_lightning.readers.identities.finding import find_identities
from nlm_lightning.readers.tables.column_roles import given_label, label_candidates
from nlm_lightning.readers.tables.decimal_marks import choose_decimal
from nlm_lightning.readers.tables.distinct_cells import Source, read_source
from nlm_lightning.readers.tables.fitted_table import FittedTable, describe_remarks, describe_sheet_errors, fit_table
from nlm_lightning.readers.tables.frames import is_frame
from nlm_lightning.readers.tables.named_columns import Table, read_cells


def read_typed(path_or_frame: Path | Any, config: DataConfig, protect: bool = True) -> Examples:
    """Returns every column of a file or a frame. The label, if there is one, stays among them."""
    table = fit_table(path_or_frame, config, protect)
    if table.unreadable:
        raise next(iter(table.unreadable.values()))
    if not table.columns:
        left_out = table.left_out | dict.fromkeys(table.identities.withheld, "an identifier")
        reasons = [f"{name} is {why}" for name, why in left_out.items()] or ["see data.keep and data.drop"]
        raise UserError(
            f"No column of {table.source.name} is left: {listed(reasons)}. data.kinds=NAME:KIND keeps a column."
        )
    fitted = dict(table.columns)
    label = _choose_label(table) if config.label is None else given_label(config)
    if label and isinstance(fitted[label].column, WholeColumn):
        fitted[label] = table.fit(label, WordColumn)
    names = list(fitted)
    kinds = [fitted[name].column for name in names]

    notes = [*table.source.notes, describe_kinds(kinds), *_describe_left_out(table)]
    notes += table.identities.notes()
    notes += describe_remarks(fitted.values())
    notes += describe_sheet_errors(table.source.columns[name] for name in names)
    if label:
        notes.append(f"The column {label} is the label (data.label).")
    columns = Columns(names, label, names.index(label) if label else 0, kinds)
    examples = _examples([fitted[name].values for name in names], columns, table.source, notes)
    columns = replace(columns, stand_ins=table.identities.stand_ins(table.source, names))
    examples = replace(examples, columns=columns, people=table.identities.people)
    examples = _without_empty_rows(examples, table.source)
    if not label:
        return examples
    cells = fitted[label].column.spell(examples.values[:, columns.label_position].numpy())
    labels, classes = indexed_labels(cells)
    return replace(examples, labels=labels, classes=classes)


def read_like(
    source: Path | Any,
    columns: Columns,
    config: DataConfig,
    keep_empty_rows: bool = False,
    may_lack: bool = False,
    needs_label: bool = True,
) -> tuple[Examples, Table | None]:
    """Returns another table in a model's columns, and for a file also its own cells, under the same names."""
    assert columns.kinds is not None
    found = read_source(source, config, columns.names, keep_empty_rows)
    if not found.has_header and len(found.columns) == len(columns.names):
        found = found.renamed(columns.names)
    if not found.has_header and len(found.columns) == len(columns.sample_names):
        found = found.renamed(columns.sample_names)
    needed = columns.names
    if not needs_label:
        needed = [name for name in columns.names if name != columns.label]
    if not found.has_header and len(found.columns) == len(needed):
        found = found.renamed(needed)
    absent = _absent_columns(found, needed, may_lack)
    present = [column for column in columns.kinds if column.name in found.columns]

    decimal = _decimal_like(found, present, config)
    values = {column.name: column.values_of(found.columns[column.name], decimal) for column in present}
    notes = found.notes + describe_sheet_errors(found.columns[name] for name in values)
    notes += _describe_unseen(present, found.columns, values)
    if absent:
        notes.append(f"Columns that {found.name} lacks are empty: {listed(absent)}.")
    empty = np.full(len(found.rows), math.nan)
    examples = _examples([values.get(name, empty) for name in columns.names], columns, found, notes)
    if not keep_empty_rows:
        examples = replace(examples, people=find_identities(found.columns, columns.identifiers).people)
        examples = _without_empty_rows(examples, found)
    if is_frame(source):
        return examples, None

    assert examples.row_numbers is not None
    table = found.table or read_cells(Path(source), config).renamed(list(found.columns))
    return examples, replace(table, decimal=decimal).only_rows(examples.row_numbers.tolist())


def describe_kinds(columns: list[Column]) -> str:
    """Returns the note that lists the columns of each kind."""
    most = 30 if len(columns) <= 60 else 6
    groups = []
    for kind in KINDS:
        if names := [_with_size(column) for column in columns if column.kind == kind]:
            groups.append(f"{kind}: {listed(names, most)}")
    return f"Kinds of column (data.kinds): {'; '.join(groups)}."


def _with_size(column: Column) -> str:
    return f"{column.name} ({len(column.categories):,})" if isinstance(column, CategoryColumn) else column.name


def _choose_label(table: FittedTable) -> str | None:
    """Returns the only candidate, if there are numbers beside it."""
    candidates = label_candidates(table.columns, table.given)
    has_numbers = any(fitted.column.is_numeric for name, fitted in table.columns.items() if name not in candidates)
    return candidates[0] if len(candidates) == 1 and has_numbers else None


def _describe_left_out(table: FittedTable) -> list[str]:
    if not table.left_out:
        return []
    note = f"Left out the columns {listed([f'{name} ({why})' for name, why in table.left_out.items()])}."
    for name in table.left_out:
        cells = table.source.columns[name]
        if not cells.is_nested:
            kind = "whole" if choose_kind(cells) is NumberColumn else "category"
            return [f"{note} To keep one, give its kind: data.kinds={name}:{kind}."]
    return [note]


def _absent_columns(found: Source, names: list[str], may_lack: bool) -> list[str]:
    """Returns the model's columns that a table lacks, and refuses a table that cannot be used."""
    absent = [name for name in names if name not in found.columns]
    if absent and not found.has_header:
        problem = f"has no header and {len(found.columns)} columns, where the model has {len(names)}"
        raise UserError(f"{found.name} {problem}. Add a header with the names {listed(names)}.")
    if absent and (not may_lack or len(absent) == len(names)):
        raise UserError(f"{found.name} lacks the columns {listed(absent)}. Add them; their cells may be empty.")
    found.require_single_values(names)
    return absent


def _decimal_like(found: Source, columns: list[Column], config: DataConfig) -> str:
    numbers = [column for column in columns if isinstance(column, NumberColumn) and column.spelling]
    trained = "comma" if any(column.spelling.decimal == "comma" for column in numbers) else "point"
    cells = [found.columns[column.name] for column in numbers]
    # The settings may be those of the training file, so they only settle what this one leaves open.
    return choose_decimal(cells, found.delimiter, otherwise=config.decimal or trained)


def _describe_unseen(
    columns: list[Column], cells_by_name: Mapping[str, Cells], values: Mapping[str, np.ndarray]
) -> list[str]:
    unseen = []
    for column in columns:
        is_unseen = values[column.name] == UNKNOWN
        if isinstance(column, WordColumn) and is_unseen.any():
            cells = cells_by_name[column.name]
            words = [cells.texts[code] for code in np.unique(cells.codes[is_unseen])]
            unseen.append(f"{column.name} ({listed(words, 3)}; {is_unseen.sum():,} of the rows)")
    return [f"Categories that the model has not seen: {listed(unseen)}."] if unseen else []


def _examples(by_column: list[np.ndarray], columns: Columns, source: Source, notes: list[str]) -> Examples:
    values = torch.from_numpy(np.stack(by_column, axis=1))
    return Examples(values, columns=columns, notes=notes, row_numbers=torch.from_numpy(source.rows))


def _without_empty_rows(examples: Examples, source: Source) -> Examples:
    assert examples.columns
    is_empty = examples.values.isnan().all(1)
    if not is_empty.any():
        return examples
    if is_empty.all():
        raise UserError(f"Every cell of {listed(examples.columns.names)} in {source.name} is empty.")
    skipped = [str(row) for row in source.rows[is_empty.numpy()]]
    notes = [*examples.notes, f"Skipped rows without a value: {listed(skipped)}."]
    return replace(examples.take(~is_empty), notes=notes)
