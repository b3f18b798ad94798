"""Finding the header above columns of numbers, and checking the rows under it."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.column_kinds.numerals import is_empty, is_number, read_number
from nlm_lightning.readers.tables.rows import Row

ROWS_ABOVE_THE_BODY = 30
ROWS_TO_JUDGE_BY = 200
UNIT = re.compile(r"[(\[].*[)\]]|[-%°]\w?|units?|([nµμumckM]?(m|g|s|[lL]|V|A|Hz|W|N|Pa|mol|M)|min|h|K|deg)\d?(/\w+)?")
LABEL_NAMES = ("label", "class", "target", "category", "species", "group", "condition")
TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")


class Layout(NamedTuple):
    """`header` has an empty string for each column without a name."""

    header: list[str]
    body: list[Row]
    notes: list[str]


def given_header(rows: list[Row], header_row: int, path: Path) -> tuple[Row | None, int]:
    """Returns the row that `data.header` names, and the position of the body's first row."""
    header = next((row for row in rows if row.number == header_row), None)
    if header_row and not header:
        raise UserError(f"data.header: row {header_row} of {path} is empty, or past the end.")
    return header, sum(row.number <= header_row for row in rows)


def checked_layout(rows: list[Row], header: Row | None, body: list[Row], width: int, path: Path) -> Layout:
    """Checks that every row of the body has a cell for each name, and lists the other rows in a note."""
    if not body:
        raise UserError(f"{path} has a header but no rows under it.")

    names = _trimmed(header.cells, width) if header else [""] * width
    if len(names) == width - 1 and any(any(row.cells[width - 1 :]) for row in body):  # R does not name its row names.
        names = ["", *names]
    body = [row if len(row.cells) == len(names) else Row(row.number, _trimmed(row.cells, len(names))) for row in body]
    for row in body:
        if len(row.cells) != len(names):
            problem = f"has {len(row.cells)} cells, where the table has {len(names)}"
            raise UserError(f"{path}, row {row.number}, {problem}. Mend the row, or set data.delimiter or data.header.")
    kept = {row.number for row in body} | {header and header.number}
    notes = [] if header else ["The table has no header (data.header)."]
    if skipped := [str(row.number) for row in rows if row.number not in kept]:
        notes.append(f"Skipped rows that are titles, units, totals or remarks: {listed(skipped)}.")
    return Layout(names, body, notes)


def _trimmed(cells: list[str], width: int) -> list[str]:
    return cells if any(cells[width:]) else cells[:width]


def is_numeric(cells: list[str]) -> bool:
    """Whether a column is mostly numbers. Only its lower half counts, because the upper has the titles."""
    filled = [cell for cell in cells if not is_empty(cell)]
    lower_half = filled[len(filled) // 2 :]
    return 2 * sum(map(is_number, lower_half)) > len(lower_half)


def has_number(row: Row, numeric: list[int]) -> bool:
    return any(is_number(row.cells[index]) for index in numeric if index < len(row.cells))


def _words(row: Row, numeric: list[int]) -> int:
    """How many of the numeric columns have text in this row."""
    cells = [row.cells[index] for index in numeric if index < len(row.cells)]
    return sum(not is_empty(cell) and not is_number(cell) for cell in cells)


def filled_count(row: Row) -> int:
    return sum(map(bool, row.cells))


def find_header(rows: list[Row], numeric: list[int], width: int, path: Path) -> tuple[Row | None, int]:
    """Returns the header, and the position of the body's first row. `numeric` are the columns of numbers."""
    top = rows[:ROWS_ABOVE_THE_BODY]
    widest = max(map(filled_count, top))
    wide = [at for at, row in enumerate(top) if 2 * filled_count(row) > widest] or [0]
    named = [at for at in wide if 2 * _words(top[at], numeric) > len(numeric)]
    if named and named[0] <= wide[min(len(wide) - 1, 3)]:
        start = named[0] + 1
        while start in named and not has_number(top[start], numeric):
            start += 1
        # Of several rows of text, the header is the last, unless that one gives units.
        texts = [row for row in top[named[0] : start] if not gives_units(row)] or [top[named[0]]]
        return texts[-1], start

    start = next((at for at, row in enumerate(top) if has_number(row, numeric) and len(row.cells) >= width - 1), 0)
    first = rows[start]
    counted = [cell for cell in first.cells if cell]
    if len(counted) > 2 and counted == [str(number) for number in range(len(counted))]:  # pandas' default names
        return first, start + 1
    has_names = _words(first, numeric) or any(cell.lower() in LABEL_NAMES for cell in first.cells)
    if has_names or _stands_out(first, rows[start + 1 : start + ROWS_TO_JUDGE_BY], numeric):
        raise may_be_the_header(first, path)
    return None, start


def may_be_the_header(row: Row, path: Path) -> UserError:
    remedy = f"Set data.header={row.number} if it is, or data.header=0 if not."
    return UserError(f"{path}, row {row.number}, has numbers but may be the header. {remedy}")


def gives_units(row: Row) -> bool:
    return 2 * sum(bool(UNIT.fullmatch(cell)) for cell in row.cells) > filled_count(row)


def _stands_out(first: Row, rest: list[Row], numeric: list[int]) -> bool:
    """Whether most of a row's numbers, years or wavelengths perhaps, are unlike those below them."""
    unlike = 0
    for index in numeric:
        top = _number_at(first, index)
        below = [_number_at(row, index) for row in rest]
        values = [value for value in below if value is not None and math.isfinite(value)]
        if top is None or len(values) <= 5:
            continue
        margin = 3 * (max(values) - min(values))
        is_far = top > max(values) + margin or top < min(values) - margin
        is_alone_whole = top.is_integer() and not any(value.is_integer() for value in values) and len(numeric) > 1
        if is_far or is_alone_whole:
            unlike += 1
    return unlike > 0.7 * len(numeric)


def _number_at(row: Row, index: int) -> float | None:
    cell = row.cells[index] if index < len(row.cells) else ""
    return read_number(cell, "comma" if "," in cell else "point")
