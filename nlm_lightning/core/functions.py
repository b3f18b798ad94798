"""Elementary functions built from sigmoid and exp2, which on a CPU are ten times faster than torch's own versions.

Arguments are capped where the result is within 1e-13 of its limit, because denormal numbers are slower still.
"""

import math

import torch
from torch import Tensor

FAR = 30.0


def tanh(x: Tensor) -> Tensor:
    return torch.sigmoid(2 * x) * 2 - 1


def sigmoid(x: Tensor) -> Tensor:
    return torch.sigmoid(x.clamp(-FAR, FAR))


def log_sigmoid(x: Tensor) -> Tensor:
    return x.clamp(max=0) + sigmoid(x.abs()).log()


def decay(x: Tensor) -> Tensor:
    """exp(−x), for x ≥ 0."""
    return torch.exp2(x.clamp(max=FAR) * -math.log2(math.e))


def rise(x: Tensor) -> Tensor:
    """1 − exp(−x), for x ≥ 0. Near 0 the difference has lost its digits, and x − x²/2 is more accurate."""
    is_small = (x < torch.finfo(x.dtype).eps ** (1 / 3)).to(x.dtype)
    return torch.lerp(1 - decay(x), x - x.square() / 2, is_small)
