"""A table's rows as text, before anything is known about its header."""

from typing import NamedTuple


class Row(NamedTuple):
    number: int
    cells: list[str]


class Sheet(NamedTuple):
    """Rows may have only empty cells. A workbook has no `delimiter`."""

    rows: list[Row]
    delimiter: str | None
    notes: list[str]
