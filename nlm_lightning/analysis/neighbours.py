"""Nearest neighbours, in blocks of bounded memory."""

from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.products import product

BLOCK = 1024


class Nearest(NamedTuple):
    distance: Tensor
    position: Tensor


def nearest(queries: Tensor, pool: Tensor) -> Nearest:
    """Each query's nearest row of `pool`."""
    return nearest_both_ways(queries, pool)[0]


def nearest_other(points: Tensor, among: Tensor | None = None) -> Nearest:
    """Each point's nearest row besides itself: of `points`, or of a longer `among` that begins with them."""
    return nearest_both_ways(points, points if among is None else among, skip_diagonal=True)[0]


def nearest_both_ways(left: Tensor, right: Tensor, skip_diagonal: bool = False) -> tuple[Nearest, Nearest]:
    """Neighbours in `right` of `left` and the reverse, from one pass over the matrix of distances."""
    symmetric = skip_diagonal and left is right
    of_left = _nobody(left)
    of_right = of_left if symmetric else _nobody(right)
    centre = right.mean(0)  # Far from the origin, |a|² + |b|² − 2 a·b would lose its digits.
    for column in range(0, len(right), BLOCK):
        b = right[column : column + BLOCK] - centre
        b_lengths, b = b.square().sum(1), -2 * b
        for row in range(column if symmetric else 0, len(left), BLOCK):
            a = left[row : row + BLOCK] - centre
            squares = product(a, b.T, b_lengths).add_(torch.linalg.vecdot(a, a)[:, None])
            if skip_diagonal and row == column:
                squares.fill_diagonal_(torch.inf)
            _improve(of_left, squares, row, column)
            _improve(of_right, squares.T, column, row)
    return _measured(of_left, left, right), _measured(of_right, right, left)


def misfit_where_known(queries: Tensor, pool: Tensor) -> Tensor:
    """Squared distances over each query's values that are not NaN, less a constant for each query."""
    return (~queries.isnan()).float() @ pool.square().T - 2 * queries.nan_to_num(0.0) @ pool.T


def shares_among(known: Tensor, *sets: Tensor) -> list[float]:
    """For each set, the share of its examples that equal one of those `known`. NaN for an empty set."""
    keys = _keys(known)
    return [float(torch.isin(_keys(examples), keys).double().mean()) for examples in sets]


def _keys(examples: Tensor) -> Tensor:
    """A 64-bit hash of each."""
    odd = 2 * torch.randint(2**62, (examples.shape[1:].numel(),), generator=torch.Generator().manual_seed(0)) + 1
    keys = []
    for part in examples.flatten(1).split(BLOCK):
        bits = (part.double() + 0.0).nan_to_num(-1e-37).view(torch.int64)
        keys.append(((bits ^ (bits >> 32)) * odd).sum(1))
    return torch.cat(keys)


def _nobody(points: Tensor) -> Nearest:
    return Nearest(points.new_full((len(points),), torch.inf), points.new_zeros(len(points), dtype=torch.int64))


def _improve(best: Nearest, squares: Tensor, first_query: int, first_candidate: int) -> None:
    least = squares.amin(1)
    # argmin is much slower than amin, and after a few blocks it is needed for few rows.
    (better,) = (least < best.distance[first_query : first_query + len(least)]).nonzero(as_tuple=True)
    best.distance[first_query + better] = least[better]
    best.position[first_query + better] = first_candidate + squares[better].argmin(1)


def _measured(best: Nearest, queries: Tensor, pool: Tensor) -> Nearest:
    """The product only nominates. A difference measures, so that a copy is at exactly 0."""
    blocks = zip(queries.split(BLOCK), best.position.split(BLOCK), strict=True)
    distance = torch.cat([(rows - pool[positions]).norm(dim=1) for rows, positions in blocks])
    return Nearest(distance.masked_fill_(best.distance.isposinf(), torch.inf), best.position)
