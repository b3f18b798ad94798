"""The callback that keeps the best model of a run beside its last."""

import contextlib
import math
from pathlib import Path
from typing import Any, cast

import lightning

from nlm_lightning.errors import UserError
from nlm_lightning.model.model_file import write_model
from nlm_lightning.tensor_files import read_parts
from nlm_lightning.training.machine import LangevinMachine


class BestKeeper(lightning.Callback):
    """Saves the model whenever the metric `name` is at its lowest. The file holds that value, so a resume goes on."""

    def __init__(self, path: Path, name: str) -> None:
        self.path = path
        self.name = name
        self.lowest = math.inf
        self.last_seen: object = None
        with contextlib.suppress(UserError):
            self.lowest = read_parts(path)[1].get("best", {}).get(name, math.inf)

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule, *_: Any) -> None:
        value = trainer.callback_metrics.get(self.name)
        if value is None or value is self.last_seen:
            return
        self.last_seen = value
        machine = cast(LangevinMachine, pl_module)
        machine.team.leader_does(lambda: self._keep_if_best(machine, float(value)))

    def _keep_if_best(self, machine: LangevinMachine, value: float) -> None:
        if value < self.lowest:
            self.lowest = value
            model = machine.model
            write_model(self.path, model.network, model.description, best={self.name: self.lowest})

    # Monitors also measure at these times, what a stop had cut short.
    on_train_start = on_fit_end = on_train_batch_end
