"""CSV files that a spreadsheet opens as they were meant: names stay text, and accents survive."""

import csv
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path

from torch import Tensor

from nlm_lightning import files
from nlm_lightning.readers.column_kinds.quantities import CURRENCY, UNIT

ROWS_AT_ONCE = 1024
FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
# A signed number with its unit, a duration or a bare sign can neither call a function nor name another cell.
HARMLESS = re.compile(
    rf"[-+]?(({CURRENCY}) ?)?\d+([.,:]\d+)*([eE][-+]?\d+)?( ?({CURRENCY}|{UNIT}))?|-\d+ days,? \+?[\d:.]+|[-+]{{1,3}}"
)


def write_csv(path: Path, columns: Mapping[str, Tensor | list[str]]) -> None:
    """Each column is a tensor of numbers or a list of texts."""
    texts = list(columns)
    for column in columns.values():
        if isinstance(column, list):
            texts += set(column)
    # Excel reads UTF-8 only after a byte-order mark, and plain ASCII needs none.
    encoding = "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"
    length = len(next(iter(columns.values())))
    with files.writing(path) as file:
        text = io.TextIOWrapper(file, encoding, newline="")
        writer = csv.writer(text)
        writer.writerow(map(inert, columns))
        for first in range(0, length, ROWS_AT_ONCE):
            block = [_cells(column[first : first + ROWS_AT_ONCE]) for column in columns.values()]
            writer.writerows(zip(*block, strict=True))
        text.detach()


def inert(text: str) -> str:
    """Text that a spreadsheet shows, and does not run as a formula."""
    return f"'{text}" if FORMULA.match(text) and not HARMLESS.fullmatch(text) else text


def _cells(column: Tensor | list[str]) -> list[str]:
    if isinstance(column, list):
        safe = {cell: inert(cell) for cell in set(column)}
        return list(map(safe.__getitem__, column))
    return ["" if math.isnan(value) else str(value) for value in column.numpy()]
