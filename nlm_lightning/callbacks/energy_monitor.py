"""The callback that logs energies and speed, and moves the progress bar."""

import contextlib
import time
from typing import Any, cast

import lightning

from nlm_lightning import progress
from nlm_lightning.compat.released_names import ReleasedMonitorNames
from nlm_lightning.training import metrics
from nlm_lightning.training.machine import LangevinMachine


class EnergyMonitor(ReleasedMonitorNames, lightning.Callback):
    """Logs the mean energies, step size, learning rate and speed every `every` updates and at the end."""

    metric_names = (*metrics.ENERGIES, "train/dt", "train/learning_rate", "speed/updates_per_second")

    def __init__(self, every: int = 10) -> None:
        self.every = every
        self._display = contextlib.ExitStack()

    def on_train_start(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        machine = cast(LangevinMachine, pl_module)
        self._task = self._display.enter_context(progress.task("Training", machine.planned_age, machine.age))
        self._last_age = machine.age
        self._last_time = time.perf_counter()

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule, *_: Any) -> None:
        machine = cast(LangevinMachine, pl_module)
        if machine.age % self.every == 0 or machine.is_finishing:
            found = {
                **machine.energy_metrics(),
                "train/dt": machine.dynamics.dt,
                "train/learning_rate": machine.last_learning_rate,
                "speed/updates_per_second": self._speed(machine.age),
            }
            metrics.publish(trainer, found, machine.age)
            self._task.note = _note(trainer, machine)
        self._task.advance()

    def _speed(self, age: int) -> float:
        """Updates per second since the last call."""
        now = time.perf_counter()
        speed = (age - self._last_age) / (now - self._last_time)
        self._last_age = age
        self._last_time = now
        return speed

    def on_train_end(self, *_: Any) -> None:
        self._display.close()

    def on_exception(self, *_: Any) -> None:
        self._display.close()


def _note(trainer: lightning.Trainer, machine: LangevinMachine) -> str:
    """What the progress bar says beside it."""
    parts = [f"update {machine.age:,}"]
    likelihood = trainer.callback_metrics.get(metrics.LIKELIHOOD)
    if likelihood is None:
        parts.append(f"energy {machine.energies.data:.4g} / {machine.energies.model:.4g}")
    else:
        parts.append(f"held-out likelihood {likelihood:.2f}")
    aai = trainer.callback_metrics.get("aai/error_held_out")
    if aai:
        parts.append(f"AAI {aai:.3f}")
    return "  ".join(parts)
