"""Whole and real numbers. A value is the number itself, without its unit, and 0.12 for 12%."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nlm_lightning.errors import UserError
from nlm_lightning.readers.column_kinds.base import LARGEST, Column, Fitted
from nlm_lightning.readers.column_kinds.codes import are_few, sign_of_codes, spelled_twice
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.pandas_types import PandasType
from nlm_lightning.readers.column_kinds.quantities import Quantities, split_quantity
from nlm_lightning.readers.column_kinds.slips import are_slips
from nlm_lightning.readers.column_kinds.units import check_one_unit, is_known_unit, unit_counts
from nlm_lightning.readers.column_kinds.word_column import FlagColumn

CODE = re.compile(r"0\d+|\d{16,}|\+\d{9,}")
LARGEST_WHOLE = 2**53


class NumberColumn(Column):
    """What whole and real numbers share. Its own `fit` decides between those two and a flag."""

    spelling_class = Quantities

    @classmethod
    def recognises(cls, cells: Cells) -> bool:
        """Whether the cells are numbers, but for a few slips, rather than codes or words with digits in them."""
        if cells.numbers is not None or cells.holds == "floating":
            return not sign_of_codes(cells)
        if not cells.mostly(split_quantity) or _are_codes(cells) or sign_of_codes(cells):
            return False
        units = unit_counts(cells)
        if _are_names_with_digits(cells, units):
            return False
        # Letters after a few of the numbers, as in 12a, are no unit.
        rare = {unit for unit, count in units.items() if unit and 2 * count <= units.total()}
        letters = {unit for unit in rare if not is_known_unit(unit)}
        words = [cell for cell, parts in cells.parts.items() if parts is None or (letters and parts.unit in letters)]
        return are_slips(words, cells.filled)

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        """Returns the narrowest kind that holds the numbers: a flag, whole or real."""
        column, values, remarks = _read_as_real(cells, decimal)
        if cells.is_text and decimal == "point" and (twice := spelled_twice(cells)):
            remarks.append(f"{twice} is read as one number; if they are codes, set data.kinds={cells.name}:category")
        spelling = column.spelling
        known = values[~np.isnan(values)]
        if len(known) and not spelling.is_percentage and not _is_fraction(known).any():
            if not spelling.has_unit and known.min() >= 0 and known.max() <= 1:
                column = FlagColumn(cells.name, spelling.spell(np.array([0.0, 1.0])), is_numeric=True)
                values = abs(values)  # An index cannot be -0.
            else:
                column = WholeColumn(cells.name, is_numeric=True, spelling=spelling)
        return Fitted(column.with_type_of(cells, values), values, remarks)

    def value_of(self, x: Any) -> float:
        if isinstance(x, int | float | np.integer | np.floating) and not isinstance(x, bool):
            return float(str(x))  # A float32 is the number that it prints as.
        return super().value_of(x)

    def _read(self, cells: Sequence[str], decimal: str | None) -> Sequence[float | None]:
        return self._speller.read(cells, decimal)

    def _read_distinct(self, cells: Cells, decimal: str) -> np.ndarray:
        is_literal = not cells.is_text or (decimal == "point" and not self._speller.is_percentage)
        if is_literal and cells.numbers is not None:
            return np.where(abs(cells.numbers) > LARGEST, math.inf, cells.numbers)
        return self.read(cells.texts, decimal if cells.is_text else "point")

    def _expected(self) -> str:
        example = 0.12 if self._speller.is_percentage else 12
        return f"a usable number like {self.spell_one(example)}"

    @property
    def is_its_own_number(self) -> bool:
        return True

    def as_numbers(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values, dtype=np.float64)

    def from_numbers(self, numbers: np.ndarray) -> np.ndarray:
        return np.asarray(numbers, dtype=np.float64)


class WholeColumn(NumberColumn):
    kind = "whole"

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        """Refuses a fraction."""
        real, values, remarks = _read_as_real(cells, decimal)
        is_fraction = _is_fraction(values) & ~np.isnan(values)
        if is_fraction.any():
            cell = cells.first_where(is_fraction)
            raise UserError(f"{cells.place(cell)}: {cell!r} is not a whole number. Set data.kinds={cells.name}:real.")
        column = cls(cells.name, is_numeric=True, spelling=real.spelling)
        return Fitted(column.with_type_of(cells, values), values, remarks)

    def text_type(self, has_gaps: bool) -> PandasType:
        return PandasType.integer(has_gaps)

    def _spell(self, values: np.ndarray) -> list[str]:
        return super()._spell(values.round())


class RealColumn(NumberColumn):
    kind = "real"

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        """Returns real numbers, even if the cells or their type in a frame are whole."""
        column, values, remarks = _read_as_real(cells, decimal)
        if cells.holds in ("integer", "boolean"):
            cells = replace(cells, pandas_type=None)
        return Fitted(column.with_type_of(cells, values), values, remarks)

    def with_type_of(self, cells: Cells, values: np.ndarray) -> Column:
        column = super().with_type_of(cells, values)
        # An empty column has no decimals to round to.
        return replace(column, spelling=None) if np.isnan(values).all() else column

    def text_type(self, has_gaps: bool) -> PandasType:
        return PandasType("float64", "floating")

    def _spell(self, values: np.ndarray) -> list[str]:
        if self.pandas_type and self.pandas_type.dtype.lower() == "float32":
            values = values.astype(np.float32).astype(str).astype(np.float64)
        return super()._spell(values)


def _read_as_real(cells: Cells, decimal: str) -> Fitted:
    if not cells.is_text:
        decimal = "point"
    remarks: list[str] = []
    if isinstance(cells.distinct, np.ndarray):
        spelling = Quantities.of_numbers(cells.distinct)
    elif cells.numbers is not None and decimal == "point":
        spelling = Quantities.of_bare_cells(cells.filled)
    else:
        spelling = Quantities.fitted(cells.filled, cells.parts, decimal)
        remarks = check_one_unit(cells)
    column = RealColumn(cells.name, is_numeric=True, spelling=spelling)
    return Fitted(column, column.values_of(cells, spelling.decimal), remarks)


def _is_fraction(values: np.ndarray) -> np.ndarray:
    return np.asarray((values != values.round()) | (abs(values) > LARGEST_WHOLE))


def _are_codes(cells: Cells) -> bool:
    """Such as 00123, or telephone numbers."""
    return any(map(CODE.fullmatch, cells.filled)) and all(cell.lstrip("+").isalnum() for cell in cells.filled)


def _are_names_with_digits(cells: Cells, units: Counter[str]) -> bool:
    """Such as 6 months and 1 year, or 2WD and 4WD. One cell that lacks the unit or has another is a slip."""
    if not are_few(cells) or not any(units):
        return False
    if len(units) > 1:
        return min(units.values()) > 2
    (unit,) = units
    return not is_known_unit(unit)
