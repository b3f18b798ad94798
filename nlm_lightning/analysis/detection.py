"""Can a classifier tell generated rows from real ones?"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

MOST_ROWS = 10_000
TEST_SHARE = 0.3
MOST_CATEGORIES = 255
# With fewer rows on each side, the trees have too few to split, and any samples would pass.
LEAST_ROWS = 50
LEAST_PEOPLE = 5


class Detection(NamedTuple):
    """The AUC of boosted trees, from ½, where they only guess, to 1; its standard error; and the rows on each side."""

    auc: float
    stderr: float
    n: int


def detection(
    real: Tensor, generated: Tensor, is_category: Sequence[bool], people: Tensor | None = None
) -> Detection | None:
    """Train boosted trees to tell the two tables apart, and score them. Return `None` if there are too few rows.

    With the `people` of the real rows, the trees are tested on other people than they learned from. Otherwise they
    would win by recognising those, and only copies could pass.
    """
    from sklearn.ensemble import HistGradientBoostingClassifier  # scikit-learn is slow to import.
    from sklearn.metrics import roc_auc_score
    from sklearn.model_selection import GroupShuffleSplit, train_test_split

    n = min(MOST_ROWS, len(real), len(generated))
    if n < LEAST_ROWS:
        return None
    rows = np.concatenate([_random_rows(real, n), _random_rows(generated, n)])
    is_real = np.arange(2 * n) < n
    for column in np.flatnonzero(is_category):
        rows[:, column] = _category_numbers(rows[:, column])
    to_learn, to_test = train_test_split(np.arange(2 * n), test_size=TEST_SHARE, random_state=0)
    independent_real = int(is_real[to_test].sum())
    owners = np.zeros(0) if people is None else _random_rows(people, n)
    if len(np.unique(owners)) >= LEAST_PEOPLE:
        known, others = next(GroupShuffleSplit(1, test_size=TEST_SHARE, random_state=0).split(owners, groups=owners))
        to_learn = np.append(known, to_learn[to_learn >= n])
        to_test = np.append(others, to_test[to_test >= n])
        independent_real = len(np.unique(owners[others]))
    x_train = rows[to_learn]
    y_train = is_real[to_learn]
    x_test = rows[to_test]
    y_test = is_real[to_test]
    is_empty_column = np.isnan(x_train).all(0)
    x_train[:, is_empty_column] = 0

    trees = HistGradientBoostingClassifier(random_state=0, categorical_features=np.asarray(is_category))
    trees.fit(x_train, y_train)
    auc = float(roc_auc_score(y_test, trees.predict_proba(x_test)[:, 1]))
    stderr = _stderr(auc, real=independent_real, generated=int((~y_test).sum()))
    return Detection(auc, stderr, n)


def _random_rows(table: Tensor, n: int) -> np.ndarray:
    order = np.random.RandomState(0).permutation(len(table))
    return table.numpy()[order[:n]]


def _category_numbers(cells: np.ndarray) -> np.ndarray:
    """Number the categories from 0, with empty as one of them. If the trees cannot take all, merge the rarest."""
    _, numbers, counts = np.unique(np.nan_to_num(cells, nan=-2), return_inverse=True, return_counts=True)
    if len(counts) <= MOST_CATEGORIES:
        return numbers
    ranks = np.argsort(-counts, kind="stable").argsort()
    return np.asarray(ranks[numbers].clip(max=MOST_CATEGORIES - 1))


def _stderr(auc: float, real: int, generated: int) -> float:
    """Return the AUC's standard error over the test rows (Hanley and McNeil, 1982).

    It leaves out how the trees vary with their training rows.
    """
    both_real = auc / (2 - auc) - auc**2
    both_generated = 2 * auc**2 / (1 + auc) - auc**2
    variance = auc * (1 - auc) + (real - 1) * both_real + (generated - 1) * both_generated
    return math.sqrt(max(0.0, variance) / (real * generated))
