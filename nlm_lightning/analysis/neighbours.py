"""Nearest neighbours, in blocks of bounded memory."""

from typing import NamedTuple

import torch
from torch import Tensor

BLOCK = 2048


class Nearest(NamedTuple):
    distance: Tensor
    position: Tensor


def nearest(queries: Tensor, pool: Tensor, *, skip_self: bool = False) -> Nearest:
    """Each query's nearest row of `pool`. With `skip_self`, query i may not choose row i."""
    centre = pool.mean(0)  # Far from the origin, |p|² − 2 q·p would lose its digits.
    best = queries.new_full((len(queries),), torch.inf)
    position = torch.zeros(len(queries), dtype=torch.int64, device=queries.device)
    for column in range(0, len(pool), BLOCK):
        candidates = pool[column : column + BLOCK] - centre
        lengths = candidates.square().sum(1)
        for row in range(0, len(queries), BLOCK):
            rows = slice(row, row + BLOCK)
            scores = torch.addmm(lengths, queries[rows] - centre, candidates.T, alpha=-2)
            if skip_self and row == column:
                scores.fill_diagonal_(torch.inf)
            winner = scores.argmin(1)
            # The product only nominates; a difference measures, so that a copy is at exactly 0.
            distance = (queries[rows] - pool[column + winner]).norm(dim=1)
            distance.masked_fill_(scores.gather(1, winner[:, None])[:, 0].isposinf(), torch.inf)
            position[rows] = torch.where(distance < best[rows], column + winner, position[rows])
            best[rows] = torch.minimum(distance, best[rows])
    return Nearest(best, position)
