"""A table's cells as text, by column name."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.readers.column_kinds.pandas_types import cell_text
from nlm_lightning.readers.tables.arrow_files import is_arrow_file
from nlm_lightning.readers.tables.cells import read_sheet
from nlm_lightning.readers.tables.frames import is_frame, name_of, read_frame
from nlm_lightning.readers.tables.header_and_body import Layout
from nlm_lightning.readers.tables.layout import find_layout
from nlm_lightning.readers.tables.rows import Row, Sheet
from nlm_lightning.readers.tables.workbooks import as_text


@dataclass(frozen=True)
class Table:
    """Cells as text, by column name. `rows` are their row numbers in the file.

    `decimal` is the mark that its numbers were read with, and `day_first` is what the user said about its dates.
    """

    path: Path
    columns: dict[str, list[str]]
    unnamed: set[str]
    rows: list[int]
    delimiter: str | None
    notes: list[str]
    has_header: bool = True
    decimal: str = "point"
    day_first: bool | None = None

    def renamed(self, names: list[str]) -> "Table":
        return replace(self, columns=dict(zip(names, self.columns.values(), strict=True)))

    def only_rows(self, rows: list[int]) -> "Table":
        """Returns the rows that have these numbers in the file."""
        positions = {number: at for at, number in enumerate(self.rows)}
        kept = [positions[number] for number in rows]
        columns = {name: [cells[at] for at in kept] for name, cells in self.columns.items()}
        return replace(self, columns=columns, rows=rows)


def read_cells(
    source: Path | Any, config: DataConfig, keep_empty_rows: bool = False, expected: Sequence[str] = ()
) -> Table:
    """Reads a file or a frame. In a file, a row with the `expected` names is the header."""
    if is_frame(source) or is_arrow_file(source):
        return _frame_cells(source)
    sheet = read_sheet(source, config)
    filled = [row for row in sheet.rows if any(row.cells)]
    layout = find_layout(filled, config.header, source, expected, config.header_rows)
    if keep_empty_rows:
        layout = _with_empty_rows(layout, sheet)
    return table_of(source, sheet, layout, expected)


def table_of(path: Path, sheet: Sheet, layout: Layout, expected: Sequence[str] = ()) -> Table:
    """Turns the rows of a sheet's body into named columns."""
    is_matched_by_position = not any(layout.header) and len(layout.header) == len(expected)
    header = []
    columns = []
    for index, name in enumerate(layout.header):
        if name.startswith("'") and name[1:] in expected:  # We write a name so if it looks like a formula.
            name = name[1:]
        cells = [row.cells[index] for row in layout.body]
        # Without a name or a cell, it is a margin or a trailing delimiter.
        if name or is_matched_by_position or any(cells):
            header.append(name)
            columns.append(cells)
    rows = [row.number for row in layout.body]
    return _table(path, header, columns, rows, sheet.delimiter, sheet.notes + layout.notes)


def distinct_names(header: list[str], notes: list[str]) -> list[str]:
    """Returns a name of its own for each column, and adds a note for each that had to be renamed."""
    names: dict[str, None] = {}
    for written in header:
        base = unicodedata.normalize("NFC", " ".join(written.split())) or f"column_{len(names) + 1}"
        name = base
        while name in names:
            name = f"{base}_{len(names) + 1}" if name == base else f"{name}_"
            notes.append(f"A second column {base} is called {name}.")
        names[name] = None
    return list(names)


def unnamed_columns(names: list[str], header: list[str]) -> set[str]:
    """Returns the columns that have no name in a header that names others."""
    if not any(header):
        return set()
    return {name for name, written in zip(names, header, strict=True) if not written}


def _with_empty_rows(layout: Layout, sheet: Sheet) -> Layout:
    inside = range(layout.body[0].number, layout.body[-1].number)
    blank = [""] * len(layout.header)
    empty_rows = [Row(row.number, blank) for row in sheet.rows if not any(row.cells) and row.number in inside]
    return layout._replace(body=sorted(layout.body + empty_rows))


def _table(
    path: Path, header: list[str], columns: list[list[str]], rows: list[int], delimiter: str | None, notes: list[str]
) -> Table:
    names = distinct_names(header, notes)
    by_name = dict(zip(names, columns, strict=True))
    return Table(path, by_name, unnamed_columns(names, header), rows, delimiter, notes, any(header))


def _frame_cells(source: Any) -> Table:
    frame, notes = read_frame(source)
    columns = []
    for _, series in frame.items():
        if series.dtype.kind == "f":  # By way of text, a float32 is the number that it prints as.
            numbers = series.to_numpy(getattr(series.dtype, "numpy_dtype", None), na_value=math.nan)
            columns.append(["" if math.isnan(x) else as_text(float(str(x))) for x in numbers])
        else:
            columns.append(list(map(cell_text, series.astype(object))))
    return _table(Path(name_of(source)), list(frame.columns), columns, list(range(len(frame))), None, notes)
