"""Measuring a column's values and bins, either as they are or on a log scale."""

from typing import NamedTuple

import numpy as np

from nlm_lightning.codecs.cells.numbers import Numbers

# Below this share of a column's small values, its log scale bends into a straight line through 0.
BEND_SHARE = 0.1
SMALL_QUANTILE = 0.01
# float32 must still tell a bin's edges apart.
LEAST_WIDTH = 1e-5


class Ruler(NamedTuple):
    """A log scale above `bend`, with a place for zero and negative values too. Without a bend it is linear."""

    bend: float = 0.0

    @classmethod
    def logarithmic(cls, column: np.ndarray) -> "Ruler":
        sizes = np.abs(column[np.abs(column) > 0])
        return cls(BEND_SHARE * float(np.quantile(sizes, SMALL_QUANTILE)))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.arcsinh(values / self.bend)) if self.bend else values

    def log_slope(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(-np.log(np.hypot(values, self.bend))) if self.bend else np.zeros_like(values)

    def middles(self, coder: Numbers) -> np.ndarray:
        """The middle of each bin, in standard deviations."""
        return self._standard((coder.lows + coder.highs) / 2, coder)

    def borders(self, coder: Numbers) -> np.ndarray:
        """Where the bins that are no point masses meet and end, in standard deviations."""
        lows = coder.lows[coder.is_apart == 0]
        highs = coder.highs[coder.is_apart == 0]
        half_step = coder.grid[0] / 2
        values = np.concatenate([lows[:1] - half_step, (highs[:-1] + lows[1:]) / 2, highs[-1:] + half_step])
        return kept_apart(self._standard(values, coder))

    def _standard(self, values: np.ndarray, coder: Numbers) -> np.ndarray:
        weights = coder.counts * (1 - coder.is_apart)
        middles = self((coder.lows + coder.highs) / 2)
        mean = np.average(middles, weights=weights)
        length = np.ptp(middles) or 1  # Dividing by it keeps the squares from overflowing.
        spread = np.sqrt(np.average(((middles - mean) / length) ** 2, weights=weights)) or 1
        return np.asarray((self(values) - mean) / length / spread)


def kept_apart(borders: np.ndarray) -> np.ndarray:
    """Return the borders with some room between each two. A bin of no width would be taken for a point mass."""
    return np.asarray(borders[0] + np.append(0, np.diff(borders).clip(min=LEAST_WIDTH).cumsum()))
