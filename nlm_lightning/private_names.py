"""The private names of torch and Lightning that we use. None has a public way, and no other file uses any.

They are why pyproject.toml bounds both versions. Check each of them before raising a bound.
"""

from typing import Any

import torch
import torch.distributed
from torch import Tensor


def has_onednn_product() -> bool:
    return hasattr(torch.ops.mkldnn, "_linear_pointwise")


def onednn_product(left: Tensor, right: Tensor, bias: Tensor | None) -> Tensor:
    """`left @ right + bias`. The public way to oneDNN copies each factor into another layout and back."""
    result: Tensor = torch.ops.mkldnn._linear_pointwise(left, right.T, bias, "none", [], "")
    return result


def abort_process_group() -> None:
    """`destroy_process_group` would wait for the collective that is stuck."""
    torch.distributed.distributed_c10d._abort_process_group()


def leave_signals_alone(trainer: Any) -> None:
    """Keep a Trainer from installing its signal handlers."""
    trainer._signal_connector.register_signal_handlers = lambda: None


def is_compiled(module: Any) -> bool:
    """Whether a LightningModule came through `torch.compile`, whose wrapper the Trainer has taken off."""
    return module._compiler_ctx is not None


def steps_between_checkpoints(callback: Any) -> int:
    """A ModelCheckpoint's `every_n_train_steps`. It is 0 for any other callback."""
    return int(getattr(callback, "_every_n_train_steps", 0))
