"""The callback that logs energies and speed, and moves the progress bar."""

import contextlib
import time
from typing import Any, cast

import lightning

from nlm_lightning import progress
from nlm_lightning.training import figures
from nlm_lightning.training.machine import LangevinMachine


class EnergyMonitor(lightning.Callback):
    """Logs the mean energies, step size, learning rate and speed every `every` updates and at the end."""

    figure_names = (*figures.ENERGIES, "train/dt", "train/learning_rate", "speed/updates_per_second")

    def __init__(self, every: int = 10) -> None:
        self.every = every
        self._display = contextlib.ExitStack()

    def on_train_start(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        machine = cast(LangevinMachine, pl_module)
        self._task = self._display.enter_context(progress.task("Training", machine.planned_age, machine.age))
        self._since = (machine.age, time.perf_counter())

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule, *_: Any) -> None:
        machine = cast(LangevinMachine, pl_module)
        if (age := machine.age) % self.every == 0 or machine.is_finishing:
            data, model = machine.energies
            (then, clock), self._since = self._since, (age, time.perf_counter())
            metrics = {
                **machine.energy_figures(),
                "train/dt": machine.dynamics.dt,
                "train/learning_rate": machine.last_learning_rate,
                "speed/updates_per_second": (age - then) / (self._since[1] - clock),
            }
            figures.publish(trainer, metrics, age)
            aai, likelihood = map(trainer.callback_metrics.get, ("aai/error_held_out", figures.LIKELIHOOD))
            state = (
                f"energy {data:.4g} / {model:.4g}" if likelihood is None else f"held-out likelihood {likelihood:.2f}"
            )
            self._task.note = f"update {age:,}  {state}" + (f"  AAI {aai:.3f}" if aai else "")
        self._task.advance()

    def on_train_end(self, *_: Any) -> None:
        self._display.close()

    def on_exception(self, *_: Any) -> None:
        self._display.close()
