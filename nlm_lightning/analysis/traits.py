"""Traits: columns that stay the same in all the rows of one person."""

import numpy as np

LEAST_REPEATS = 20
# Real records have a few slips, and people move house.
LEAST_AGREEMENT = 0.95
# A column that is nearly constant agrees with any other.
MOST_USUAL_SHARE = 0.9


def numbered(values: np.ndarray) -> np.ndarray:
    """Number the distinct values from 0. All empty cells get one number."""
    return np.unique(values, return_inverse=True)[1].astype(np.int64)


def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a number for each row, which is the same where both numberings agree."""
    return first.astype(np.int64) * (int(second.max(initial=0)) + 1) + second


def determines(keys: np.ndarray, codes: np.ndarray) -> bool:
    """Whether rows with the same key nearly always have the same code, though the codes vary."""
    distinct_keys = np.count_nonzero(np.bincount(keys))
    repeats = len(keys) - distinct_keys
    if repeats < LEAST_REPEATS or np.bincount(codes).max() > MOST_USUAL_SHARE * len(codes):
        return False
    _, first_rows, counts = np.unique(paired(keys, codes), return_index=True, return_counts=True)
    commonest = np.zeros(int(keys.max()) + 1, dtype=np.int64)
    np.maximum.at(commonest, keys[first_rows], counts)
    return bool(commonest.sum() - distinct_keys >= LEAST_AGREEMENT * repeats)


def once_for_each_person(people: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return the rows in which a person has a code for the first time."""
    return np.unique(paired(people, codes), return_index=True)[1]


def holders(people: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return how many people have each code."""
    return np.bincount(codes[once_for_each_person(people, codes)])
