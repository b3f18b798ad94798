"""Filling examples in batches, for a sampler that can guess at a few at a time."""

from collections.abc import Callable

import torch
from torch import Tensor

from nlm_lightning.families.sampler import Restoration
from nlm_lightning.ram import rows_at_once

GUESSES_AT_ONCE = 2048

# Given some examples' positions, those examples with NaN in their gaps, and a number for each guess.
# Returns whole examples, with all the guesses for one example in a row.
Guess = Callable[[Tensor, Tensor, Tensor], Tensor]


def rows_with_gaps(missing: Tensor) -> Tensor:
    return missing.flatten(1).any(1).nonzero()[:, 0]


def fill_in_batches(values: Tensor, missing: Tensor, draws: int, guess: Guess) -> Restoration:
    """Guess number d for example i has the number i × draws + d, whichever batch it is in."""
    drawn = values.expand(draws, *values.shape).clone()
    incomplete = rows_with_gaps(missing)
    batch_size = max(1, rows_at_once(values.shape[1:].numel(), GUESSES_AT_ONCE) // draws)
    for first in range(0, len(incomplete), batch_size):
        rows = incomplete[first : first + batch_size]
        gaps = values[rows].masked_fill(missing[rows], torch.nan)
        ids = (rows[:, None] * draws + torch.arange(draws)).flatten().int()
        guesses = guess(rows, gaps, ids).unflatten(0, (len(rows), draws)).transpose(0, 1)
        drawn[:, rows] = torch.where(missing[rows], guesses, values[rows])
    return Restoration.of_draws(drawn, missing)
