"""What all monitors share: when to measure the network, and where the result goes."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, Generic, TypeVar, cast

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from PIL import Image

from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.compat.released_names import ReleasedMonitorNames
from nlm_lightning.config.ignored import warn
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.families.family import Family
from nlm_lightning.families.registry import why_no_study
from nlm_lightning.model.model import Model
from nlm_lightning.ram import release_freed
from nlm_lightning.stop_request import request
from nlm_lightning.training.machine import LangevinMachine
from nlm_lightning.training.metrics import publish, watchers

Result = TypeVar("Result")


class Monitor(ReleasedMonitorNames, lightning.Callback, Generic[Result]):
    """Measures every `every` updates and at the end, on the first process. `latest` is its last result.

    A subclass writes `measure`. If that returns a dictionary of numbers, or one number, they are logged.
    """

    every: int | None = None
    usual_every: int | None = None  # What `fit` uses where `every` is not set.
    latest: Result | None = None
    is_logged = True
    metric_names: tuple[str, ...] = ()
    study: str | None = None  # The study that a family must have, for this monitor to apply to it.
    takes_recordings = True
    _age = 0

    def __init__(self, every: int | None = None) -> None:
        if every is not None:
            self.every = every

    def measure(self, model: Model, split: Split) -> Result:
        """Look at a copy of the model. `split.train.values` and `split.held_out.values` are the examples."""
        raise UserError(f"{type(self).__name__} needs a method measure(self, model, split).")

    def metrics(self, result: Result, model: Model, split: Split) -> dict[str, float]:
        """The numbers to log, by name. A lone number takes the name of the class."""
        if isinstance(result, Mapping):
            return dict(result)
        if _is_number(result):
            name = self.metric_names[0] if self.metric_names else type(self).__name__
            return {name: cast(float, result)}
        return {}

    def pictures(self, result: Result, model: Model, split: Split) -> dict[str, Image.Image]:
        """The pictures to send to W&B or TensorBoard, by name."""
        return {}

    def applies_to(self, family: Family, is_recording: bool = False) -> bool:
        if is_recording:
            return self.takes_recordings and self.study is None
        return self.study is None or self.study in family.studies

    def _applies(self, machine: LangevinMachine) -> bool:
        return self.applies_to(machine.family, isinstance(machine.weights.codec, RecordingCodec))

    def observe(self, trainer: lightning.Trainer, module: lightning.LightningModule) -> None:
        """Measure the machine and publish the result, unless that has been done at this age."""
        machine = cast(LangevinMachine, module)
        if machine.age == self._age or not self._applies(machine):
            return
        self._age = machine.age
        self.latest = None
        found = machine.team.leader_does(lambda: self._measure_and_show(trainer, machine))
        if self.is_logged:
            publish(trainer, found, machine.age)  # Callbacks such as EarlyStopping read these on every process.

    def _measure_and_show(self, trainer: lightning.Trainer, machine: LangevinMachine) -> dict[str, float]:
        """The metrics, or none if a signal cut the measurement short."""
        model = machine.model_on_device
        split = machine.data.split
        found: dict[str, float] = {}
        with request.abandoning(), torch.no_grad():
            if not request.signal:
                release_freed()
                result = self.measure(model, split)
                found = self._as_floats(self.metrics(result, model, split))
                self.latest = result
        if self.latest is not None and self.is_logged:
            self.show(trainer, self.latest, model, split)
        return found

    def _as_floats(self, found: Mapping[str, Any]) -> dict[str, float]:
        for name, value in found.items():
            if not _is_number(value):
                raise UserError(f"{type(self).__name__} gave the metric {name!r} a value that is not one number.")
        return {str(name): float(value) for name, value in found.items()}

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
        if not self._applies(machine):
            reason = why_no_study(self.study or "it", machine.family, machine.weights.codec)
            warn(f"{type(self).__name__} has no effect: {reason}")

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule, *_: Any) -> None:
        machine = cast(LangevinMachine, pl_module)
        every = self.every or self.usual_every
        if machine.is_finishing or (every and machine.age % every == 0):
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


def _is_number(value: Any) -> bool:
    if isinstance(value, torch.Tensor | np.ndarray):
        return math.prod(value.shape) == 1
    return isinstance(value, numbers.Real | np.bool_)
