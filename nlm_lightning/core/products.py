"""Large float32 matrix products on a CPU. torch sends them to MKL, which on AMD has half the speed of its oneDNN."""

from functools import cache
from typing import Any

import torch
from torch import Tensor, nn

from nlm_lightning.private_names import has_onednn_product, onednn_product

# Below this many multiplications, oneDNN's call costs more than it saves.
WORTH_IT = 4e6


def product(left: Tensor, right: Tensor, bias: Tensor | None = None) -> Tensor:
    """`left @ right + bias` for two matrices, without autograd."""
    if _suits_onednn(left, right):
        return onednn_product(left, right, bias)
    return left @ right if bias is None else torch.addmm(bias, left, right)


def _suits_onednn(left: Tensor, right: Tensor) -> bool:
    is_usual = left.is_cpu and left.dtype == right.dtype == torch.float32 and left.ndim == 2
    is_dense = right.is_contiguous() or right.T.is_contiguous()
    return is_usual and is_dense and left.numel() * right.shape[1] > WORTH_IT and _has_onednn()


@cache
def _has_onednn() -> bool:
    is_x86 = torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")
    return is_x86 and torch.backends.mkldnn.is_available() and has_onednn_product()


class Linear(nn.Linear):
    """With `product` in both passes."""

    def forward(self, rows: Tensor) -> Tensor:
        if not _suits_onednn(rows, self.weight.T):
            return super().forward(rows)
        result: Tensor = _Affine.apply(rows, self.weight, self.bias)
        return result


class _Affine(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        context.save_for_backward(rows, weight)
        return product(rows, weight.T, bias)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor | None, ...]:
        rows, weight = context.saved_tensors
        for_rows, for_weight, _ = context.needs_input_grad
        return (
            product(slope, weight) if for_rows else None,
            product(slope.T, rows) if for_weight else None,
            slope.sum(0),
        )
