"""Which examples an update sees. It depends only on the seed and the update's number."""

import itertools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor


def batch_indices(examples: int, batch_size: int, seed: int, first_update: int) -> Iterator[Tensor]:
    """Endless batches from shuffled passes over the data. No example is twice in one batch."""
    batch_size = min(batch_size, examples)
    per_pass = examples // batch_size
    first_pass, skip = divmod(first_update, per_pass)
    for number in itertools.count(first_pass):
        order = torch.from_numpy(np.random.default_rng([seed, number]).permutation(examples))
        batches = order[: per_pass * batch_size].split(batch_size)
        yield from batches[skip:]
        skip = 0
