"""Telling a table's header and body from the titles, units and totals around them."""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from nlm_lightning.readers import corrections
from nlm_lightning.readers.column_kinds.numerals import is_blank, is_number
from nlm_lightning.readers.column_kinds.recognising import is_value
from nlm_lightning.readers.tables.header_and_body import (
    ROWS_ABOVE_THE_BODY,
    ROWS_TO_JUDGE_BY,
    TOTALS,
    Layout,
    checked_layout,
    filled_count,
    find_header,
    given_header,
    gives_units,
    is_numeric,
    may_be_the_header,
)
from nlm_lightning.readers.tables.rows import Row
from nlm_lightning.readers.tables.stacked_headers import describe_stack, find_stack, joined

ROWS_TO_FIND_A_WORD_IN = 5000


def find_layout(
    rows: list[Row], header_row: int | None, path: Path, expected: Sequence[str] = (), header_rows: int | None = None
) -> Layout:
    """Returns the header and the body of a table, whose columns may be numbers, dates, measures or only words.

    `header_row` is the header's number in the file; 0 says there is none, and `None` leaves it to be found. A row of
    the `expected` names is the header, whatever `header_row` says. `header_rows` is how many rows the header takes.
    """
    sample = rows[:: max(1, len(rows) // ROWS_TO_JUDGE_BY)]
    width = _usual_width(sample)
    columns = [[row.cells[index] for row in sample if index < len(row.cells)] for index in range(width)]
    numeric = [index for index, cells in enumerate(columns) if is_numeric([_masked(cell, True) for cell in cells])]
    measures = {index for index in numeric if not is_numeric([_masked(cell, False) for cell in columns[index]])}

    named = _named_row(rows, expected)
    is_named = named is not None and not _is_body(rows, named, width)
    stack = find_stack(rows, numeric, header_row, header_rows, path) if corrections.are_on() else range(0)
    header: Row | None
    if stack and (not is_named or named in stack[:1]):
        header = joined(rows[stack.start : stack.stop])
        start = stack.stop
    elif named is not None and is_named:
        stack = range(0)
        header = rows[named]
        start = named + 1
    elif header_row is None:
        header, start = _find_header(rows, numeric, measures, width, path)
    else:
        header, start = given_header(rows, header_row, path)
    if header and numeric and start < len(rows) - 1 and _is_units(rows[start], numeric):
        start += 1
    end = len(rows)
    while end > start + 1 and _is_footer(rows, end - 1, numeric, width):
        end -= 1
    body = rows[start:end]
    # Joined files repeat their header. In one column of words, it may as well be a category.
    if header and (numeric or width > 1) and not any(map(is_value, header.cells)):
        repeated = [rows[at].cells for at in stack] or [header.cells]
        body = [row for row in body if row.cells not in repeated]
    if not stack:
        return checked_layout(rows, header, body, width, path)
    layout = checked_layout(rows[: stack.start + 1] + rows[stack.stop :], header, body, width, path)
    return layout._replace(notes=[describe_stack(rows[stack.start : stack.stop]), *layout.notes])


def _usual_width(sample: list[Row]) -> int:
    """Returns the commonest number of cells. In a tie, the lower rows decide."""
    valued = [row for row in sample if any(map(is_value, row.cells))]
    judged = valued if len(valued) > 2 else sample
    ((width, _),) = Counter(len(row.cells) for row in reversed(judged)).most_common(1)
    return width


def _masked(cell: str, is_measure: bool) -> str:
    """Puts a plain number for a date or a quantity, so that the rules for columns of numbers apply."""
    if is_blank(cell):
        return ""
    if is_measure and not is_number(cell) and is_value(cell):
        return "0.5"
    return cell


def _is_units(row: Row, numeric: list[int]) -> bool:
    above_numbers = [cell for index, cell in enumerate(row.cells) if index in numeric and not is_blank(cell)]
    return bool(above_numbers) and gives_units(row) and not any(map(is_value, row.cells))


def _named_row(rows: list[Row], expected: Sequence[str]) -> int | None:
    names = {*expected, *(f"'{name}" for name in expected)}
    found = [
        len(names & {unicodedata.normalize("NFC", " ".join(cell.split())) for cell in row.cells})
        for row in rows[:ROWS_ABOVE_THE_BODY]
    ]
    at = found.index(max(found))
    is_most = 2 * found[at] > min(len(expected), filled_count(rows[at]))
    return at if is_most else None


def _is_body(rows: list[Row], at: int, width: int) -> bool:
    """Whether most of a row's words come again further down their columns, as categories do and names do not."""
    cells = rows[at].cells
    below = [row.cells for row in rows[at + 1 : at + ROWS_TO_FIND_A_WORD_IN] if len(row.cells) == len(cells)]
    if width > 1 and 10 * below.count(cells) < len(below):  # Joined files repeat their header now and then.
        below = [other for other in below if other != cells]
    again = []
    for index, cell in enumerate(cells):
        if not is_blank(cell) and not is_value(cell):
            column = [other[index] for other in below]
            if cell in column or 2 * len(set(column)) <= len(column):  # Identifiers and remarks tell nothing.
                again.append(cell in column)
    return 2 * sum(again) > len(again)


def _find_header(
    rows: list[Row], numeric: list[int], measures: set[int], width: int, path: Path
) -> tuple[Row | None, int]:
    top = rows[:ROWS_ABOVE_THE_BODY]
    filled = [filled_count(row) for row in top]
    first = next(at for at, count in enumerate(filled) if 2 * count > max(filled))
    if not numeric:
        least_width = width - 1 if width > 2 else width  # R does not name its row names.
        first = next((at for at in range(first, len(top)) if len(top[at].cells) >= least_width), first)
        return (None, first) if _is_body(rows, first, width) else (rows[first], first + 1)
    cells = rows[first].cells
    below = [row.cells for row in top[first + 1 :]]
    if len(below) > 1 and not _is_body(rows, first, width):
        has_words = any(map(str.isidentifier, cells))
        least_years = 2 if has_words else 3
        if _are_years(cells) and len(_series(cells)) >= least_years and not any(map(_are_years, below)):
            return rows[first], first + 1
        counts_up = _series(cells)[:3] in ([0, 1, 2], [1, 2, 3])
        if has_words and counts_up and all(len(_series(other)) < 3 for other in below):
            raise may_be_the_header(rows[first], path)
    masked = [
        Row(row.number, [_masked(cell, index in measures) for index, cell in enumerate(row.cells)])
        for row in rows[: ROWS_ABOVE_THE_BODY + ROWS_TO_JUDGE_BY]
    ]
    header, start = find_header(masked, numeric, width, path)
    if header is None:
        return None, start
    # In a column such as 1, 2, 3+, a row of the body may have no number at all.
    at = masked.index(header)
    body = next((index for index in range(first, start) if _is_body(rows, index, width)), start)
    if len(numeric) == 1 and at > first and filled[at - 1] >= width > 1:  # One stray word does not make a header.
        body = min(body, at)
    if body <= at:
        return (rows[body - 1], body) if body > first else (None, body)
    return rows[at], body


def _are_years(cells: list[str]) -> bool:
    return all(cell.isdecimal() and len(cell) == 4 and "1800" <= cell <= "2100" for cell in cells if is_value(cell))


def _series(cells: list[str]) -> list[int]:
    """A row's numbers, if they are whole and evenly spaced."""
    numbers = [cell for cell in cells if is_value(cell)]
    if len(numbers) < 2 or not all(map(str.isdecimal, numbers)):
        return []
    steps = {later - number for number, later in itertools.pairwise(map(int, numbers))}
    return list(map(int, numbers)) if len(steps) == 1 and steps != {0} else []


def _is_footer(rows: list[Row], at: int, numeric: list[int], width: int) -> bool:
    """A remark or a total, but not a category that sounds like one."""
    cells = rows[at].cells
    opener = next(cell for cell in cells if cell)
    is_alone = filled_count(rows[at]) == 1 and len(cells[0].split()) > 1 and not is_value(opener)
    is_sentence = ":" in opener or len(opener.split()) > 3
    is_remark = is_alone and (len(cells) < width or 0 in numeric or (width > 1 and is_sentence))
    if not is_remark and not (numeric and opener.lower().rstrip(":") in TOTALS):
        return False
    return sum(opener in row.cells for row in rows) == 1
