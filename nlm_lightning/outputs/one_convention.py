"""The cells of a user's table, respelled where needed so that a written file has one convention.

That is the convention of the model's samples: a decimal point, and each column's own unit and date format.
A known cell keeps its value exactly.
"""

import re
from dataclasses import replace

import numpy as np

from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.column_kinds.dates import Dates
from nlm_lightning.readers.column_kinds.numerals import is_blank, read_number, with_decimal_point
from nlm_lightning.readers.column_kinds.quantities import Quantities, has_trailing_sign, split_quantity
from nlm_lightning.readers.tables.named_columns import Table

PLAIN_DIGITS = re.compile(r"[-+]?\d*\.?\d*([eE][-+]?\d+)?")
# For dates that are finer than the model's own pattern can show.
FINER_PATTERNS = ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M:%S.%6f")


def with_decimal_points(table: Table) -> dict[str, list[str]]:
    """Returns the table's cells, with a decimal point in each column of numbers that has a decimal comma."""
    return {name: _with_points(cells, table.delimiter, table.decimal) for name, cells in table.columns.items()}


def completed_cells(column: Column, table: Table, values: np.ndarray, is_filled: np.ndarray) -> list[str]:
    """Returns a column's known cells and its fills. `values` has both."""
    if column.name not in table.columns:
        return column.spell(values)
    cells = np.array(table.columns[column.name], dtype=object)
    is_known = ~is_filled & ~np.isnan(values)
    cells[is_filled] = column.spell(values[is_filled])
    if isinstance(column.spelling, Dates):
        return _dates(column.spelling, cells, is_known, table.day_first)
    if isinstance(column.spelling, Quantities):
        known = dict(zip(cells[is_known], values[is_known].tolist(), strict=True))
        numbers = {cell: _number(cell, value, column.spelling, table.decimal) for cell, value in known.items()}
        cells[is_known] = [numbers[cell] for cell in cells[is_known]]
    elif is_filled.any() and column.kind in ("flag", "time"):
        respelled = column.spell(values[is_known])
        if np.array_equal(column.read(respelled), values[is_known]):
            cells[is_known] = respelled
    return list(cells)


def _with_points(cells: list[str], delimiter: str | None, decimal: str) -> list[str]:
    """Where the model's own columns do not show a decimal comma, 1,234 and the list 1,2 are left as they are."""
    filled = {cell for cell in cells if not is_blank(cell)}
    if decimal != "comma" and not (delimiter == ";" and any(map(_needs_a_comma, filled))):
        return cells
    changed = {}
    for cell in filled:
        parts = split_quantity(cell)
        if parts is None or read_number(parts.digits, "comma") is None:
            return cells
        changed[cell] = parts.prefix + with_decimal_point(parts.digits, "comma") + parts.suffix
    return [changed.get(cell, cell) for cell in cells]


def _needs_a_comma(cell: str) -> bool:
    return read_number(cell, "point") is None and read_number(cell, "comma") is not None


def _number(cell: str, value: float, spelling: Quantities, decimal: str) -> str:
    """The cell as it is if that fits in, or with only its marks changed, or else its value with all its decimals."""
    parts = split_quantity(cell)
    has_the_unit = parts and (parts.prefix, parts.suffix) == (spelling.prefix, spelling.suffix)
    if parts and has_the_unit and not spelling.thousands and not has_trailing_sign(cell) and cell[0] != "(":
        digits = with_decimal_point(parts.digits, decimal)
        if digits == parts.digits:
            return cell
        if not parts.prefix and PLAIN_DIGITS.fullmatch(digits):
            return digits + parts.suffix
    return replace(spelling, decimals=None).spell(np.array([value]))[0]


def _dates(spelling: Dates, cells: np.ndarray, is_known: np.ndarray, day_first: bool | None) -> list[str]:
    """All in the model's pattern if that loses nothing, and otherwise year first."""
    ours = replace(spelling, step="seconds")
    theirs = ours if day_first is None else replace(ours, day_first=day_first)
    moments = np.empty(len(cells))
    for reader, rows in ((theirs, is_known), (ours, ~is_known)):
        texts, places = np.unique(cells[rows], return_inverse=True)
        moments[rows] = np.array(reader.read(texts.tolist()), dtype=np.float64)[places]
    is_date = ~np.isnan(moments)
    distinct, places = np.unique(moments[is_date], return_inverse=True)
    for pattern in (spelling.pattern, *FINER_PATTERNS):
        if spelling.zone and pattern != spelling.pattern and "%H" in pattern:
            pattern += "%z"
        spelled = replace(ours, pattern=pattern).spell(distinct)
        if ours.read(spelled) == distinct.tolist():
            break
    cells[is_date] = np.array(spelled, dtype=object)[places]
    return list(cells)
