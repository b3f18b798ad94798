"""One sweep, from checked settings to the result of every trial."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from nlm_lightning import progress
from nlm_lightning.config.grid import Combinations, combinations_of
from nlm_lightning.config.schema import Config
from nlm_lightning.errors import Stopped, UserError, counted
from nlm_lightning.jobs.folder import folder_lock
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.sweeps.scheduler import Scheduler
from nlm_lightning.jobs.sweeps.slots import Slot, describe, find_slots
from nlm_lightning.jobs.sweeps.sweep_folder import SweepFolder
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
        lines += [f"{trial.path.name} {trial.status}: {trial.reason}" for trial in self.failures]
        return "\n".join(lines)


def sweep(
    config: Config | str | Path,
    grid: Mapping[str, Any],
    data: Any = None,
    targets: Any = None,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
) -> Sweep:
    """Run `fit` for every combination in the grid, each in its own folder under `out`. The same call resumes.

    Args:
        config: What the trials share: a `Config`, a preset's name or a YAML file.
        grid: The values to try, such as `{"train.steps": [2, 10], "seed": range(3)}`. A lone value holds for all.
        data: As in `fit`, and so are `targets`. Each trial gets its own copy.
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
    if out is not None:
        grid = {**grid, "out": os.fspath(out)}
    return run_sweep(combinations_of(config, grid), jobs, data, targets)


def run_sweep(
    combinations: Combinations, jobs: int | None, data: Any = None, targets: Any = None, **arguments: Any
) -> Sweep:
    """`arguments` are passed on to every trial's `fit`."""
    path = _folder_of(combinations.configs)
    slots = find_slots(combinations.configs, jobs)
    arguments |= {"data": data, "targets": targets}
    for config in {config.network.activation: config for config in combinations.configs}.values():
        _pickled(TrialJob.of(config, arguments))  # What cannot be sent is refused before any trial starts.
    with contextlib.ExitStack() as resources:
        resources.enter_context(_each_warning_once())
        folder_lock.lock_path(path, resources)
        folder = SweepFolder(path)
        names = folder.enter(*combinations)
        trials = [
            Trial(config, path / name, data, targets) for config, name in zip(combinations.configs, names, strict=True)
        ]
        _require_one_that_can_train(trials)
        folder.save()
        if os.environ.get("WANDB_RUN_ID"):
            log.warning("WANDB_RUN_ID has no effect: each trial is a W&B run of its own.")
        return _run_trials(folder, trials, slots, arguments)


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


def _run_trials(folder: SweepFolder, trials: list[Trial], slots: list[Slot], arguments: dict[str, Any]) -> Sweep:
    log.info(f"Running {counted(len(trials), 'trial')} in {folder.path}, {describe(slots)}.")
    scheduler = Scheduler(trials, slots, lambda trial: _pickled(TrialJob.of(trial.config, arguments)))
    results: dict[str, TrialResult] = {}
    with contextlib.closing(scheduler), request.listening(announces=log.isEnabledFor(logging.INFO)):
        with progress.task("Trials", len(trials)) as task:
            for trial, ending in scheduler.endings():
                results[trial.name] = TrialResult(trial.folder.path, ending.status, ending.reason)
                _record(folder, trial, ending)
                _announce(trial, ending, f"{len(results)} of {len(trials)}")
                task.advance()
        if request.signal:
            finished = sum(result.status == "finished" for result in results.values())
            raise Stopped(f"{finished} of {counted(len(trials), 'trial')}", request.signal)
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


def _pickled(job: TrialJob) -> bytes:
    """cloudpickle also carries the functions and classes that a script or a notebook defines."""
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:  # An object's own `__reduce__` may raise anything.
        raise UserError(
            f"Trials run in other processes, but what they were given cannot be copied there: {error}. "
            "Open files and connections inside a callback's `setup`, and not before."
        ) from error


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
