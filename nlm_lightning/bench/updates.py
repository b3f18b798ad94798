"""The time of one update, with Lightning and everything else included, beside its Langevin steps alone."""

import statistics
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import lightning
import torch

from nlm_lightning.bench import rivals
from nlm_lightning.bench.timing import ROUNDS, Row, interleaved, seconds
from nlm_lightning.callbacks.energy_monitor import EnergyMonitor
from nlm_lightning.config.ignored import acknowledged
from nlm_lightning.config.loading import configure
from nlm_lightning.config.schema import Config
from nlm_lightning.core.dynamics import Chains
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import advance
from nlm_lightning.data.datamodules import CurrentsDataModule, LatentDataModule
from nlm_lightning.families.recurrent.data_phase import DataPhase
from nlm_lightning.families.recurrent.model_phase import Persistent
from nlm_lightning.jobs.folder.run_folder import training_data
from nlm_lightning.jobs.global_state import borrowed_process
from nlm_lightning.jobs.launching.launchers import Launch
from nlm_lightning.jobs.launching.placement import place
from nlm_lightning.jobs.launching.trainer import make_trainer
from nlm_lightning.training.machine import LangevinMachine

# The preset, its products, and the updates in one turn.
CASES = (("paper", "32-bit", 3), ("paper", "16-bit", 3), ("default", "32-bit", 100))


class _Stopwatch(lightning.Callback):
    """Every `turn` updates, it stops the training to time as many updates' Langevin steps alone."""

    def __init__(self, turn: int) -> None:
        self.turn, self._since = turn, time.perf_counter()
        self.updates: list[float] = []
        self.steps: list[float] = []

    def on_train_batch_end(self, trainer: lightning.Trainer, machine: Any, *_: Any) -> None:
        if machine.age % self.turn == 0:
            self.updates.append(seconds(lambda: None) + time.perf_counter() - self._since)
            self.steps.append(_steps_alone(machine, self.turn))
            self._since = time.perf_counter()

    def milliseconds(self) -> list[float]:
        return [1e3 * statistics.median(times[1:]) / self.turn for times in (self.updates, self.steps)]


def _steps_alone(machine: LangevinMachine, updates: int) -> float:
    """Of both phases, each in one call, so that nothing is paid for starting."""
    net, dynamics, train = machine.network, machine.dynamics, machine.config.train
    phases = [
        (train.chains, train.steps, None),
        (train.batch_size, train.hidden_steps, cast(DataPhase, machine.data_phase).clamped),
    ]
    total = 0.0
    for count, steps, clamped in phases[: 2 if net.hidden else 1]:
        chains = Chains.fresh(net, range(count), Noise(0), dynamics)
        total += seconds(partial(advance, net, chains, dynamics, Noise(0), range(updates * steps), clamped))
    return total


def _trained(config: Config, stopwatch: _Stopwatch) -> LangevinMachine:
    data = CurrentsDataModule(training_data(config), batch_size=config.train.batch_size, labels=config.network.labels)
    if config.autoencoder.latents:
        data = LatentDataModule(data, replace(config.autoencoder, updates=config.autoencoder.trial_updates))
    machine = LangevinMachine(acknowledged(config))
    with borrowed_process():
        trainer = make_trainer(config.trainer, config.train.updates, place(config.trainer, Launch()))
        trainer.callbacks += [EnergyMonitor(), stopwatch]  # type: ignore[attr-defined]
        trainer.fit(machine, datamodule=data)
    return machine


def update_times(device: str, cases: tuple[tuple[str, str, int], ...] = CASES, rounds: int = ROUNDS) -> Iterator[Row]:
    placement = {"trainer.accelerator": torch.device(device).type, "trainer.devices": 1}
    for preset, products, turn in cases:
        settings = {"train.updates": (1 + rounds) * turn, "dynamics.products": products, **placement}
        machine = _trained(configure(preset, overrides=settings), stopwatch := _Stopwatch(turn))
        (whole, steps), others = stopwatch.milliseconds(), _rivals(machine, device, rounds)
        yield {
            "work": f"one `{preset}` update, {products}",
            "whole (ms)": whole,
            "its steps (ms)": steps,
            "whole / steps": whole / steps,
            "its products (ms)": others.get("products"),
            "ratio": whole / others["products"] if others else None,
            **{f"{name} (ms)": others.get(name) for name in ("plain torch", "TorchEBM")},
        }


def _rivals(machine: LangevinMachine, device: str, rounds: int) -> dict[str, float]:
    """They have neither hidden neurons nor 16-bit products."""
    if machine.network.hidden or machine.dynamics.is_narrow:
        return {}
    problem = machine.network.to(device), cast(Persistent, machine.model_phase).chains.x.to(device), machine.dynamics
    steps, products = machine.config.train.steps, rivals.products(*problem)
    scripts = {"plain torch": rivals.plain_torch, "TorchEBM": rivals.torchebm}
    works = {name: work for name, rival in scripts.items() if (work := rivals.scripted_update(rival, *problem, steps))}
    return interleaved({"products": lambda updates: products(updates * (steps + 2)), **works}, rounds)
