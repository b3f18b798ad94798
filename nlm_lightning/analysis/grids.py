"""Columns that lay a table out, such as one row for each day, or for each shop and week.

No real row repeats another's place in such a grid, yet any sample must fall on one. That is no sign of copying.
"""

import math

import numpy as np

from nlm_lightning.analysis.traits import holders, numbered

# Working days and months are not quite evenly spaced, and some rows are held out.
MOST_USUAL_STEPS = 3
LEAST_FILLED = 0.2
LEAST_SINGLE = 0.95


def count_levels(cells: np.ndarray, people: np.ndarray, is_category: bool) -> float:
    """Return how many values a column can take. That is infinite for measurements, which could lie in between."""
    values = np.unique(cells[~np.isnan(cells)])
    if is_category or len(values) < 2:
        return max(1, len(values))
    steps = np.diff(values)
    are_even = np.median(steps) <= MOST_USUAL_STEPS * steps.min()
    are_shared = np.median(holders(people, numbered(cells))) > 1
    return len(values) if are_even or are_shared else math.inf


def is_grid(codes: np.ndarray, people: np.ndarray, places: float) -> bool:
    """Whether the rows fill many of the `places` that some columns allow, and still hardly ever coincide."""
    if LEAST_FILLED * places > len(codes):
        return False
    counts = holders(people, codes)
    filled = np.count_nonzero(counts)
    return bool(filled >= LEAST_FILLED * places and np.count_nonzero(counts == 1) >= LEAST_SINGLE * filled)
