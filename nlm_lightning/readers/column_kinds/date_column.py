"""Dates. A value counts seconds, days or months from 1970."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nlm_lightning.readers.column_kinds.base import Column, Fitted
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.dates import Dates, match_date
from nlm_lightning.readers.column_kinds.pandas_types import PandasType
from nlm_lightning.readers.column_kinds.quantities import split_quantity
from nlm_lightning.readers.column_kinds.slips import SLIP_SHARE, are_slips

DATES_TO_JUDGE_BY = 2000
# 25 March 2022, at five past two
EXAMPLES = {"seconds": 1648217100, "days": 19076, "months": 626}


class DateColumn(Column):
    kind = "date"
    spelling_class = Dates

    @classmethod
    def recognises(cls, cells: Cells) -> bool:
        """Whether the cells are dates, but for a few slips."""
        if cells.numbers is not None and not _may_be_dates(cells.numbers):
            return False
        if cells.holds in ("datetime", "date"):
            return True
        if cells.holds == "floating":  # With empty cells, pandas makes 20220325.0 of a date.
            return _are_dates({cell.removesuffix(".0"): count for cell, count in cells.filled.items()})
        return cells.mostly(match_date) and _are_dates(cells.filled)

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        """Dates such as 20220325 stay numbers in a plain array."""
        filled = [cell.removesuffix(".0") if cell[:-2].isdecimal() else cell for cell in cells.filled]
        dates, remarks = Dates.fitted(filled, cells.zone)
        if cells.is_from_workbook or cells.pandas_type is not None:  # These give every date a time.
            dates = dates.without_midnight()
        is_numeric = bool(filled) and all(map(str.isdecimal, filled))
        column = cls(cells.name, is_numeric=is_numeric, spelling=dates)
        values = column.values_of(cells, decimal)
        column.check_round_trip(cells, values)
        return Fitted(column.with_type_of(cells, values), values, remarks)

    def text_type(self, has_gaps: bool) -> PandasType:
        return PandasType("", "datetime")

    def _read_distinct(self, cells: Cells, decimal: str) -> np.ndarray:
        if cells.numbers is None:
            return self.read(cells.texts)
        return self.read([text.removesuffix(".0") for text in cells.texts])

    def _expected(self) -> str:
        return f"a date like {self.spell_one(EXAMPLES[self._speller.step])}"

    def _for_pandas(self, values: np.ndarray, holds: str) -> Sequence[Any]:
        return self._speller.moments(values) if holds in ("datetime", "date") else self.spell(values)


def _may_be_dates(numbers: np.ndarray) -> bool:
    """Whether most numbers are about as large as 20220325, or as 20220325140500."""
    known = max(1, np.isfinite(numbers).sum())
    for days in (numbers, numbers / 1e6):
        if 2 * ((days > 18e6) & (days < 22e6)).sum() >= known:
            return True
    return False


def _is_season(cell: str) -> bool:
    """Such as 2010-11."""
    return cell[4:5] in ("-", "/") and cell[:4].isdecimal() and cell[5:] == str(int(cell[:4]) + 1)[2:]


def _are_dates(counts: Mapping[str, int]) -> bool:
    if all(map(_is_season, counts)):
        return False
    sample = list(counts)[:: max(1, len(counts) // DATES_TO_JUDGE_BY)]
    dates, _ = Dates.fitted(sample)
    # A date of the wrong order or zone is still a date, and an error later.
    day_first = Dates(day_first=True, zone=dates.zone).read(sample)
    month_first = Dates(day_first=False, zone=dates.zone).read(sample)
    odd = [cell for cell, *values in zip(sample, day_first, month_first, strict=True) if values == [None, None]]
    if all(map(split_quantity, sample)):  # 20220325 needs more proof than 2022-03-25.
        return len(odd) <= SLIP_SHARE * len(sample)
    return are_slips(odd, {cell: counts[cell] for cell in sample})
