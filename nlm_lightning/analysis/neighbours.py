"""Nearest neighbours, in blocks of bounded memory."""

from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.products import product
from nlm_lightning.ram import release_freed, rows_at_once

BLOCK = 1024


class Nearest(NamedTuple):
    """For each query, the distance to its nearest neighbour, and that neighbour's row number."""

    distance: Tensor
    position: Tensor


def nearest(queries: Tensor, pool: Tensor) -> Nearest:
    """Find each query's nearest row of `pool`."""
    return nearest_both_ways(queries, pool)[0]


def nearest_other(points: Tensor, among: Tensor | None = None) -> Nearest:
    """Find each point's nearest row besides itself: of `points`, or of a longer `among` that begins with them."""
    return nearest_both_ways(points, points if among is None else among, skip_diagonal=True)[0]


@torch.no_grad()
def nearest_both_ways(left: Tensor, right: Tensor, skip_diagonal: bool = False) -> tuple[Nearest, Nearest]:
    """Find the neighbours of `left` in `right` and the reverse, in one pass over the matrix of distances."""
    of_left, of_right = _search(left, right, skip_diagonal)
    return _measured(of_left, left, right), _measured(of_right, right, left)


def _search(left: Tensor, right: Tensor, skip_diagonal: bool) -> tuple[Nearest, Nearest]:
    """Find the neighbours both ways. Their distances are still squared, and rough."""
    symmetric = skip_diagonal and left is right
    of_left = _none_found(left)
    of_right = of_left if symmetric else _none_found(right)
    centre = right.mean(0)  # Far from the origin, |a|² + |b|² − 2 a·b would lose its digits.
    length = _start_blocks(right)
    # Blocks that were allocated afresh each time would leave the heap full of holes.
    for_left = left.new_empty(left[:length].shape, dtype=torch.result_type(left, centre))
    for_right = right.new_empty(right[:length].shape)
    for column in range(0, len(right), length):
        columns = right[column : column + length]
        b = torch.sub(columns, centre, out=for_right[: len(columns)])
        b_squared = b.square().sum(1)
        minus_2b = b.mul_(-2)
        first_row = column if symmetric else 0
        for row in range(first_row, len(left), length):
            rows = left[row : row + length]
            a = torch.sub(rows, centre, out=for_left[: len(rows)])
            a_squared = torch.linalg.vecdot(a, a)
            squared_distances = product(a, minus_2b.T, b_squared).add_(a_squared[:, None])
            if skip_diagonal and row == column:
                squared_distances.fill_diagonal_(torch.inf)
            _keep_nearer(of_left, squared_distances, row, column)
            _keep_nearer(of_right, squared_distances.T, column, row)
    return of_left, of_right


def misfit_where_known(queries: Tensor, pool: Tensor) -> Tensor:
    """Return squared distances to `pool` over each query's values that are not NaN, less a constant for each query."""
    is_known = (~queries.isnan()).float()
    doubled = 2 * queries.nan_to_num(0.0)
    blocks = pool.split(rows_at_once(pool.shape[1], len(pool)))
    return torch.cat([is_known @ block.square().T - doubled @ block.T for block in blocks], 1)


def shares_among(known: Tensor, *sets: Tensor) -> list[float]:
    """Return, for each set, the share of its examples that equal one of those `known`. An empty set gets NaN."""
    known_hashes = _hashes(known)
    shares = []
    for examples in sets:
        is_known = torch.isin(_hashes(examples), known_hashes)
        shares.append(float(is_known.double().mean()))
    return shares


def _hashes(examples: Tensor) -> Tensor:
    """Return a 64-bit hash of each example."""
    rows = examples.flatten(1)
    generator = torch.Generator().manual_seed(0)
    odd_multipliers = 2 * torch.randint(2**62, (rows.shape[1],), generator=generator) + 1
    hashes = []
    for block in rows.split(rows_at_once(rows.shape[1], BLOCK)):
        # Equal values need equal bits: adding 0 turns −0 into +0, and every NaN becomes one unlikely number.
        bits = (block.double() + 0.0).nan_to_num(-1e-37).view(torch.int64)
        mixed = bits ^ (bits >> 32)
        hashes.append((mixed * odd_multipliers).sum(1))
    return torch.cat(hashes)


def _start_blocks(points: Tensor) -> int:
    """Return how many points go into a block. If they are so wide that memory is short, first make room."""
    length = rows_at_once(points.shape[1], BLOCK)
    if length < BLOCK:
        release_freed()
    return length


def _none_found(points: Tensor) -> Nearest:
    return Nearest(points.new_full((len(points),), torch.inf), points.new_zeros(len(points), dtype=torch.int64))


def _keep_nearer(best: Nearest, squared_distances: Tensor, first_query: int, first_candidate: int) -> None:
    """Update `best`, which holds squared distances during the search, from one block of the matrix."""
    least = squared_distances.amin(1)
    best_so_far = best.distance[first_query : first_query + len(least)]
    # argmin is much slower than amin, and after a few blocks it is needed for few rows.
    (better,) = (least < best_so_far).nonzero(as_tuple=True)
    best.distance[first_query + better] = least[better]
    best.position[first_query + better] = first_candidate + squared_distances[better].argmin(1)


def _measured(best: Nearest, queries: Tensor, pool: Tensor) -> Nearest:
    """Measure the distances again by subtraction, so that a copy is at exactly 0. The search's products round."""
    length = _start_blocks(queries)
    distance = queries.new_empty(len(queries), dtype=torch.result_type(queries, pool))
    neighbours = pool.new_empty(queries[:length].shape)
    differences = distance.new_empty(neighbours.shape)
    for first in range(0, len(queries), length):
        rows = slice(first, first + length)
        count = len(queries[rows])
        torch.index_select(pool, 0, best.position[rows], out=neighbours[:count])
        distance[rows] = torch.sub(queries[rows], neighbours[:count], out=differences[:count]).norm(dim=1)
    return Nearest(distance.masked_fill_(best.distance.isposinf(), torch.inf), best.position)
