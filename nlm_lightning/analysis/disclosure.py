"""What samples give away of single people, short of whole rows: a few of their cells together, or a rare value.

Tables are rows of values. `people` has the number of each training row's person.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlm_lightning.analysis.grids import count_levels, is_grid
from nlm_lightning.analysis.traits import holders, numbered, once_for_each_person, paired
from nlm_lightning.analysis.uncertainty import share_stderr

MOST_COMBINED = 7
LARGEST_COMBINATION = 3
LEAST_PEOPLE = 10
BEYOND_CHANCE = 0.05


class PartialCopies(NamedTuple):
    """The share of samples whose cells in the `columns` are those of one real person, and of no other.

    `by_chance` is what unseen people would give, or samples whose cells were mixed up.
    `stderr` is how much the two shares differ by luck.
    """

    columns: list[int]
    share: float
    by_chance: float
    stderr: float

    @property
    def excess(self) -> float:
        """How far the share is beyond what chance could give. Many combinations are tried, so the margin is wide."""
        return self.share - self.by_chance - BEYOND_CHANCE - 3 * self.stderr


class RareValues(NamedTuple):
    """The share of samples with a category that only one person has, and by column how many there are of those."""

    share: float
    by_column: dict[int, int]


def partial_copies(
    samples: np.ndarray, train: np.ndarray, people: np.ndarray, columns: Sequence[int], is_category: Sequence[bool]
) -> PartialCopies | None:
    """Return the combination of the `columns` in which samples most clearly repeat people, if there are enough."""
    # Each column is followed by its samples, and by those again in another order, which undoes any copying.
    codes = {
        at: numbered(np.concatenate([train[:, at], samples[:, at], np.roll(samples[:, at], at)])) for at in columns
    }
    levels = {at: count_levels(train[:, at], people, is_category[at]) for at in columns}
    # Samples have only known categories, while a real person may bring a new one. Those are `rare_values`.
    is_usual = {at: ~_is_one_persons(people, codes[at]) for at in columns if is_category[at]}

    found = []
    grids: list[set[int]] = []
    for combination in _combinations({at: codes[at][: len(train)] for at in columns}):
        is_lone_category = len(combination) == 1 and is_category[combination[0]]
        if is_lone_category or any(grid <= set(combination) for grid in grids):
            continue
        joint = codes[combination[0]]
        for at in combination[1:]:
            joint = numbered(paired(joint, codes[at]))
        places = math.prod(levels[at] for at in combination)
        if is_grid(joint[: len(train)], people, places):
            grids.append(set(combination))
            continue
        is_compared = np.ones(len(joint), dtype=bool)
        for at in combination:
            is_compared &= is_usual.get(at, True)
        found.append(_matches(combination, joint, people, is_compared, has_measurement=math.isinf(places)))
    return max(filter(None, found), key=lambda copies: copies.excess, default=None)


def rare_values(samples: np.ndarray, train: np.ndarray, people: np.ndarray, columns: Sequence[int]) -> RareValues:
    """Look in the `columns`, which hold categories."""
    is_revealing = np.zeros(len(samples), dtype=bool)
    by_column = {}
    for at in columns:
        cells = np.concatenate([train[:, at], samples[:, at]])
        is_rare = _is_one_persons(people, numbered(cells)) & ~np.isnan(cells)
        if is_rare.any():
            by_column[at] = len(np.unique(cells[is_rare]))
        is_revealing |= is_rare[len(train) :]
    return RareValues(float(is_revealing.mean()), by_column)


def _holders_by_row(people: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """How many people have each row's code. The `codes` are those of the training rows, and then of the samples."""
    counts = holders(people, codes[: len(people)])
    return np.asarray(np.pad(counts, (0, codes.max() + 1 - len(counts)))[codes])


def _is_one_persons(people: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.asarray(_holders_by_row(people, codes) == 1)


def _combinations(codes: dict[int, np.ndarray]) -> list[list[int]]:
    """The small combinations of the most varied columns, from the smallest, and then all the columns together."""
    most_varied = sorted(codes, key=lambda at: -len(np.unique(codes[at])))[:MOST_COMBINED]
    combinations: list[list[int]] = []
    for size in range(1, LARGEST_COMBINATION + 1):
        combinations += map(list, itertools.combinations(sorted(most_varied), size))
    if len(codes) > LARGEST_COMBINATION:
        combinations.append(sorted(codes))
    return combinations


def _matches(
    columns: list[int], joint: np.ndarray, people: np.ndarray, is_compared: np.ndarray, has_measurement: bool
) -> PartialCopies | None:
    rows = len(people)
    counts = _holders_by_row(people, joint)
    real = once_for_each_person(people, joint[:rows])
    real = real[is_compared[real]]
    both_orders = zip(np.split(counts[rows:], 2), np.split(is_compared[rows:], 2), strict=True)
    of_samples, of_reordered = (own[is_kept] for own, is_kept in both_orders)
    compared_people = len(np.unique(people[real]))
    if min(compared_people, len(of_samples)) < LEAST_PEOPLE:
        return None
    share = float(np.mean(of_samples == 1))
    # A person matches exactly one other where two have the code.
    by_chance = float(np.mean(counts[real] == 2))
    # A poor model strays into unusual combinations, but does not hit a measurement by straying.
    if len(of_reordered) and not has_measurement:
        by_chance = max(by_chance, float(np.mean(of_reordered == 1)))
    of_counting = share_stderr((share + by_chance) / 2, min(compared_people, len(of_samples)))
    # This is Good and Turing's estimate, which is rough where many codes have two or three holders.
    of_estimate = math.sqrt(2 * np.isin(counts[real], (2, 3)).mean() / compared_people)
    return PartialCopies(columns, share, by_chance, math.hypot(of_counting, of_estimate))
