"""Finding the runs that a user names, and how far each has come."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nlm_lightning import files
from nlm_lightning.config.loading import HEADER
from nlm_lightning.errors import UserError
from nlm_lightning.evaluation.comparison_rows import Run
from nlm_lightning.evaluation.final_measurements import FinalMeasurements
from nlm_lightning.jobs.folder.checkpoint_names import checkpoint_file, checkpoint_files
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.own_code import CHECKPOINT_KEY, OwnCode, Signature
from nlm_lightning.jobs.sweeps.sweep_folder import MACHINE, RECORD_FILE, Entry, SweepFolder
from nlm_lightning.model.checkpoint_file import read_checkpoint
from nlm_lightning.tensor_files import DAMAGE


def find_runs(paths: Iterable[Path]) -> tuple[list[Run], list[str]]:
    """The runs at or below the paths, each once and not yet evaluated, and the keys that their sweeps varied."""
    folders: dict[Path, Path] = {}
    for path in paths:
        for folder in _run_folders_at(path):
            folders.setdefault(folder.resolve(), folder)
    sweeps = {parent: SweepFolder(parent) for parent in dict.fromkeys(place.parent for place in folders)}
    runs = []
    for place, folder in folders.items():
        sweep = sweeps[place.parent]
        runs.append(_trial(folder, sweep) if place.name in sweep.entries else _lone_run(folder))
    return runs, [key for sweep in sweeps.values() for key in sweep.axes]


def _run_folders_at(path: Path) -> list[Path]:
    if path.name == RECORD_FILE:  # As `DIR/*` gives it.
        path = path.parent
    if not path.exists():
        raise UserError(f"{path} does not exist. Give the `out` folder of a sweep, or those of some runs.")
    folders = _run_folders_in(path) if path.is_dir() else []
    is_beside_trials = (path.parent / RECORD_FILE).exists()
    if not folders and not is_beside_trials:
        raise UserError(f"{path} holds no runs. Give the `out` folder of a sweep, or those of some runs.")
    return folders


def _run_folders_in(path: Path) -> list[Path]:
    """A sweep's trials come in its own order, and include those that have no folder yet."""
    trials = [path / name for name in SweepFolder(path).entries]
    if not trials and _is_run(path):
        return [path]
    others = [child for child in sorted(path.iterdir()) if child not in trials and child.is_dir()]
    return trials + [child for child in others if _is_run(child)] + _in_sweeps_among(others)


def _in_sweeps_among(folders: list[Path]) -> list[Path]:
    return [folder / name for folder in folders for name in SweepFolder(folder).entries]


def _is_run(path: Path) -> bool:
    run = RunFolder(path)
    if run.model_file.exists() or checkpoint_files(run.checkpoints):
        return True
    if run.config_file.is_file() and files.read(run.config_file).startswith(HEADER.encode()):
        return True
    return path.resolve().name in SweepFolder(path.resolve().parent).entries


def _lone_run(path: Path) -> Run:
    folder = RunFolder(path)
    signature = _signature(folder)
    settings = folder.recorded_settings() | {MACHINE: signature["machine"]}
    if _is_finished(folder):
        return Run(path, settings, "finished", code=repr(signature))
    return Run(path, settings, "unfinished", "It is still running, was stopped, or failed. Repeat its fit command.")


def _trial(path: Path, sweep: SweepFolder) -> Run:
    entry = sweep.entries[path.resolve().name]
    folder = RunFolder(path)
    if entry.failure:
        return Run(path, _planned_settings(entry, sweep), entry.failure, entry.reason)
    if _is_finished(folder):
        try:
            settings = folder.recorded_settings() | {MACHINE: entry.settings[MACHINE]}
        except UserError as error:
            return Run(path, _planned_settings(entry, sweep), "failed", str(error))
        if settings["train.updates"] >= entry.settings["train.updates"] or settings["train.patience"]:
            return Run(path, settings, "finished", code=repr(_signature(folder)))
    return Run(path, _planned_settings(entry, sweep), "unfinished", "Repeat the sweep's command to finish it.")


def _planned_settings(entry: Entry, sweep: SweepFolder) -> dict[str, Any]:
    """The settings that a trial would finish with. The data may choose another preset, as its nearest sibling shows."""

    def changes_from(sibling: Entry) -> dict[str, Any]:
        return {key: value for key, value in entry.settings.items() if sibling.settings.get(key) != value}

    for name, sibling in sorted(sweep.entries.items(), key=lambda item: len(changes_from(item[1]))):
        folder = RunFolder(sweep.path / name)
        if sibling.failure or not folder.measurements_file.exists():
            continue
        try:
            settings = folder.recorded_settings() | changes_from(sibling)
        except UserError:
            continue
        return settings | {key: entry.settings[key] for key in ("train.updates", MACHINE)}
    return entry.settings


def _signature(folder: RunFolder) -> Signature:
    """What the newest checkpoint remembers of the user's own code."""
    plain = OwnCode.of().signature
    for path in checkpoint_files(folder.checkpoints):
        with contextlib.suppress(UserError):
            return read_checkpoint(path).get(CHECKPOINT_KEY) or plain
    return plain


def _is_finished(folder: RunFolder) -> bool:
    """The final measurements are written last. A later checkpoint means that the run has gone on since."""
    try:
        age = FinalMeasurements.read(folder.measurements_file).age
    except DAMAGE:
        return False
    newest = checkpoint_files(folder.checkpoints)[:1]
    return folder.model_file.exists() and all(path <= checkpoint_file(folder.checkpoints, age) for path in newest)
