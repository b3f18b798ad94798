"""What a column of numbers reveals about itself: the grid that it lies on, and its strays."""

from typing import NamedTuple

import numpy as np

MOST_DIGITS = 13
MOST_FLOAT32_DIGITS = 6
# A stray lies this many times as far from the median as all the rest, and has few companions.
STRAY_FACTOR = 20
MOST_STRAYS = 4
LEAST_ROWS_PER_STRAY = 20


class Grid(NamedTuple):
    """Values are `step` apart, and have that many `decimals`. A step of 0 means that there is no grid."""

    step: float = 0.0
    decimals: int = 0


def find_grid(distinct: np.ndarray) -> Grid:
    """Returns the coarsest grid of decimal numbers that all the values lie on."""
    largest = np.abs(distinct).max()
    with np.errstate(over="ignore"):
        is_float32 = bool((distinct.astype(np.float32) == distinct).all())
    for decimals in range(22):
        scaled = distinct * 10.0**decimals
        if largest * 10.0**decimals >= (2.0**53 if not decimals else 10.0**MOST_DIGITS):
            break
        slack = 1e-7 if is_float32 and largest * 10.0**decimals < 10.0**MOST_FLOAT32_DIGITS else 1e-15
        if (np.abs(scaled - scaled.round()) <= slack * np.abs(scaled)).all():
            units = scaled.round().astype(np.int64)
            return Grid(max(1, int(np.gcd.reduce(units - units[0]))) / 10.0**decimals, decimals)
    return Grid()


def strays(values: np.ndarray) -> np.ndarray:
    """Which values are so far from all others that they are more likely a slip or a code than a measurement."""
    known = np.sort(values[~np.isnan(values)])
    if len(known) < LEAST_ROWS_PER_STRAY:
        return np.zeros(len(values), dtype=bool)
    distances = np.abs(values - np.median(known))
    farthest = -np.sort(-distances[distances > 0])
    for count in range(min(MOST_STRAYS, len(farthest) // LEAST_ROWS_PER_STRAY), 0, -1):
        if farthest[count - 1] > STRAY_FACTOR * farthest[count]:
            return np.asarray(distances > farthest[count])
    return np.zeros(len(values), dtype=bool)
