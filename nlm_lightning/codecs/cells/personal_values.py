"""Keeping one person's number, such as a salary, from passing for a common value because they have many rows."""

import numpy as np

from nlm_lightning.analysis.traits import holders, numbered, once_for_each_person
from nlm_lightning.codecs.cells.binning import LEAST_COMMON

# Fewer repeats than these are what chance gives in a column of measurements.
MOST_REPEATED_SHARE = 0.05


def without_own_repeats(cells: np.ndarray, people: np.ndarray | None) -> np.ndarray:
    """Returns the cells to fit bins to. If people repeat values that few others have, each counts once for each."""
    if people is None:
        return cells
    codes = numbered(cells)
    rows = np.bincount(codes)
    owners = holders(people, codes)
    repeats = (rows - owners)[owners < LEAST_COMMON].sum()
    if repeats <= MOST_REPEATED_SHARE * np.count_nonzero(~np.isnan(cells)):
        return cells
    return np.asarray(cells[once_for_each_person(people, codes)])
