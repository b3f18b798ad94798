"""Dates. A value counts seconds, days or months from 1970."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nlm_lightning.readers import corrections
from nlm_lightning.readers.column_kinds.base import Column, Fitted
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.dates import DIGIT_FORMS, SERIAL, Dates, match_date
from nlm_lightning.readers.column_kinds.pandas_types import PandasType, cell_text
from nlm_lightning.readers.column_kinds.periods import Period, period_of
from nlm_lightning.readers.column_kinds.quantities import split_quantity
from nlm_lightning.readers.column_kinds.serial_dates import look_like_serials, may_be_serials, serial_number
from nlm_lightning.readers.column_kinds.slips import SLIP_SHARE, are_slips

DATES_TO_JUDGE_BY = 2000
DATE_NAME = re.compile(
    r"(?i:(?<![a-z])(?:(?:birth|start|end|due|order|ship)?dates?|datetime|timestamp|dob|birthday|fecha)(?![a-z])|datum)"
    r"|(?<=[a-z])Date(?![a-z])|_(?:at|on|dt)$"
)
MONTH_NAME = re.compile(r"(?i)month|period|yyyymm")
# Six to eight digits may be anything. Under another name, it takes this many days or months of the year.
LEAST_TIMES_OF_YEAR = 8
# 25 March 2022, at five past two
EXAMPLES = {"seconds": 1648217100, "days": 19076, "months": 626}


class DateColumn(Column):
    kind = "date"
    spelling_class = Dates

    @classmethod
    def recognises(cls, cells: Cells) -> bool:
        """Whether the cells are dates, but for a few slips."""
        if corrections.are_on() and _are_serials(cells):
            return True
        if cells.numbers is not None and not _may_be_dates(cells.numbers):
            return False
        if cells.holds in ("datetime", "date"):
            return True
        if cells.holds == "floating":  # With empty cells, pandas makes 20220325.0 of a date.
            return _are_dates({cell.removesuffix(".0"): count for cell, count in cells.filled.items()}, cells.name)
        return cells.mostly(match_date) and _are_dates(cells.filled, cells.name)

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        """Dates such as 20220325 stay numbers in a plain array."""
        filled = [cell.removesuffix(".0") if cell[:-2].isdecimal() else cell for cell in cells.filled]
        dates, remarks = Dates.fitted(filled, cells.zone, cells.day_first)
        if cells.is_from_workbook or cells.pandas_type is not None:  # These give every date a time.
            dates = dates.without_midnight()
        serials = list(filter(serial_number, filled))
        if may_be_serials(serials):
            dates = dates.with_serials(serials, are_all=not any(map(match_date, filled)))
            if dates.pattern != SERIAL:
                remarks.append(f"numbers such as {serials[0]} are read as a spreadsheet's serial dates")
        is_numeric = bool(filled) and (dates.pattern == SERIAL or all(map(str.isdecimal, filled)))
        column = cls(cells.name, is_numeric=is_numeric, spelling=dates)
        values = column.values_of(cells, decimal)
        column.check_round_trip(cells, values)
        return Fitted(column.with_type_of(cells, values), values, remarks)

    def text_type(self, has_gaps: bool) -> PandasType:
        return PandasType("", "datetime")

    def _read_distinct(self, cells: Cells, decimal: str) -> np.ndarray:
        column = self
        if cells.day_first is not None:
            column = replace(self, spelling=replace(self._speller, day_first=cells.day_first))
        if cells.numbers is None:
            return column.read(cells.texts)
        return column.read([text.removesuffix(".0") for text in cells.texts])

    def period_of(self, x: Any) -> Period | None:
        """Returns the stretch of time that a Python object stands for, unless it is an instant."""
        text = str(x) if isinstance(x, np.datetime64) else cell_text(x)
        return period_of(text, self._speller)

    def _expected(self) -> str:
        return f"a date like {self.spell_one(EXAMPLES[self._speller.step])}"

    def _for_pandas(self, values: np.ndarray, holds: str) -> Sequence[Any]:
        return self._speller.moments(values) if holds in ("datetime", "date") else self.spell(values)


def _may_be_dates(numbers: np.ndarray) -> bool:
    """Whether most numbers have a year in them as 20220325, 20220325140500, 202203 or 25032022 do."""
    finite = numbers[np.isfinite(numbers)]
    for years in (finite / 1e4, finite / 1e10, finite / 100, np.where(finite > 1e6, finite % 1e4, 0)):
        if 2 * ((years > 1800) & (years < 2200)).sum() >= max(1, len(finite)):
            return True
    return False


def _are_serials(cells: Cells) -> bool:
    """Only a column's name, or other dates in it, tell serial dates from salaries."""
    is_named = bool(DATE_NAME.search(cells.name))
    if cells.numbers is not None:
        return is_named and look_like_serials(cells.filled)
    if not cells.mostly(lambda cell: serial_number(cell) or match_date(cell)):
        return False
    serials = list(filter(serial_number, cells.filled))
    if not look_like_serials(serials):
        return False
    others = {cell: count for cell, count in cells.filled.items() if not serial_number(cell)}
    if not others:
        return is_named
    are_many = sum(others.values()) > SLIP_SHARE * sum(cells.filled.values())
    return (is_named or are_many) and all(match_date(cell) and not cell.isdecimal() for cell in others)


def _lack_proof(sample: list[str], name: str) -> bool:
    """Whether digits such as 1012001 or 200101 may as well be numbers in a row."""
    matches = [match for cell in sample if (match := match_date(cell)) and match.re.pattern in DIGIT_FORMS]
    if 2 * len(matches) < len(sample) or DATE_NAME.search(name):
        return False
    if "m" in matches[0].re.groupindex:
        return not MONTH_NAME.search(name) and not _span_years(matches)
    return len({match.string[:-4] for match in matches}) < LEAST_TIMES_OF_YEAR


def _span_years(matches: list[re.Match[str]]) -> bool:
    """Whether numbers such as 202203 have many months, and go on from one year into another."""
    months = {match.groupdict().get("m") for match in matches}
    return len(months) >= LEAST_TIMES_OF_YEAR and len({match["Y"] for match in matches}) > 1


def _is_season(cell: str) -> bool:
    """Such as 2010-11."""
    return cell[4:5] in ("-", "/") and cell[:4].isdecimal() and cell[5:] == str(int(cell[:4]) + 1)[2:]


def _are_dates(counts: Mapping[str, int], name: str) -> bool:
    if all(map(_is_season, counts)):
        return False
    sample = list(counts)[:: max(1, len(counts) // DATES_TO_JUDGE_BY)]
    if _lack_proof(sample, name):
        return False
    dates, _ = Dates.fitted(sample)
    # A date of the wrong order or zone is still a date, and an error later.
    day_first = Dates(day_first=True, zone=dates.zone).read(sample)
    month_first = Dates(day_first=False, zone=dates.zone).read(sample)
    odd = [cell for cell, *values in zip(sample, day_first, month_first, strict=True) if values == [None, None]]
    if all(map(split_quantity, sample)):  # 20220325 needs more proof than 2022-03-25.
        return len(odd) <= SLIP_SHARE * len(sample)
    return are_slips(odd, {cell: counts[cell] for cell in sample})
