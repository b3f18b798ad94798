"""How alike two tables are in each column, and in each pair of columns."""

from collections.abc import Sequence

import torch
from torch import Tensor

LEVELS = 8
MOST_PAIRED = 200


def levels(real: Tensor, other: Tensor, is_category: Sequence[bool]) -> tuple[Tensor, Tensor]:
    """Coarsen both tables alike, to `LEVELS` levels in each column and one more for an empty cell.

    The levels are quantiles of the real table's numbers, or its commonest categories.
    """
    both = torch.cat([real, other])
    columns = []
    for cells, categorical in zip(both.T.contiguous(), is_category, strict=True):
        columns.append(_column_levels(cells, cells[: len(real)], categorical))
    table = torch.stack(columns, 1)
    return table[: len(real)], table[len(real) :]


def _column_levels(cells: Tensor, real_cells: Tensor, is_category: bool) -> Tensor:
    known = real_cells[~real_cells.isnan()].sort().values
    distinct, counts = known.unique_consecutive(return_counts=True)
    if is_category or len(distinct) < LEVELS:
        commonest = distinct[counts.argsort(descending=True, stable=True)[: LEVELS - 1]]
        level = torch.full_like(cells, LEVELS - 1, dtype=torch.int64)  # All rarer values share the last level.
        for rank, value in enumerate(commonest):
            level[cells == value] = rank
    else:
        quantiles = known[torch.arange(1, LEVELS) * len(known) // LEVELS]
        level = torch.bucketize(cells, quantiles)
    return level.masked_fill(cells.isnan(), LEVELS)


def column_distances(real: Tensor, other: Tensor) -> Tensor:
    """Return the total variation between the `levels` of each column, from 0 to 1."""
    return (_level_shares(real) - _level_shares(other)).abs().sum(0) / 2


def _level_shares(table: Tensor) -> Tensor:
    counts = torch.zeros(LEVELS + 1, table.shape[1]).scatter_add_(0, table, torch.ones(table.shape))
    return counts / len(table)


def associations(table: Tensor) -> Tensor:
    """Return Cramér's V between the `levels` of the first columns, less what chance gives (Bergsma, 2013)."""
    table = table[:, :MOST_PAIRED]
    rows, columns = table.shape
    size = LEVELS + 1
    one_hot = torch.nn.functional.one_hot(table, size).flatten(1).float()
    shares = one_hot.mean(0)
    observed = one_hot.T @ one_hot / rows
    expected = torch.outer(shares, shares)
    terms = (observed - expected).square() / expected.clamp(min=1e-12)
    phi_squared = terms.view(columns, size, columns, size).sum((1, 3))

    degrees_of_freedom = (shares.view(columns, size) > 0).sum(1) - 1
    by_chance = torch.outer(degrees_of_freedom, degrees_of_freedom) / max(1, rows - 1)
    largest_possible = torch.minimum(degrees_of_freedom[:, None], degrees_of_freedom).clamp(min=1)
    v = ((phi_squared - by_chance).clamp(min=0) / largest_possible).sqrt()
    return v.fill_diagonal_(0)
