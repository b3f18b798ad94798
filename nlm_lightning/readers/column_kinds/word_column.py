"""Categories and flags. A value is the index of a word in the column's `categories`."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.column_kinds.base import Column, Fitted
from nlm_lightning.readers.column_kinds.categories import UNKNOWN, Categories, empty_words
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.numerals import is_blank, read_number
from nlm_lightning.readers.column_kinds.pandas_types import PandasType

if TYPE_CHECKING:
    import pandas as pd

BITS = ["0", "1"]
# An array of floats cannot tell longer codes apart.
MOST_DIGITS = 15


class WordColumn(Column):
    """What categories and flags share. Its own `fit` decides between the two."""

    has_axis = False

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        """Returns a flag if the words are a pair such as no and yes, and otherwise a category."""
        counts = word_counts(cells)
        categories, alike = Categories.fitted(counts, may_merge=not cells.is_categorical)
        names = categories.names
        is_bits = bool(names) and set(names) <= set(BITS)
        if is_bits:
            names = list(BITS)
        kind = FlagColumn if cls is FlagColumn or is_bits or categories.is_flag else CategoryColumn
        if kind is FlagColumn and len(names) != 2:
            raise UserError(
                f"data.kinds: a flag has two values, but {cells.name} has {len(names):,}: {listed(names, 5)}. "
                "Make it a category."
            )
        column = kind(cells.name, names, is_numeric=_are_numbers(names))
        values = column.read([cell if cell in counts else "" for cell in cells.texts])[cells.codes]
        return Fitted(column.with_type_of(cells, values), values, _remarks(names, alike))

    def text_type(self, has_gaps: bool) -> PandasType:
        are_integers = bool(self.categories) and all(map(_is_integer, self.categories))
        if are_integers or self.categories == ["0.0", "1.0"]:
            return PandasType.integer(has_gaps)
        return PandasType("", "string")

    def with_type_of(self, cells: Cells, values: np.ndarray) -> Column:
        """Also gives each word the spaces that it always had around it."""
        has_gaps = bool(np.isnan(values).any())
        pandas_type = cells.pandas_type or self.text_type(has_gaps)
        categories = self.categories
        levels = pandas_type.levels
        if cells.is_categorical:  # A constant flag has a side that was never seen.
            levels = list(dict.fromkeys(levels + categories))
        if not self.is_numeric:
            categories = [cells.padded.get(name, name) for name in categories]
            levels = [cells.padded.get(name, name) for name in levels]
        return replace(self, categories=categories, pandas_type=replace(pandas_type, levels=levels))

    @property
    def _speller(self) -> Categories:
        return Categories(self.categories)

    def series(self, values: np.ndarray) -> "pd.Series":
        values = np.asarray(values, dtype=np.float64)
        return super().series(np.where(values < 0, math.nan, values))

    @property
    def is_its_own_number(self) -> bool:
        return self.categories == BITS

    def as_numbers(self, values: np.ndarray) -> np.ndarray:
        """Between two categories the number is in between too, as for the mean of a flag."""
        values = np.asarray(values, dtype=np.float64)
        numbers = self._numbers_in(self.categories)
        between = np.interp(values, np.arange(len(numbers)), numbers) if len(numbers) else values
        return np.where(values >= 0, between, math.nan)


class CategoryColumn(WordColumn):
    kind = "category"

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        """Returns a category, even if the words would make a flag."""
        words, values, remarks = WordColumn.fit(cells, decimal)
        column = cls(words.name, words.categories, words.is_numeric, pandas_type=words.pandas_type)
        return Fitted(column, values, remarks)


class FlagColumn(WordColumn):
    """Two categories. If they mean no and yes, any other such pair is read too."""

    kind = "flag"

    @property
    def is_true_or_false(self) -> bool:
        return [name.lower() for name in self.categories] == ["false", "true"]

    def text_type(self, has_gaps: bool) -> PandasType:
        if self.is_true_or_false:
            return PandasType("boolean" if has_gaps else "bool", "boolean")
        return super().text_type(has_gaps)

    @property
    def _speller(self) -> Categories:
        return Categories(self.categories, is_flag=True)

    def from_numbers(self, numbers: np.ndarray) -> np.ndarray:
        if not self.is_its_own_number:
            return super().from_numbers(numbers)
        numbers = np.asarray(numbers, dtype=np.float64)  # Recordings have many such columns, so this way is quick.
        return np.where((numbers == 0) | (numbers == 1) | np.isnan(numbers), numbers, UNKNOWN)


def word_counts(cells: Cells) -> dict[str, int]:
    """Returns how many rows have each word, without the words that stand for an empty cell."""
    empty = empty_words(cells.counts)
    return {cell: count for cell, count in cells.counts.items() if cell not in empty}


def _are_numbers(names: list[str]) -> bool:
    if not names or any(map(is_blank, names)):
        return False
    if any(name.isdecimal() and len(name) > MOST_DIGITS for name in names):
        return False
    return any(all(read_number(name, mark) is not None for name in names) for mark in ("point", "comma"))


def _is_integer(name: str) -> bool:
    """Whether an integer prints as this very name, which 007 does not."""
    return name.removeprefix("-").isdecimal() and len(name) <= MOST_DIGITS and str(int(name)) == name


def _remarks(names: list[str], alike: list[str]) -> list[str]:
    remarks = []
    if alike:
        remarks.append(f"categories differ only in case, spaces or a full stop: {listed(alike, 5)}")
    if doubtful := [name for name in names if name in ("NA", "-", "--")]:
        remarks.append(f"{listed(doubtful)} is taken for a category, not for an empty cell")
    return remarks
