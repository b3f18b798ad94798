"""Random parts of a set of examples, which are the same every time."""

import torch
from torch import Tensor


def subset(values: Tensor, n: int) -> Tensor:
    """`n` of the examples. The first `n` might be sorted by class."""
    return values[fixed_order(len(values))[:n]]


def fixed_order(count: int) -> Tensor:
    return torch.randperm(count, generator=torch.Generator().manual_seed(0))
