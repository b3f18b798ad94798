"""The time of one update, with Lightning and everything else included, beside its Langevin steps alone."""

import statistics
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import lightning
import torch
from torch import Tensor

from nlm_lightning.bench import rivals
from nlm_lightning.bench.timing import ROUNDS, Row, Work, interleaved, seconds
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


class Case(NamedTuple):
    """One row of the table."""

    preset: str
    products: str
    updates_per_turn: int


CASES = (
    Case("paper", "32-bit", updates_per_turn=3),
    Case("paper", "16-bit", updates_per_turn=3),
    Case("default", "32-bit", updates_per_turn=100),
)
SCRIPTED_RIVALS: dict[str, rivals.Rival] = {"plain torch": rivals.plain_torch, "TorchEBM": rivals.torchebm}


def update_times(
    device: str, cases: tuple[Case, ...] = CASES, rounds: int = ROUNDS, overrides: Mapping[str, Any] | None = None
) -> Iterator[Row]:
    """Train each case briefly, and time its updates, their steps alone, and the rivals' updates.

    `overrides` change the settings of every case.
    """
    for case in cases:
        settings = {**(overrides or {}), "dynamics.products": case.products}
        machine, whole_ms, steps_ms = timed_training(case.preset, settings, device, case.updates_per_turn, rounds)
        rival_ms = _rival_times(machine, device, rounds)
        yield {
            "work": f"one `{case.preset}` update, {case.products}",
            "whole (ms)": whole_ms,
            "its steps (ms)": steps_ms,
            "whole / steps": whole_ms / steps_ms,
            "its products (ms)": rival_ms.get("products"),
            "ratio": whole_ms / rival_ms["products"] if rival_ms else None,
            **{f"{name} (ms)": rival_ms.get(name) for name in SCRIPTED_RIVALS},
        }


def timed_training(
    preset: str, settings: Mapping[str, Any], device: str, updates_per_turn: int, rounds: int
) -> tuple[LangevinMachine, float, float]:
    """Train briefly. Return the machine, and the milliseconds of a whole update and of its steps alone."""
    length_and_place = {
        "train.updates": (1 + rounds) * updates_per_turn,  # The first turn only warms up.
        "trainer.accelerator": torch.device(device).type,
        "trainer.devices": 1,
    }
    stopwatch = _Stopwatch(updates_per_turn)
    machine = _train(configure(preset, overrides={**settings, **length_and_place}), stopwatch)
    whole_ms = _ms_per_update(stopwatch.whole_seconds, updates_per_turn)
    return machine, whole_ms, _ms_per_update(stopwatch.steps_seconds, updates_per_turn)


class _Stopwatch(lightning.Callback):
    """Times a turn of whole updates, and then holds up the training to time as many updates' steps alone."""

    def __init__(self, updates_per_turn: int) -> None:
        self.updates_per_turn = updates_per_turn
        self.whole_seconds: list[float] = []
        self.steps_seconds: list[float] = []
        self._turn_start = time.perf_counter()

    def on_train_batch_end(self, trainer: lightning.Trainer, machine: Any, *_: Any) -> None:
        if machine.age % self.updates_per_turn != 0:
            return
        seconds(lambda: None)  # It waits for a GPU to finish the turn.
        self.whole_seconds.append(time.perf_counter() - self._turn_start)
        self.steps_seconds.append(_time_steps_alone(machine, self.updates_per_turn))
        self._turn_start = time.perf_counter()


def _ms_per_update(seconds_per_turn: list[float], updates_per_turn: int) -> float:
    """Take the median of the turns after the first, which only warms up."""
    return 1e3 * statistics.median(seconds_per_turn[1:]) / updates_per_turn


def _train(config: Config, stopwatch: _Stopwatch) -> LangevinMachine:
    """Fit with no run folder, and with an autoencoder that is trained only briefly."""
    data = CurrentsDataModule(training_data(config), batch_size=config.train.batch_size, labels=config.network.labels)
    if config.autoencoder.latents:
        brief_autoencoder = replace(config.autoencoder, updates=config.autoencoder.trial_updates)
        data = LatentDataModule(data, brief_autoencoder)
    machine = LangevinMachine(acknowledged(config))
    with borrowed_process():
        placement = place(config.trainer, Launch())
        trainer = make_trainer(config.trainer, config.train.updates, placement)
        trainer.callbacks += [EnergyMonitor(), stopwatch]  # type: ignore[attr-defined]
        trainer.fit(machine, datamodule=data)
    return machine


def _time_steps_alone(machine: LangevinMachine, updates: int) -> float:
    """Return the seconds that the Langevin steps of so many updates take, in both phases."""
    net = machine.network
    dynamics = machine.dynamics
    train = machine.config.train

    def time_phase(chain_count: int, steps_per_update: int, clamped: Tensor | None) -> float:
        """All its steps are taken in one call, so that starting is paid for only once."""
        chains = Chains.fresh(net, range(chain_count), Noise(0), dynamics)
        steps = range(updates * steps_per_update)
        return seconds(partial(advance, net, chains, dynamics, Noise(0), steps, clamped))

    total = time_phase(train.chains, train.steps, clamped=None)
    if net.hidden:
        data_phase = cast(DataPhase, machine.data_phase)
        total += time_phase(train.batch_size, train.hidden_steps, data_phase.clamped)
    return total


def _rival_times(machine: LangevinMachine, device: str, rounds: int) -> dict[str, float]:
    """Return each rival's milliseconds for an update. None of them has hidden neurons or 16-bit products."""
    if machine.network.hidden or machine.dynamics.is_narrow:
        return {}
    net = machine.network.to(device)
    x = cast(Persistent, machine.model_phase).chains.x.to(device)
    dynamics = machine.dynamics
    steps = machine.config.train.steps

    # In each of the two phases, the rule has as many products as a step.
    step_products = rivals.products(net, x, dynamics)
    works: dict[str, Work] = {"products": lambda updates: step_products(updates * (steps + 2))}
    for name, rival in SCRIPTED_RIVALS.items():
        work = rivals.scripted_update(rival, net, x, dynamics, steps)
        if work is not None:
            works[name] = work
    return interleaved(works, rounds)
