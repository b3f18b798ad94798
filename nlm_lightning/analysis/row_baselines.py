"""Cheap models of a table's rows: the baselines that a network has to beat. Each redraws the table's own values."""

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.analysis.gaussians import gaussian_samples
from nlm_lightning.analysis.subsets import subset

MOST_COLUMNS_FOR_TREES = 30
# Rows × columns², which is what the trees' time grows with.
TREE_BUDGET = 2_000_000
MOST_ROWS_FOR_TREES = 10_000
LEAF_ROWS = 5
MOST_CLASSES = 50
MOST_CELLS = 3_000_000
MOST_ROWS_FOR_COPULA = 2000
COMPONENTS = 50
ROWS_PER_COMPONENT = 20
EM_STEPS = 25


def strongest_baseline(rows: Tensor, n: int) -> tuple[str, Tensor]:
    """Return the name of the cheap model that suits this table, and `n` rows from it."""
    columns = rows.shape[1]
    fitted = subset(rows, max(ROWS_PER_COMPONENT, MOST_CELLS // columns))
    if ((fitted == 0) | (fitted == 1)).all():
        return "bernoulli_mixture", bernoulli_mixture_rows(fitted, n)
    if columns <= MOST_COLUMNS_FOR_TREES:
        return "trees", tree_rows(fitted[: min(MOST_ROWS_FOR_TREES, TREE_BUDGET // columns**2)], n)
    return "copula", copula_rows(fitted[:MOST_ROWS_FOR_COPULA], n)


def independent_rows(rows: Tensor, n: int) -> Tensor:
    """Draw each column from its own values, with no regard for the others."""
    return rows.gather(0, torch.randint(len(rows), (n, rows.shape[1]), generator=torch.Generator().manual_seed(0)))


def tree_rows(rows: Tensor, n: int) -> Tensor:
    """Draw the columns in turn. A tree on the earlier ones finds similar rows, and one of those gives the next cell."""
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor  # scikit-learn is slow to import.

    ranks = _ranks(rows).numpy()
    random = np.random.default_rng(0)
    donors = np.empty((n, rows.shape[1]), dtype=np.int64)
    donors[:, 0] = random.integers(len(rows), size=n)
    for column in range(1, rows.shape[1]):
        target = ranks[:, column]
        has_few_values = len(np.unique(target)) <= min(MOST_CLASSES, len(rows) // LEAF_ROWS)
        tree_type = DecisionTreeClassifier if has_few_values else DecisionTreeRegressor
        tree = tree_type(min_samples_leaf=LEAF_ROWS, random_state=0).fit(ranks[:, :column], target)
        drawn_so_far = np.take_along_axis(ranks[:, :column], donors[:, :column], axis=0)
        donors[:, column] = _random_members(tree.apply(ranks[:, :column]), tree.apply(drawn_so_far), random)
    return rows.gather(0, torch.from_numpy(donors))


def _random_members(groups: np.ndarray, wanted: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each wanted group, the position of a random one of its members."""
    order = groups.argsort(kind="stable")
    first = groups[order].searchsorted(wanted, side="left")
    beyond = groups[order].searchsorted(wanted, side="right")
    return np.asarray(order[random.integers(first, beyond)])


def copula_rows(rows: Tensor, n: int) -> Tensor:
    """Draw from a Gaussian copula: each column has its own values, in the order that one Gaussian gives them."""
    normal_scores = torch.special.ndtri(_ranks(rows) / (2 * len(rows)))
    drawn = gaussian_samples(normal_scores.float(), n, seed=0)
    places = drawn.argsort(0).argsort(0)
    return independent_rows(rows, n).sort(0).values.gather(0, places)


def _ranks(rows: Tensor) -> Tensor:
    """Twice each cell's rank in its column. Equal cells share their mean rank, and empty ones come last."""
    columns = rows.nan_to_num(torch.inf).T.contiguous()
    in_order = columns.sort().values
    return (torch.searchsorted(in_order, columns) + torch.searchsorted(in_order, columns, right=True)).T


def bernoulli_mixture_rows(rows: Tensor, n: int) -> Tensor:
    """Draw zeros and ones from a mixture of states, in each of which the columns are independent."""
    generator = torch.Generator().manual_seed(0)
    spikes = rows.float()
    states = max(1, min(COMPONENTS, len(rows) // ROWS_PER_COMPONENT))
    mean = spikes.mean(0)
    membership = torch.randn(len(rows), states, generator=generator).softmax(1)
    for _ in range(EM_STEPS):
        sizes = membership.sum(0)
        rates = (membership.T @ spikes + mean) / (sizes[:, None] + 1)  # One average row keeps a state from being empty.
        safe = rates.clamp(1e-6, 1 - 1e-6)
        log_odds = spikes @ safe.logit().T + (-safe).log1p().sum(1) + (sizes + 1).log()
        # The floor keeps out subnormal numbers, which are slow to multiply.
        membership = log_odds.log_softmax(1).clamp(min=-30).exp()
    drawn = torch.multinomial(sizes, n, replacement=True, generator=generator)
    return torch.bernoulli(rates[drawn].clamp(0, 1), generator=generator).to(rows.dtype)
