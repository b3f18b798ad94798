"""The optimisers that `train.optimizer` can name."""

from typing import Any

import torch
from torch.optim import SGD, Adam


class AdamW(torch.optim.AdamW):
    def __init__(self, parameters: Any, **options: Any) -> None:
        """With the usual ε, a gradient that is only rounding error would take a full step."""
        super().__init__(parameters, eps=1e-5, **options)


OPTIMIZERS: dict[str, type[Adam | SGD]] = {"adam": Adam, "adamw": AdamW, "sgd": SGD}


def set_momentum(optimizer: torch.optim.Optimizer, momentum: float | None) -> None:
    """Adam calls it β₁. `None` is the optimiser's own, whatever a checkpoint has put in its place."""
    own = optimizer.defaults
    for group in optimizer.param_groups:
        if "betas" in own:
            group["betas"] = own["betas"] if momentum is None else (momentum, own["betas"][1])
        else:
            group["momentum"] = own["momentum"] if momentum is None else momentum
