"""CSV files that a spreadsheet opens as they were meant: names stay text, and accents survive."""

import codecs
import csv
import io
import math
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from torch import Tensor

from nlm_lightning import files
from nlm_lightning.readers.column_kinds.quantities import CURRENCY, UNIT

ROWS_AT_ONCE = 1024
FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
# A signed number with its unit, a duration or a bare sign can neither call a function nor name another cell.
HARMLESS = re.compile(
    rf"[-+]?(({CURRENCY}) ?)?\d+([.,:]\d+)*([eE][-+]?\d+)?( ?({CURRENCY}|{UNIT}))?|-\d+ days,? \+?[\d:.]+|[-+]{{1,3}}"
)

# Each column is a tensor of numbers or a list of texts.
CsvColumns = Mapping[str, Tensor | list[str]]


def write_csv(path: Path, columns: CsvColumns) -> None:
    with files.writing(path) as file:
        stream_csv(file, [columns])


def stream_csv(file: BinaryIO, blocks: Iterable[CsvColumns]) -> None:
    """Write a header, and then the rows of each block as it comes."""
    has_mark = False
    for rows in _header_and_rows(blocks):
        lines = io.StringIO(newline="")
        csv.writer(lines).writerows(rows)
        text = lines.getvalue()
        # Excel reads UTF-8 only after a byte-order mark, and plain ASCII needs none.
        if not has_mark and not text.isascii():
            _put_first(file, codecs.BOM_UTF8)
            has_mark = True
        file.write(text.encode())


def _header_and_rows(blocks: Iterable[CsvColumns]) -> Iterator[Iterable[Iterable[str]]]:
    """Yield the cells of the file, a few rows at a time."""
    for number, columns in enumerate(blocks):
        if number == 0:
            yield [map(inert, columns)]
        length = len(next(iter(columns.values())))
        for first in range(0, length, ROWS_AT_ONCE):
            cells = [_cells(column[first : first + ROWS_AT_ONCE]) for column in columns.values()]
            yield zip(*cells, strict=True)


def _put_first(file: BinaryIO, start: bytes) -> None:
    """Insert `start` before all that has been written."""
    file.flush()
    path = Path(file.name)
    with path.open("rb") as written, tempfile.TemporaryFile(dir=path.parent) as copy:
        shutil.copyfileobj(written, copy)
        copy.seek(0)
        file.seek(0)
        file.write(start)
        shutil.copyfileobj(copy, file)


def inert(text: str) -> str:
    """Text that a spreadsheet shows, and does not run as a formula."""
    return f"'{text}" if FORMULA.match(text) and not HARMLESS.fullmatch(text) else text


def _cells(column: Tensor | list[str]) -> list[str]:
    if isinstance(column, list):
        safe = {cell: inert(cell) for cell in set(column)}
        return list(map(safe.__getitem__, column))
    return ["" if math.isnan(value) else str(value) for value in column.numpy()]
