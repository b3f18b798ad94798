"""What all monitors share: when to measure the network, and where the result goes."""

from typing import Any, Generic, TypeVar, cast

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from PIL import Image

from nlm_lightning.compat.released_names import ReleasedMonitorNames
from nlm_lightning.config.ignored import warn
from nlm_lightning.data.split import Split
from nlm_lightning.families.family import Family
from nlm_lightning.model.model import Model
from nlm_lightning.stop_request import request
from nlm_lightning.training.machine import LangevinMachine
from nlm_lightning.training.metrics import publish, watchers

Result = TypeVar("Result")


class Monitor(ReleasedMonitorNames, lightning.Callback, Generic[Result]):
    """Measures every `every` updates and at the end, on the first process. `latest` is its last result."""

    metric_names: tuple[str, ...] = ()
    study: str | None = None  # The study that a family must have, for this monitor to apply to it.

    def __init__(self, every: int | None = None) -> None:
        self.every = every
        self.latest: Result | None = None
        self._age = 0

    def measure(self, model: Model, split: Split) -> Result:
        raise NotImplementedError

    def metrics(self, result: Result, model: Model, split: Split) -> dict[str, float]:
        return {}

    def pictures(self, result: Result, model: Model, split: Split) -> dict[str, Image.Image]:
        return {}

    def applies_to(self, family: Family) -> bool:
        return self.study is None or self.study in family.studies

    def observe(self, trainer: lightning.Trainer, module: lightning.LightningModule) -> None:
        """Measure the machine and publish the result, unless that has been done at this age."""
        machine = cast(LangevinMachine, module)
        if machine.age == self._age or not self.applies_to(machine.family):
            return
        self._age = machine.age
        self.latest = None
        found = machine.team.leader_does(lambda: self._measure_and_show(trainer, machine))
        publish(trainer, found, machine.age)  # Callbacks such as EarlyStopping read these on every process.

    def _measure_and_show(self, trainer: lightning.Trainer, machine: LangevinMachine) -> dict[str, float]:
        """The metrics, or none if a signal cut the measurement short."""
        model = machine.model_on_device
        split = machine.data.split
        found: dict[str, float] = {}
        with request.abandoning(), torch.no_grad():
            if not request.signal:
                result = self.measure(model, split)
                found = self.metrics(result, model, split)
                self.latest = result
        if self.latest is not None:
            self.show(trainer, self.latest, model, split)
        return found

    def show(self, trainer: lightning.Trainer, result: Result, model: Model, split: Split) -> None:
        """Send the pictures to the loggers that take them."""
        takers = [one for one in trainer.loggers if isinstance(one, TensorBoardLogger) or hasattr(one, "log_image")]
        if not takers:
            return
        for name, picture in self.pictures(result, model, split).items():
            for logger in takers:
                if isinstance(logger, TensorBoardLogger):
                    logger.experiment.add_image(name, np.asarray(picture.convert("RGB")), model.age, dataformats="HWC")
                else:
                    logger.log_image(name, [picture], step=model.age)

    def on_fit_start(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        machine = cast(LangevinMachine, pl_module)
        self._age = 0 if trainer.ckpt_path else machine.age
        if not self.applies_to(machine.family):
            reason = machine.family.why_no_study(str(self.study), machine.weights.codec)
            warn(f"{type(self).__name__} has no effect: {reason}")

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule, *_: Any) -> None:
        machine = cast(LangevinMachine, pl_module)
        if machine.is_finishing or (self.every and machine.age % self.every == 0):
            self.observe(trainer, machine)

    def on_train_start(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        """A stop may have cut short what was due at the update that is being resumed from."""
        self.on_train_batch_end(trainer, pl_module)

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        """Callbacks that watch one of its metrics are about to look, and must not find an older update's."""
        is_watched = any(watcher.monitor in self.metric_names for watcher in watchers(trainer))
        if is_watched and trainer.state.fn == "fit" and not trainer.sanity_checking:
            self.observe(trainer, pl_module)

    on_validation_start = on_train_epoch_end

    def on_fit_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        self.observe(trainer, pl_module)
