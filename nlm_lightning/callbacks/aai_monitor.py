"""The callback that scores fresh samples against the data."""

from typing import cast

import lightning
from torch import Tensor

from nlm_lightning.analysis.aai import AAIScore
from nlm_lightning.callbacks.sampling_monitor import SamplingMonitor
from nlm_lightning.data.split import Split
from nlm_lightning.evaluation.samples import score
from nlm_lightning.model.model import Model
from nlm_lightning.training.machine import LangevinMachine
from nlm_lightning.training.validation import Size


class AAIMonitor(SamplingMonitor[Tensor]):
    """Logs `aai/error_train` and `aai/error_held_out`, each with its two accuracies."""

    default_chains = 500
    takes_recordings = False
    metric_names = tuple(f"aai/{name}_{side}" for side in ("train", "held_out") for name in AAIScore._fields)

    def setup(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule, stage: str) -> None:
        """Validation logs the same name, so it must be the same measure."""
        machine = cast(LangevinMachine, pl_module)
        steps = machine.config.sample.steps if self.steps is None else self.steps
        machine.validation.size = Size(self.chains, steps)

    def measure(self, model: Model, split: Split) -> Tensor:
        return self.draw(model)

    def metrics(self, result: Tensor, model: Model, split: Split) -> dict[str, float]:
        found: dict[str, float] = {}
        for side, real in (("train", split.train), ("held_out", split.held_out)):
            if len(real) > 1:
                scores = score(model.codec, model.codec.conforming(real.values, real.columns), result)
                found |= {f"aai/{name}_{side}": value for name, value in scores._asdict().items()}
        return found
