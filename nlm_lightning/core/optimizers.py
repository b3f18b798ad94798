"""The optimisers: torch's, with less of the Python that on a small network costs more than their sums."""

from collections.abc import Callable
from typing import Any

import torch


class Adam(torch.optim.Adam):
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Straight to the fused kernel, where torch's own `step` ends up."""
        with torch.enable_grad():
            loss = None if closure is None else closure()
        # For each group: parameters, gradients, two moments, amsgrad's maxima, and counts of steps.
        states: list[list[list[torch.Tensor]]] = [[[] for _ in range(6)] for _ in self.param_groups]
        for group, state in zip(self.param_groups, states, strict=True):
            self._init_group(group, *state)
        with torch.no_grad():
            if counts := [count for state in states for count in state[-1]]:
                torch._foreach_add_(counts, 1)
            for group, state in zip(self.param_groups, states, strict=True):
                kernel = torch._fused_adamw_ if group["decoupled_weight_decay"] else torch._fused_adam_
                options = {name: group[name] for name in ("lr", "weight_decay", "eps", "amsgrad", "maximize")}
                if state[0]:
                    kernel(*state, beta1=group["betas"][0], beta2=group["betas"][1], **options)
        return loss


class AdamW(Adam, torch.optim.AdamW):
    def __init__(self, parameters: Any, **options: Any) -> None:
        """With the usual ε, a gradient that is only rounding error would take a full step."""
        super().__init__(parameters, eps=1e-5, **options)


OPTIMIZERS: dict[str, type[torch.optim.Adam | torch.optim.SGD]] = {"adam": Adam, "adamw": AdamW, "sgd": torch.optim.SGD}


def set_momentum(optimizer: torch.optim.Optimizer, momentum: float | None) -> None:
    """Adam calls it β₁. `None` is the optimiser's own, whatever a checkpoint has put in its place."""
    own = optimizer.defaults
    for group in optimizer.param_groups:
        if "betas" in own:
            group["betas"] = own["betas"] if momentum is None else (momentum, own["betas"][1])
        else:
            group["momentum"] = own["momentum"] if momentum is None else momentum
