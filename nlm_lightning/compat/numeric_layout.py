"""How earlier releases found the delimiter, the header and the body of a table, by its plain numbers alone."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.readers.column_kinds.numerals import is_number
from nlm_lightning.readers.tables.arrow_files import is_arrow_file
from nlm_lightning.readers.tables.cells import DELIMITERS, first_rows, read_sheet, read_text
from nlm_lightning.readers.tables.frames import is_frame
from nlm_lightning.readers.tables.header_and_body import (
    ROWS_TO_JUDGE_BY,
    TOTALS,
    Layout,
    checked_layout,
    filled_count,
    find_header,
    given_header,
    has_number,
    is_numeric,
)
from nlm_lightning.readers.tables.named_columns import Table, read_cells, table_of
from nlm_lightning.readers.tables.packed_text import is_workbook
from nlm_lightning.readers.tables.rows import Row


def read_numeric_cells(source: Path | Any, config: DataConfig) -> Table:
    """Returns the cells of a file or a frame, by column name."""
    if is_frame(source) or is_arrow_file(source):
        return read_cells(source, config)
    if not is_workbook(source):
        config = replace(config, delimiter=_delimiter(source, config))
    sheet = read_sheet(source, config)
    filled = [row for row in sheet.rows if any(row.cells)]
    return table_of(source, sheet, _layout(filled, config.header, source))


def _delimiter(path: Path, config: DataConfig) -> str:
    """Returns the one that cuts most rows into the same number of cells, and leaves the most numbers whole."""
    text = read_text(path, config)
    if text.delimiter:
        return text.delimiter
    scores = {}
    for delimiter in DELIMITERS:
        rows = first_rows(text.content, delimiter, path) or [[]]
        ((width, agreeing),) = Counter(map(len, rows[::-1])).most_common(1)
        cells = [cell for row in rows if len(row) == width for cell in row if cell]
        uncut = sum(any(other in cell for other in "\t;|") for cell in cells)
        numbers = sum(map(is_number, cells))
        if numbers and width > 1:
            scores[delimiter] = (uncut < len(cells) / 4, round(agreeing / len(rows) + numbers / len(cells), 1))
    return max(scores, key=scores.__getitem__, default=";")


def _layout(rows: list[Row], header_row: int | None, path: Path) -> Layout:
    sample = rows[:: max(1, len(rows) // ROWS_TO_JUDGE_BY)]
    widths = Counter(len(row.cells) for row in reversed(sample) if any(map(is_number, row.cells)))
    width = max(widths, key=widths.__getitem__, default=0)
    columns = [[row.cells[index] for row in sample if index < len(row.cells)] for index in range(width)]
    numeric = [index for index, cells in enumerate(columns) if is_numeric(cells)]
    if not numeric:
        raise UserError(f"{path} has no column of numbers.")

    if header_row is None:
        header, start = find_header(rows, numeric, width, path)
    else:
        header, start = given_header(rows, header_row, path)
    end = len(rows)
    openers = Counter(map(_opener, rows))
    while end > start + 1 and _is_footer(rows[end - 1], numeric, openers):
        end -= 1
    body = rows[start:end]
    if header and not has_number(header, numeric):  # Joined files repeat their header.
        body = [row for row in body if row.cells != header.cells]
    return checked_layout(rows, header, body, width, path)


def _opener(row: Row) -> str:
    return next(cell for cell in row.cells if cell).lower().rstrip(":")


def _is_footer(row: Row, numeric: list[int], openers: Counter[str]) -> bool:
    """Whether a row is a remark or a total. If many rows open with "average", that is a class."""
    is_remark = filled_count(row) == 1 and len(row.cells[0].split()) > 1 and not has_number(row, numeric)
    return is_remark or (_opener(row) in TOTALS and openers[_opener(row)] == 1)
