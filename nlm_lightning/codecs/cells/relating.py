"""Giving a table's related numbers their coders, and their places in the order."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from nlm_lightning.codecs.cells.binning import FEW_VALUES
from nlm_lightning.codecs.cells.coder import Coder
from nlm_lightning.codecs.cells.numbers import Numbers
from nlm_lightning.codecs.cells.personal_values import without_own_repeats
from nlm_lightning.codecs.cells.related import Related
from nlm_lightning.codecs.cells.relations import find_roles
from nlm_lightning.codecs.cells.rulers import Ruler
from nlm_lightning.core.readouts.groups import CENTRE

MOST_ROWS = 5000
MOST_CATEGORIES = 30
LEAST_TELLING_CELLS = 20
LEAST_VALUES = 3
# A column is irregular if the nearest bell curve misses its distribution by more nats than this.
IRREGULAR = 0.1
# A column is free if the free columns before it leave more than this part of its variance.
FREE_VARIANCE = 0.25


def relate(
    coders: Sequence[Coder], values: np.ndarray, slots: int, owners: np.ndarray | None = None
) -> tuple[dict[int, Related], list[int]]:
    """Return new coders for the columns that are in a tight relation, and the sequence in which to draw all."""
    rows = values[:: math.ceil(len(values) / MOST_ROWS)]
    numbers = {}
    is_telling = {}
    for at, coder in enumerate(coders):
        if not isinstance(coder, Numbers):
            continue
        is_telling[at] = _is_telling(coder, rows[:, at])
        cells = rows[is_telling[at], at]
        if len(cells) >= LEAST_TELLING_CELLS and len(np.unique(cells)) >= LEAST_VALUES:
            numbers[at] = coder
    others = [at for at in range(len(coders)) if at not in numbers]
    if len(numbers) < 2:
        return {}, others + list(numbers)

    columns = _free_ones_first(numbers, rows)
    telling_cells = np.stack([is_telling[at] for at in columns], 1)
    may_follow = [_has_many_values(numbers[at]) for at in columns]
    roles = find_roles(rows[:, columns], telling_cells, _one_hot(coders, rows), may_follow)
    related = {}
    for place, role in roles.items():
        cells = without_own_repeats(values[:, columns[place]], owners)
        related[columns[place]] = Related.with_role(cells, slots, role)
    return related, others + columns


def _is_telling(coder: Numbers, column: np.ndarray) -> np.ndarray:
    """Which cells are neither empty, nor 0, nor a point mass. Columns that only share those are not related."""
    is_apart = np.append(coder.is_apart > 0, False)[coder.locate(column).codes]
    return np.asarray((np.abs(column) > 0) & ~is_apart)


def _has_many_values(coder: Numbers) -> bool:
    """By its entropy. A short list of values, such as a shop's prices, is drawn better by rank and slot."""
    shares = _shares_on_axis(coder)
    return bool(-shares @ np.log(shares) > math.log(FEW_VALUES))


def _shares_on_axis(coder: Numbers) -> np.ndarray:
    counts = coder.counts[coder.is_apart == 0]
    return np.asarray(counts / counts.sum())


def _free_ones_first(numbers: Mapping[int, Numbers], rows: np.ndarray) -> list[int]:
    """The columns that follow from others go last. Among the free ones, the irregular go first.

    A column that is drawn freely can keep any shape, such as a box's side that is spread evenly between two limits.
    """
    irregularity = {at: _irregularity(coder, rows[:, at]) for at, coder in numbers.items()}
    candidates = sorted(numbers, key=lambda at: -irregularity[at] if irregularity[at] > IRREGULAR else 0)
    scores = [numbers[at].scale().signals[CENTRE].numpy()[numbers[at].locate(rows[:, at]).codes] for at in candidates]
    unexplained = np.corrcoef(scores)
    free = []
    for place, at in enumerate(candidates):
        variance = unexplained[place, place]
        if variance > FREE_VARIANCE:
            free.append(at)
            unexplained = unexplained - np.outer(unexplained[place], unexplained[place]) / variance
    return free + [at for at in numbers if at not in free]


def _irregularity(coder: Numbers, column: np.ndarray) -> float:
    """How far the column's entropy falls short of a bell curve's, on the ruler that suits it better."""
    shares = _shares_on_axis(coder)
    widths = [np.diff(ruler.borders(coder)) for ruler in (Ruler(), Ruler.logarithmic(column))]
    entropy = max(float(shares @ np.log(own / shares)) for own in widths)
    return math.log(2 * math.pi * math.e) / 2 - entropy


def _one_hot(coders: Sequence[Coder], rows: np.ndarray) -> np.ndarray:
    """A column for each category but the first, of those columns that have few."""
    parts = [np.zeros((len(rows), 0))]
    for coder, column in zip(coders, rows.T, strict=True):
        if not isinstance(coder, Numbers) and len(coder.shares) <= MOST_CATEGORIES:
            parts.append(np.eye(len(coder.shares))[coder.locate(column).codes, 1:])
    return np.hstack(parts)
