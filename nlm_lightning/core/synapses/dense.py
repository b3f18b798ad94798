"""Dense synapses: a whole matrix, with zeros where a mask says that there is none."""

from functools import cache
from typing import Any, Self

import torch
from torch import Tensor

from nlm_lightning.core.products import product
from nlm_lightning.core.synapses.base import Synapses


class Dense(Synapses):
    """The weights are J. Unless it `has_diagonal`, the synapse from source i to target i is absent too."""

    kind = "dense"

    def __init__(self, weights: Tensor, mask: Tensor | None = None, has_diagonal: bool = True) -> None:
        self.weights = weights
        self.mask = mask
        self.has_diagonal = has_diagonal
        self.is_complete = mask is None and has_diagonal
        self.targets, self.sources = weights.shape

    def drive(self, rates: Tensor, bias: Tensor | None = None, out: Tensor | None = None) -> Tensor:
        if bias is None:
            return torch.matmul(rates, self.weights.T, out=out)
        return torch.addmm(bias, rates, self.weights.T, out=out)

    def feed_back(self, errors: Tensor, out: Tensor | None = None) -> Tensor:
        return torch.matmul(errors, self.weights, out=out)

    def learn(self, errors: Tensor, rates: Tensor) -> Tensor:
        """The result is valid only for the synapses that exist."""
        return product(errors.T, rates)

    def matrix(self) -> Tensor:
        return self.weights

    def layout(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        tensors = {} if self.mask is None else {"mask": self.mask}
        return tensors, {"shape": [self.targets, self.sources], "has_diagonal": self.has_diagonal}

    def restrict(self, values: Tensor) -> Tensor:
        if self.mask is None:
            kept = values.clone().contiguous()
        else:
            kept = torch.where(self.mask, values, _zero(values.device, values.dtype)).contiguous()
        if not self.has_diagonal:
            kept.fill_diagonal_(0.0)
        return kept

    def to(self, device: torch.device | str | None = None, dtype: torch.dtype | None = None) -> Self:
        moved = super().to(device, dtype)
        moved.mask = None if self.mask is None else self.mask.to(device)
        return moved

    def of_sources(self, values: Tensor) -> Tensor:
        return values

    def diagonal(self, values: Tensor) -> Tensor:
        return values.diagonal()

    def set_diagonal(self, values: Tensor, diagonal: Tensor) -> None:
        values.diagonal().copy_(diagonal)

    def split_sources(self, first: int) -> tuple["Dense", "Dense"]:
        return Dense(self.weights[:, :first].contiguous()), _FromInputs(self.weights[:, first:].contiguous())

    # Each of these is one operation for a matrix.

    def drive_one(self, rates: Tensor, bias: Tensor, sign: int = 1) -> Tensor:
        return torch.addmv(bias, self.weights, rates, alpha=sign)

    def subtract_outer(self, gradient: Tensor, errors: Tensor, rates: Tensor) -> None:
        gradient.addr_(errors, rates, alpha=-1)

    def squares_onto_sources(self, precision: Tensor, factor: float) -> Tensor:
        return torch.addmv(precision, self.weights.square().T, precision, alpha=factor)


class _FromInputs(Dense):
    """Inputs are many, and a large product is faster in oneDNN."""

    def drive(self, rates: Tensor, bias: Tensor | None = None, out: Tensor | None = None) -> Tensor:
        if out is not None:
            return super().drive(rates, bias, out)
        return product(rates, self.weights.T, bias)


@cache
def _zero(device: torch.device, dtype: torch.dtype) -> Tensor:
    """Keep one zero, because `torch.where` would turn a plain 0 into a new tensor at every call."""
    return torch.zeros((), device=device, dtype=dtype)
