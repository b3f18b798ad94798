"""What all kinds of column share: the way from cells to values, and from values to cells, series and numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.numerals import is_blank, read_number
from nlm_lightning.readers.column_kinds.pandas_types import PandasType, cell_text

if TYPE_CHECKING:
    import pandas as pd

LARGEST = 1e150
VALUES_TO_TRY = 200


class Fitted(NamedTuple):
    """A column, the value of each row, and what the user should know about how they were read."""

    column: "Column"
    values: np.ndarray
    remarks: list[str]


@dataclass(frozen=True)
class Column:
    """The transformer of one column. Its values are float64, and NaN for an empty cell.

    A kind is a subclass that sets `kind` and has its own `fit` and `text_type`. It leaves reading and spelling to
    its `spelling`, or overrides `_read` and `_spell`. The fields are what a model's file stores, so a kind adds
    none. `is_numeric` columns belong in a plain array of numbers.
    """

    name: str
    kind: str = field(default="", init=False)
    categories: list[str] = field(default_factory=list)
    is_numeric: bool = False
    spelling: Any = None
    pandas_type: PandasType | None = None

    spelling_class: ClassVar[Any] = None
    # Whether values lie along an axis, as numbers and dates do, or only name something.
    has_axis: ClassVar[bool] = True

    # Fitting

    @classmethod
    def recognises(cls, cells: Cells) -> bool:
        """Whether the cells look like this kind."""
        return False

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        """Learns how the cells are spelled, and reads them. `decimal` is the table's decimal mark."""
        raise NotImplementedError

    def text_type(self, has_gaps: bool) -> PandasType:
        """Returns the type that someone who reads such a column from a text file expects."""
        raise NotImplementedError

    def with_type_of(self, cells: Cells, values: np.ndarray) -> "Column":
        """Returns the column with the type that its series will have: that of its source, where it had one."""
        if cells.is_categorical:
            return replace(self, pandas_type=self.text_type(has_gaps=True))
        has_gaps = bool(np.isnan(values).any())
        return replace(self, pandas_type=cells.pandas_type or self.text_type(has_gaps))

    def check_round_trip(self, cells: Cells, values: np.ndarray) -> None:
        """Refuses values that the column's one spelling cannot express, such as months among quarters."""
        distinct = np.unique(values[~np.isnan(values)])
        tried = distinct[::-1][:: max(1, len(distinct) // VALUES_TO_TRY)]
        is_lost = abs(self.read(self.spell(tried)) - tried) > 1e-3
        if is_lost.any():
            cell = cells.first_where(values == tried[is_lost][0])
            raise UserError(
                f"{cells.place(cell)}: {cell!r} is spelled unlike the other {self.kind}s. Write them all one way."
            )

    # From cells to values

    def values_of(self, cells: Cells, decimal: str) -> np.ndarray:
        """Returns the value of each row. A cell that cannot be read is an error that names its row."""
        values = self._read_distinct(cells, decimal)[cells.codes]
        if np.isinf(values).any():
            cell = cells.first_where(np.isinf(values))
            may_be_a_name = cells.pandas_type is None and np.isinf(values[0]) and cell[0].isalpha()
            hint = f" If that row is the header, set data.header={cells.rows[0]}." if may_be_a_name else ""
            raise UserError(
                f"{cells.place(cell)}: {self._complaint(cell)}{hint}\n"
                f"Mend or empty the cell, leave the column out with data.drop, or set data.kinds={cells.name}:category."
            )
        return values

    def parse(self, cells: Sequence[str]) -> np.ndarray:
        """Returns the values of cells from any source. An unknown category is -1."""
        index: dict[str, int] = {}
        codes = [index.setdefault(cell, len(index)) for cell in cells]
        distinct = [cell_text(cell) for cell in index]
        values = self.read(distinct)
        if np.isinf(values).any():
            raise UserError(f"Column {self.name}: {self._complaint(distinct[np.isinf(values).argmax()])}")
        return values[codes]

    def value_of(self, x: Any) -> float:
        """Returns the value of one Python object, such as an element of `series`."""
        return float(self.parse([cell_text(x)])[0])

    def read(self, cells: Sequence[str], decimal: str | None = None) -> np.ndarray:
        """Like `parse`, but infinite where a cell cannot be read, so that the caller can name the row."""
        values = np.array(self._read(cells, decimal), dtype=np.float64)
        for at in np.flatnonzero(~(abs(values) <= LARGEST)).tolist():
            values[at] = math.nan if is_blank(cells[at]) else math.inf
        return values

    def _read(self, cells: Sequence[str], decimal: str | None) -> Sequence[float | None]:
        return self._speller.read(cells)

    def _read_distinct(self, cells: Cells, decimal: str) -> np.ndarray:
        return self.read(cells.texts)

    def _complaint(self, cell: str) -> str:
        return f"{cell[:40]!r} is not {self._expected()}."

    def _expected(self) -> str:
        return f"a {self.kind}"

    # From values to cells and series

    def spell(self, values: np.ndarray) -> list[str]:
        """Returns the cells that have these values, in the column's own spelling."""
        distinct, codes = np.unique(np.asarray(values, dtype=np.float64), return_inverse=True)
        cells = self._spell(distinct[~np.isnan(distinct)])
        return np.array([*cells, ""], dtype=object)[codes].tolist()

    def spell_one(self, value: float) -> str:
        return self.spell(np.array([value]))[0]

    def series(self, values: np.ndarray) -> "pd.Series":
        """Returns the values as a pandas series, of the type that the column had in its source."""
        values = np.asarray(values, dtype=np.float64)
        pandas_type = self.pandas_type or self.text_type(has_gaps=False)
        if self.is_numeric and pandas_type.holds in ("integer", "floating", "boolean"):
            return pandas_type.series(self.as_numbers(values), self.name)
        distinct, codes = np.unique(values, return_inverse=True)
        cells = self._for_pandas(distinct[~np.isnan(distinct)], pandas_type.holds)
        elements = np.array([*map(pandas_type.element, cells), None], dtype=object)
        return pandas_type.series(elements[codes], self.name)

    @property
    def _speller(self) -> Any:
        return self.spelling or self.spelling_class()

    def _spell(self, values: np.ndarray) -> list[str]:
        return self._speller.spell(values)

    def _for_pandas(self, values: np.ndarray, holds: str) -> Sequence[Any]:
        """Returns what `PandasType.element` makes each value's element from."""
        return self.spell(values)

    # Between values and the numbers of a plain array

    @property
    def is_its_own_number(self) -> bool:
        """Whether `as_numbers` leaves the values as they are."""
        return False

    def as_numbers(self, values: np.ndarray) -> np.ndarray:
        """Returns what a plain array has for these values."""
        return self._numbers_in(self.spell(values))

    def from_numbers(self, numbers: np.ndarray) -> np.ndarray:
        """The inverse of `as_numbers`. A number that is no category is -1."""
        distinct, codes = np.unique(np.asarray(numbers, dtype=np.float64), return_inverse=True)
        cells = ["" if math.isnan(number) else repr(number).removesuffix(".0") for number in distinct.tolist()]
        return self.parse(cells)[codes]

    def _numbers_in(self, cells: list[str]) -> np.ndarray:
        for decimal in ("point", "comma"):
            numbers = [read_number(cell, decimal) for cell in cells]
            if None not in numbers:
                return np.array(numbers, dtype=np.float64)
        raise UserError(f"The column {self.name} holds {listed(cells, 3)}, which are not numbers.")
