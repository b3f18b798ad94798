"""What the coders of all columns share.

A coder lays a column's values along a line of positions. Code k covers the positions from k to k + 1, and a
value's part of that is its share within the code. If the column has empty cells, they are the last code.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import torch

from nlm_lightning.core.readouts.groups import Choice, Flag


class Located(NamedTuple):
    """Each value's code, and the log of its share in it. Where `is_unseen`, samples never have that value."""

    codes: np.ndarray
    log_shares: np.ndarray
    is_unseen: np.ndarray


@dataclass(frozen=True, eq=False)
class Coder:
    """`counts` are the training rows in each code that is not empty, and `empty` the rows that are."""

    counts: np.ndarray
    empty: np.ndarray

    def locate_known(self, values: np.ndarray) -> Located:
        raise NotImplementedError

    def position_of(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `value_at`. It is NaN for a value that has no place on the line."""
        raise NotImplementedError

    def value_at(self, positions: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def span(self, lowest: float, highest: float) -> tuple[float, float]:
        """The positions of the values in a closed range."""
        raise NotImplementedError

    @property
    def shares(self) -> np.ndarray:
        counts = np.append(self.counts, self.empty[self.empty > 0])
        return np.asarray(counts / counts.sum())

    @property
    def rows(self) -> float:
        return float(self.counts.sum() + self.empty.sum())

    def share_of(self, low: float, high: float) -> float:
        """Returns the share of the training rows that lie between two positions."""
        ends = np.interp([low, high], np.arange(len(self.shares) + 1), np.append(0, self.shares.cumsum()))
        return float(ends[1] - ends[0])

    def group(self) -> Choice:
        shares = torch.from_numpy(self.shares)
        return Flag(shares) if len(shares) == 2 else Choice(shares)

    def locate(self, values: np.ndarray) -> Located:
        """An unseen value gets the nearest code, or the commonest, and the share of one row in all."""
        is_empty = np.isnan(values)
        # The values that are not empty stay unseen only in a column that was always empty.
        is_unseen = np.where(is_empty, not self.empty, True)
        codes = np.full(len(values), len(self.counts) if self.empty else self.counts.argmax())
        log_shares = np.zeros(len(values))
        if len(self.counts):
            codes[~is_empty], log_shares[~is_empty], is_unseen[~is_empty] = self.locate_known(values[~is_empty])
        log_shares[is_unseen] -= np.log1p(self.rows * self.shares[codes[is_unseen]])
        return Located(codes, log_shares, is_unseen)

    def positions(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `decode`. It is NaN for a category or a gap that the training rows never had."""
        positions = np.full(len(values), float(len(self.counts)) if self.empty else np.nan)
        is_known = ~np.isnan(values)
        positions[is_known] = self.position_of(values[is_known]) if len(self.counts) else np.nan
        return positions

    def decode(self, positions: np.ndarray) -> np.ndarray:
        values = np.full(len(positions), np.nan)
        is_known = positions < len(self.counts)
        values[is_known] = self.value_at(positions[is_known])
        return values

    def arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]
