"""The optimisers that `train.optimizer` can name."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim import SGD
from torch.optim.adam import adam

OPTIONS = ("lr", "weight_decay", "decoupled_weight_decay", "eps", "amsgrad", "maximize", "fused")


class Adam(torch.optim.Adam):
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """torch's step, through its functional form.

        torch's own method first searches for a GPU's driver, which costs a small network 7% of its update.
        """
        with torch.enable_grad():
            loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                self._step_group(group)
        return loss

    def _step_group(self, group: dict[str, Any]) -> None:
        parameters = [parameter for parameter in group["params"] if parameter.grad is not None]
        states = [self._state_of(parameter, group["amsgrad"]) for parameter in parameters]
        adam(
            parameters,
            grads=[parameter.grad for parameter in parameters],
            exp_avgs=[state["exp_avg"] for state in states],
            exp_avg_sqs=[state["exp_avg_sq"] for state in states],
            max_exp_avg_sqs=[state["max_exp_avg_sq"] for state in states if group["amsgrad"]],
            state_steps=[state["step"] for state in states],
            beta1=group["betas"][0],
            beta2=group["betas"][1],
            **{name: group[name] for name in OPTIONS},
        )

    def _state_of(self, parameter: Tensor, amsgrad: bool) -> dict[str, Tensor]:
        """The count of steps and the moments, under the names that torch gives them in a checkpoint."""
        state: dict[str, Tensor] = self.state[parameter]
        if not state:
            state["step"] = parameter.new_zeros((), dtype=torch.float32)
            state["exp_avg"] = torch.zeros_like(parameter)
            state["exp_avg_sq"] = torch.zeros_like(parameter)
            if amsgrad:
                state["max_exp_avg_sq"] = torch.zeros_like(parameter)
        return state


class AdamW(Adam, torch.optim.AdamW):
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
