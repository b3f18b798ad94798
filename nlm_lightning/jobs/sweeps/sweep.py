"""One sweep, from checked settings to the result of every trial."""

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning

from nlm_lightning import progress
from nlm_lightning.config.grid import Combinations, combinations_of, values_in
from nlm_lightning.config.schema import Config
from nlm_lightning.errors import Stopped, UserError, counted, each_line_once
from nlm_lightning.jobs.folder import folder_lock
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.own_code import MachineMaker, OwnCode
from nlm_lightning.jobs.sweeps.scheduler import Scheduler
from nlm_lightning.jobs.sweeps.slots import Slot, describe, find_slots
from nlm_lightning.jobs.sweeps.sweep_folder import MACHINE, SweepFolder
from nlm_lightning.jobs.sweeps.trial import Trial, TrialResult
from nlm_lightning.jobs.sweeps.trial_job import TrialJob
from nlm_lightning.jobs.sweeps.worker import Ending
from nlm_lightning.progress import log
from nlm_lightning.stop_request import request


@dataclass(frozen=True)
class Sweep:
    """A sweep's folder and its trials, in the grid's order. It can be given wherever the folder's path can."""

    path: Path
    trials: list[TrialResult]

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def failures(self) -> list[TrialResult]:
        """The trials that failed, diverged or were left unfinished."""
        return [trial for trial in self.trials if trial.status != "finished"]

    def __repr__(self) -> str:
        finished = len(self.trials) - len(self.failures)
        lines = [f"Finished {finished} of {counted(len(self.trials), 'trial')} in {self.path}."]
        lines += each_line_once(f"{trial.path.name} {trial.status}: {trial.reason}" for trial in self.failures)
        return "\n".join(lines)


def sweep(
    config: Config | str | Path,
    grid: Mapping[str, Any],
    data: Any = None,
    targets: Any = None,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    machine: MachineMaker | None = None,
    callbacks: Iterable[lightning.Callback] | lightning.Callback | None = None,
) -> Sweep:
    """Run `fit` for every combination in the grid, each in its own folder under `out`. The same call resumes.

    Args:
        config: What the trials share: a `Config`, a preset's name or a YAML file.
        grid: The values to try, such as `{"train.steps": [2, 10], "seed": range(3)}`. A lone value holds for all.
            The key "machine" takes subclasses of `LangevinMachine`.
        data: As in `fit`, and so are `targets`, `machine` and `callbacks`. Each trial gets copies of its own.
        out: The sweep's folder, in place of the setting `out`.
        jobs: How many trials run at a time. By default there is one for each GPU, or else for each core.

    A trial that fails does not raise. It is logged, and listed in the result's `failures`.
    """
    if not isinstance(grid, Mapping):
        raise UserError('The grid must be a dictionary, such as {"train.steps": [2, 10], "seed": [0, 1, 2]}.')
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise UserError(f"jobs must be a positive whole number, not {jobs}.")
    if data is None and targets is not None:
        raise UserError("targets are the labels of `data`, which is missing.")
    grid = dict(grid)
    if out is not None:
        grid["out"] = os.fspath(out)
    if MACHINE in grid and machine is not None:
        raise UserError("Give the machine either in the grid or as an argument, not in both.")
    machines = values_in(grid.pop(MACHINE, machine))
    if not machines:
        raise UserError(f"{MACHINE} has no values to try.")
    callbacks = OwnCode.of(callbacks=callbacks).callbacks
    for one in machines:
        OwnCode.of(one)
    return run_sweep(combinations_of(config, grid), jobs, machines, data=data, targets=targets, callbacks=callbacks)


def run_sweep(combinations: Combinations, jobs: int | None, machines: Sequence[Any] = (None,), **given: Any) -> Sweep:
    """Run every combination with each of the machines. What is `given` is passed on to every trial's `fit`."""
    axes, configs = combinations
    if len(machines) > 1:
        axes = [MACHINE, *axes]
    path = _folder_of(configs)
    shared = {"data": None, "targets": None, **given}
    work = [TrialJob(config, shared | {"machine": machine}) for machine in machines for config in configs]
    slots = find_slots([job.config for job in work], jobs)
    for job in {(job.machine_name, job.config.network.activation): job for job in work}.values():
        job.pickled()  # What cannot be sent is refused before any trial starts.
    with contextlib.ExitStack() as resources:
        resources.enter_context(_each_warning_once())
        folder_lock.lock_path(path, resources)
        folder = SweepFolder(path)
        trials = [Trial(job, path / name) for job, name in zip(work, folder.enter(axes, work), strict=True)]
        _require_one_that_can_train(trials)
        folder.save()
        if os.environ.get("WANDB_RUN_ID"):
            log.warning("WANDB_RUN_ID has no effect: each trial is a W&B run of its own.")
        return _run_trials(folder, trials, slots)


def _folder_of(configs: list[Config]) -> Path:
    """`out`, if the user chose it. A preset's own `out` is for a single run, so the sweep goes beside it."""
    first = configs[0]
    if not first.was_chosen("out"):
        return Path(f"{first.out}-sweep")
    if any(config.out != first.out for config in configs):
        raise UserError("out must be the same for all trials. The sweep makes a folder in it for each.")
    run = RunFolder(first.out)
    if run.model_file.exists() or run.checkpoints.exists():
        raise UserError(f"{run.path} holds a single run. Choose another `out` for the sweep.")
    return run.path


def _require_one_that_can_train(trials: list[Trial]) -> None:
    """Data that no trial can read is a mistake in the command, and is told once."""
    obstacle = trials[0].needs.obstacle
    if obstacle and all(trial.needs.obstacle for trial in trials):
        raise obstacle


def _run_trials(folder: SweepFolder, trials: list[Trial], slots: list[Slot]) -> Sweep:
    log.info(f"Running {counted(len(trials), 'trial')} in {folder.path}, {describe(slots)}.")
    scheduler = Scheduler(trials, slots)
    results: dict[str, TrialResult] = {}
    with contextlib.closing(scheduler), request.listening(announces=log.isEnabledFor(logging.INFO)):
        with progress.task("Trials", len(trials)) as task:
            for trial, ending in scheduler.endings():
                results[trial.name] = TrialResult(trial.folder.path, ending.status, ending.reason)
                _record(folder, trial, ending)
                _announce(trial, ending, f"{len(results)} of {len(trials)}")
                if not request.signal:
                    task.advance()
        if request.signal:
            finished = sum(result.status == "finished" for result in results.values())
            raise Stopped(f"{counted(finished, 'finished trial')} of {len(trials)}", request.signal)
    return Sweep(folder.path, [results[trial.name] for trial in trials])


def _record(folder: SweepFolder, trial: Trial, ending: Ending) -> None:
    entry = folder.entries[trial.name]
    entry.failure = ending.status if ending.status in ("failed", "diverged") else None
    entry.reason = ending.reason
    folder.save()


def _announce(trial: Trial, ending: Ending, count: str) -> None:
    for warning in ending.warnings:
        log.warning(warning)
    if ending.status == "finished":
        log.info(f"Finished {trial.name} ({count}).")
    elif ending.status == "unfinished":
        log.info(f"{trial.name} is unfinished. {ending.reason}")
    else:
        log.warning(f"{trial.name} {ending.status} ({count}): {ending.reason}")


@contextlib.contextmanager
def _each_warning_once() -> Iterator[None]:
    """The trials share most of their settings and data, and so most of their warnings."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        is_repeated = record.levelno >= logging.WARNING and message in seen
        seen.add(message)
        return not is_repeated

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
