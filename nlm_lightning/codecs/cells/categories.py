"""The coder of a column whose values are names, or only one or two numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlm_lightning.codecs.cells.coder import Coder, Located

MOST_CODES = 200


@dataclass(frozen=True, eq=False)
class Categories(Coder):
    """Value `values[i]` begins at `begins[i]`. Past the limit, the rarest share the last code by their frequencies."""

    values: np.ndarray
    begins: np.ndarray

    @classmethod
    def fitted(cls, column: np.ndarray, most: int = MOST_CODES) -> "Categories":
        """Gives each value of the column a code, up to `most` codes."""
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        begins = np.arange(len(values) + 1, dtype=np.float64)
        if len(values) > most:
            order = np.argsort(-counts, kind="stable")
            values = values[order]
            pooled = counts[order][most - 1 :]
            counts = np.append(counts[order][: most - 1], pooled.sum())
            begins[most:] = most - 1 + pooled.cumsum() / pooled.sum()
        return cls(counts.astype(np.float64), np.array([np.isnan(column).sum()], dtype=np.float64), values, begins)

    @cached_property
    def _order(self) -> np.ndarray:
        return self.values.argsort()

    def _nearest(self, values: np.ndarray) -> np.ndarray:
        """The index of each value among `self.values`, or of a neighbour if it is not there."""
        return np.asarray(self._order[np.searchsorted(self.values[self._order], values).clip(max=len(self.values) - 1)])

    def locate_known(self, values: np.ndarray) -> Located:
        at = self._nearest(values)
        is_unseen = self.values[at] != values
        codes = np.where(is_unseen, self.counts.argmax(), self.begins[at].astype(np.int64))
        return Located(codes, np.where(is_unseen, 0.0, np.log(np.diff(self.begins))[at]), is_unseen)

    def position_of(self, values: np.ndarray) -> np.ndarray:
        at = self._nearest(values)
        return np.where(self.values[at] == values, self.begins[at], np.nan)

    def value_at(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(self.values[np.searchsorted(self.begins, positions, side="right") - 1])

    def span(self, lowest: float, highest: float) -> tuple[float, float]:
        (inside,) = ((lowest <= self.values) & (self.values <= highest)).nonzero()
        return (self.begins[inside[0]], self.begins[inside[-1] + 1]) if len(inside) else (0.0, 0.0)
