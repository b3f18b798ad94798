"""Batches that depend only on the seed and the update's number."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Batch(NamedTuple):
    """The whole batch of one update, before any process takes its share. NaN marks an unknown current."""

    indices: Tensor
    currents: Tensor


def batch_indices(examples: int, batch_size: int, seed: int, first_update: int) -> Iterator[Tensor]:
    """Endless batches from shuffled passes over the data. No example is twice in one batch."""
    batch_size = min(batch_size, examples)
    per_pass = examples // batch_size
    first_pass, skip = divmod(first_update, per_pass)
    for number in itertools.count(first_pass):
        order = torch.from_numpy(np.random.default_rng([seed, number]).permutation(examples))
        yield from order[: per_pass * batch_size].split(batch_size)[skip:]
        skip = 0


class Batches:
    """One endless loader, so there are no epochs to pay for and none to resume in the middle of."""

    def __init__(self, currents: Tensor, batch_size: int, seed: int, updates_done: Callable[[], int]) -> None:
        self.currents, self.batch_size, self.seed, self.updates_done = currents, batch_size, seed, updates_done

    def __iter__(self) -> Iterator[Batch]:
        for indices in batch_indices(len(self.currents), self.batch_size, self.seed, self.updates_done()):
            yield Batch(indices, self.currents.index_select(0, indices))
