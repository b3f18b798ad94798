"""Finding the columns of numbers that nearly determine each other, as sums or as products.

Least squares only decides how these columns are coded. The network learns the relations themselves.
"""

from typing import NamedTuple

import numpy as np

from nlm_lightning.codecs.cells.rulers import Ruler

# Earlier numbers determine a column if they leave at most this part of the spread that the categories leave.
TIGHT = 0.3
# So that a few wild values do not hide a relation, this share at each end of a column is clipped.
CLIPPED_SHARE = 0.005
LEAST_ROWS_PER_TERM = 5
RIDGE = 1e-8
# A bell curve's standard deviation, over its median distance from the centre.
SPREAD_PER_MEDIAN = 1.48


class Role(NamedTuple):
    """A column's part in the relations. It tells later columns its value on the ruler `sent`.

    If earlier columns determine it, they do so on the ruler `heard`, to within `noise` standard deviations.
    """

    sent: Ruler
    heard: Ruler | None = None
    noise: float = 1.0


class _Fit(NamedTuple):
    """Each number's regression on the terms before it. `sources[i, j]` says whether number i needs number j.

    `surprise` compares between rulers, and less is better.
    """

    rulers: list[Ruler]
    noise: np.ndarray
    surprise: np.ndarray
    sources: np.ndarray
    is_tight: np.ndarray


def find_roles(
    numbers: np.ndarray, is_telling: np.ndarray, categories: np.ndarray, may_follow: list[bool]
) -> dict[int, Role]:
    """Return the roles of those columns of `numbers` that have one. Only cells that `is_telling` judge a fit.

    `categories` has a column of zeros and ones for each category that may shift a relation.
    Only the columns that `may_follow` can count as determined.
    """
    rows, count = numbers.shape
    if rows < LEAST_ROWS_PER_TERM * count:
        return {}
    if rows < LEAST_ROWS_PER_TERM * (count + categories.shape[1]):
        categories = categories[:, :0]
    sums = _fit(numbers, is_telling, categories, [Ruler()] * count)
    factors = np.where(numbers == 0, np.nan, numbers)
    products = _fit(factors, is_telling, categories, [Ruler.logarithmic(column) for column in factors.T])

    roles: dict[int, Role] = {}
    for column in range(count):
        tight_fits = [fit for fit in (sums, products) if fit.is_tight[column]]
        if not tight_fits or not may_follow[column]:
            continue
        best = min(tight_fits, key=lambda fit: fit.surprise[column])
        ruler = best.rulers[column]
        roles[column] = Role(ruler, ruler, float(best.noise[column]))
        for source in np.flatnonzero(best.sources[column]).tolist():
            role = roles.setdefault(source, Role(best.rulers[source]))
            if best is products:  # A sum loses little by this, since every number sends its plain value as well.
                roles[source] = role._replace(sent=best.rulers[source])
    return roles


def _fit(numbers: np.ndarray, is_telling: np.ndarray, categories: np.ndarray, rulers: list[Ruler]) -> _Fit:
    """One Cholesky factor holds all the regressions."""
    pairs = list(zip(rulers, numbers.T, strict=True))
    standard, spreads = _standardised(np.stack([ruler(column) for ruler, column in pairs], 1))
    terms = np.hstack([categories - categories.mean(0), standard])
    factor = np.linalg.cholesky(terms.T @ terms / len(terms) + RIDGE * np.eye(terms.shape[1]))
    whitening = np.linalg.inv(factor)
    white = terms @ whitening.T

    first = categories.shape[1]
    scales = factor.diagonal()[first:]
    residuals = white[:, first:] * scales
    noise = _spread(residuals, is_telling)
    within_categories = _spread(standard - white[:, :first] @ factor[first:, :first].T, is_telling)
    coefficients = np.tril(whitening[first:, first:] * scales[:, None], -1)
    sources = np.abs(coefficients) > noise[:, None]
    is_tight = (noise < TIGHT * within_categories) & sources.any(1)

    mean_errors = np.abs(residuals).mean(0, where=is_telling).clip(min=RIDGE)
    log_slopes = np.stack([ruler.log_slope(column) for ruler, column in pairs], 1).mean(0, where=is_telling)
    return _Fit(rulers, noise, np.log(mean_errors) + np.log(spreads) - log_slopes, sources, is_tight)


def _standardised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns in standard deviations, with 0 for NaN, and those deviations."""
    lowest, highest = np.nanquantile(values, [CLIPPED_SHARE, 1 - CLIPPED_SHARE], axis=0)
    lengths = np.where(highest > lowest, highest - lowest, 1.0)
    values = (values.clip(lowest, highest) - lowest) / lengths
    spreads = np.nanstd(values, 0).clip(min=RIDGE)
    return np.nan_to_num((values - np.nanmean(values, 0)) / spreads), spreads * lengths


def _spread(residuals: np.ndarray, is_telling: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, from the median distance to its median."""
    residuals = np.where(is_telling, residuals, np.nan)
    distances = np.abs(residuals - np.nanmedian(residuals, 0))
    return np.asarray(SPREAD_PER_MEDIAN * np.nanmedian(distances, 0))
