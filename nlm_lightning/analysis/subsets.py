"""Random parts of a set of examples, which are the same every time."""

import torch
from torch import Tensor

from nlm_lightning.ram import WIDEST_USUAL_ROW


def subset(values: Tensor, n: int) -> Tensor:
    """`n` of the examples. The first `n` might be sorted by class."""
    return values[fixed_order(len(values))[:n]]


def at_most(values: Tensor, n: int) -> Tensor:
    """As `subset`, where the order does not matter. If all are wanted and they are large, they are not copied."""
    is_large = values.shape[1:].numel() > WIDEST_USUAL_ROW
    return values if is_large and n >= len(values) else subset(values, n)


def fixed_order(count: int) -> Tensor:
    return torch.randperm(count, generator=torch.Generator().manual_seed(0))
