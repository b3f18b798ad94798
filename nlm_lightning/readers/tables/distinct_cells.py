"""A file or a frame as the distinct cells of each column."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.pandas_types import PandasType, cell_text
from nlm_lightning.readers.tables.arrow_files import is_arrow_file
from nlm_lightning.readers.tables.cells import Trimmed
from nlm_lightning.readers.tables.frames import is_frame, name_of, read_frame
from nlm_lightning.readers.tables.named_columns import Table, distinct_names, read_cells, unnamed_columns

if TYPE_CHECKING:
    import pandas as pd

NESTED = (list, tuple, dict, set, np.ndarray, bytes)
# NumPy's letters for integers, booleans, durations and moments.
NEVER_TEXT = "iubmM"


class Source(NamedTuple):
    """A table before its columns have kinds. `table` is there for a text file or a workbook."""

    name: str
    columns: dict[str, Cells]
    rows: np.ndarray
    unnamed: set[str]
    has_header: bool
    table: Table | None
    notes: list[str]

    @property
    def delimiter(self) -> str | None:
        return self.table.delimiter if self.table else None

    def renamed(self, names: list[str]) -> "Source":
        columns = {name: replace(cells, name=name) for name, cells in zip(names, self.columns.values(), strict=True)}
        return self._replace(columns=columns, table=self.table.renamed(names) if self.table else None)

    def require_single_values(self, names: list[str]) -> None:
        if nested := [name for name in names if name in self.columns and self.columns[name].is_nested]:
            raise UserError(f"{self.name} has lists or records in {listed(nested)}. Give one value in each cell.")


def read_source(source: Any, config: DataConfig, expected: Sequence[str] = (), keep_empty_rows: bool = False) -> Source:
    """Reads a file or a frame. In a file, a row with the `expected` names is the header."""
    if is_frame(source):
        found = _of_frame(source, expected)
    elif is_arrow_file(Path(source)):
        found = _of_frame(Path(source), expected)
    else:
        found = _of_file(Path(source), config, expected, keep_empty_rows)
    if config.date_order is None:
        return found
    day_first = config.date_order == "day-first"
    columns = {name: replace(cells, day_first=day_first) for name, cells in found.columns.items()}
    return found._replace(columns=columns, table=found.table and replace(found.table, day_first=day_first))


def _of_file(path: Path, config: DataConfig, expected: Sequence[str], keep_empty_rows: bool) -> Source:
    table = read_cells(path, config, keep_empty_rows, expected)
    rows = np.array(table.rows)
    columns = {name: _of_text(table, name, rows) for name in table.columns}
    return Source(str(path), columns, rows, table.unnamed, table.has_header, table, list(table.notes))


def of_numbers(name: str, source: str, numbers: np.ndarray) -> Cells:
    import pandas as pd

    return _of_series(name, source, np.arange(len(numbers)), pd.Series(numbers))


def _of_frame(source: Any, expected: Sequence[str]) -> Source:
    frame, notes = read_frame(source, expected)
    header = list(frame.columns)
    names = distinct_names(header, notes)
    rows = np.arange(len(frame))
    columns = {name: _of_series(name, name_of(source), rows, frame.iloc[:, at]) for at, name in enumerate(names)}
    return Source(name_of(source), columns, rows, unnamed_columns(names, header), any(header), None, notes)


def _of_text(table: Table, name: str, rows: np.ndarray) -> Cells:
    cells = table.columns[name]
    index = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    # A table of pixels then needs one or two bytes for a cell.
    codes = np.fromiter(map(index.__getitem__, cells), np.min_scalar_type(len(index)), len(cells))
    padded = {}
    if Trimmed in set(map(type, index)):
        padded = _padded({getattr(cell, "written", cell) for cell in cells})
    texts = [str(cell) if cell.isascii() else cell_text(cell) for cell in index]
    return Cells(name, str(table.path), rows, codes, texts, is_from_workbook=table.delimiter is None, padded=padded)


def _padded(spellings: Iterable[Any]) -> dict[str, str]:
    written = [cell for cell in spellings if isinstance(cell, str)]
    uses = Counter(map(cell_text, written))
    return {cell_text(cell): cell for cell in written if cell != cell.strip() and uses[cell_text(cell)] == 1}


def _of_series(name: str, source: str, rows: np.ndarray, series: "pd.Series") -> Cells:
    import pandas as pd

    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    dtype = series.dtype
    if dtype.kind == "c":
        raise UserError(f"{source}, column {name}, holds complex numbers. Split it into two columns.")
    if dtype.kind == "f":
        numbers = series.to_numpy(getattr(dtype, "numpy_dtype", dtype), na_value=np.nan)
        distinct, codes = np.unique(numbers, return_inverse=True)
        if distinct.itemsize < 8:  # A float32 is the number that it prints as, and so the same as in a CSV file.
            distinct = distinct.astype(str)
        return Cells(name, source, rows, codes, distinct.astype(np.float64), PandasType.of(series))

    if dtype.kind in NEVER_TEXT or dtype.name in ("str", "string", "category"):
        codes, found = pd.factorize(series)
    elif any(isinstance(cell, NESTED) for cell in series):
        return Cells(name, source, rows, np.zeros(len(rows), int), [""], is_nested=True)
    else:  # By way of text, because 1 equals True.
        codes, found = pd.factorize(series.map(cell_text, na_action="ignore").astype(object))
    texts = [*map(cell_text, found), ""]
    codes = codes % len(texts)  # pandas gives -1 to an empty cell.
    padded = {} if dtype.kind in NEVER_TEXT else _padded(series.unique())
    return Cells(name, source, rows, codes, texts, PandasType.of(series), _zone_name(dtype), padded=padded)


def _zone_name(dtype: Any) -> str | None:
    zone = getattr(dtype, "tz", None)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's attribute, and pytz's.
    return None if name == "UTC" else name
