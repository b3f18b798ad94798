"""One column of a file or frame as its distinct cells, so that no cell is parsed twice."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nlm_lightning.readers.column_kinds.numerals import is_blank
from nlm_lightning.readers.column_kinds.pandas_types import PandasType, cell_text
from nlm_lightning.readers.column_kinds.quantities import Parts, split_quantity

# It has no possessive groups, which match wrongly in the first releases of Python 3.11.
OTHER_LINE = re.compile(r"(?m)^(?!-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,3})?\n|\Z)")
CELLS_TO_JUDGE_BY = 300


@dataclass(frozen=True)
class Cells:
    """Row i has the cell `distinct[codes[i]]`: text, or a number from a frame. `rows` are the rows' numbers.

    `padded` has the text that is always written with the same spaces around it. `day_first` is what the user
    has said about dates such as 03/04/2022.
    """

    name: str
    source: str
    rows: np.ndarray
    codes: np.ndarray
    distinct: list[str] | np.ndarray
    pandas_type: PandasType | None = None
    zone: str | None = None
    is_nested: bool = field(default=False, kw_only=True)
    is_from_workbook: bool = field(default=False, kw_only=True)
    day_first: bool | None = field(default=None, kw_only=True)
    padded: dict[str, str] = field(default_factory=dict, kw_only=True)

    @property
    def holds(self) -> str:
        """What the cells were in their source, in the words of `PandasType`."""
        return self.pandas_type.holds if self.pandas_type else "string"

    @property
    def is_text(self) -> bool:
        return self.holds == "string"

    @property
    def is_categorical(self) -> bool:
        """Whether a frame declares the column to be a category."""
        return self.pandas_type is not None and self.pandas_type.dtype == "category"

    @cached_property
    def texts(self) -> list[str]:
        if isinstance(self.distinct, list):
            return self.distinct
        return [cell_text(number) for number in self.distinct.tolist()]

    @cached_property
    def counts(self) -> dict[str, int]:
        """How many rows have each text."""
        rows_by_code = np.bincount(self.codes, minlength=len(self.texts)).tolist()
        counts: dict[str, int] = {}
        for text, rows in zip(self.texts, rows_by_code, strict=True):
            if rows:
                counts[text] = counts.get(text, 0) + rows
        return counts

    @cached_property
    def filled(self) -> dict[str, int]:
        """The counts of the cells that are not empty, for any kind but a category."""
        # Most cells start with a digit, and that test is the quicker one.
        blank = {cell for cell in self.counts if not "0" <= cell[:1] <= "9" and is_blank(cell)}
        if not blank:
            return self.counts
        return {cell: count for cell, count in self.counts.items() if cell not in blank}

    @cached_property
    def parts(self) -> dict[str, Parts | None]:
        return {cell: split_quantity(cell) for cell in self.filled}

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """The value of each distinct cell, if all are bare numbers: the common case, and a fast one."""
        if isinstance(self.distinct, np.ndarray):
            return self.distinct
        lines = "\n".join([*self.filled, ""])
        if lines.count("\n") != len(self.filled) or OTHER_LINE.search(lines):
            return None
        return np.array([float(cell) if cell in self.filled else np.nan for cell in self.texts])

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether at least half of the distinct cells that are not empty pass the test, judged by a sample."""
        sample = list(self.filled)[:: max(1, len(self.filled) // CELLS_TO_JUDGE_BY)]
        return 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)

    def first_where(self, is_marked: np.ndarray) -> str:
        """Returns the cell of the first marked row."""
        return self.texts[self.codes[is_marked.argmax()]]

    def place(self, cell: str) -> str:
        """Says where a cell first occurs, for a message."""
        first = (self.codes == self.texts.index(cell)).argmax()
        return f"{self.source}, row {self.rows[first]}, column {self.name}"
