"""AAI as a torchmetrics `Metric`."""

from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from nlm_lightning.analysis.aai import aai


class AAI(Metric):
    """Collects real and generated samples; `compute` gives `error`, `acc_source` and `acc_target`.

    With several processes, `compute` scores the samples of all of them, and all must call it,
    even those that saw none. `sync_on_compute=False` keeps it to one process.
    """

    higher_is_better = False
    is_differentiable = False
    full_state_update = False
    real: list[Tensor]
    generated: list[Tensor]
    count: Tensor

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("real", default=[], dist_reduce_fx="cat")
        self.add_state("generated", default=[], dist_reduce_fx="cat")
        self.add_state("count", default=torch.tensor(0), dist_reduce_fx="sum")

    def update(self, real: Tensor, generated: Tensor) -> None:
        """Add a batch of real samples, and as many generated ones."""
        if real.shape != generated.shape:
            raise ValueError(f"real is {tuple(real.shape)} but generated is {tuple(generated.shape)}")
        # Kept flat, because that is the shape of the placeholder that an empty process sends.
        self.real.append(real.detach().flatten().to(self.dtype, copy=True))
        self.generated.append(generated.detach().flatten().to(self.dtype, copy=True))
        self.count += len(real)

    def compute(self) -> dict[str, Tensor]:
        """Score all the samples so far."""
        if self.count < 2:
            raise ValueError("AAI needs at least 2 samples")
        score = aai(self._rows(self.real), self._rows(self.generated))
        return {name: torch.tensor(value) for name, value in score._asdict().items()}

    def _rows(self, state: list[Tensor] | Tensor) -> Tensor:
        """A state is a list of batches until torchmetrics gathers it from all processes into one tensor."""
        flat = torch.cat(state) if isinstance(state, list) else state
        return flat.view(int(self.count), -1)
