"""The files that a run reads, and those that `fit` writes, for the guard against overwriting."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from nlm_lightning import overwriting
from nlm_lightning.callbacks.loggers.wandb_journal import JOURNAL_FOLDER
from nlm_lightning.config.schema import Config, DataConfig
from nlm_lightning.data.source_files import data_files, files_read_at
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.folder.opening import open_run
from nlm_lightning.jobs.folder.run_folder import RunFolder


def run_inputs(run: str | Path, overrides: Iterable[str] = ()) -> Iterator[Path]:
    """The run's own files and its data. A model's file also stands for the run that it lies in."""
    path = Path(run).expanduser()
    yield path
    for folder in _folders_of(path):
        yield from _state_files(folder)
    for data in _data_settings(path, overrides):
        yield from data_files(data)


def study_inputs(run: Path, overrides: Iterable[str], held_out_file: Path | None) -> Iterator[Path]:
    """The run's inputs, and the user's own held-out examples."""
    yield from run_inputs(run, overrides)
    if held_out_file:
        yield from files_read_at(held_out_file)


def _data_settings(run: Path, overrides: Iterable[str]) -> list[DataConfig]:
    """Every account of where the run's data is. A damaged file gives none, and is reported by whoever needs it."""
    found = []
    for folder in _folders_of(run):
        with contextlib.suppress(UserError):
            found.append(folder.config().data)
    with contextlib.suppress(UserError):
        found.append(open_run(run).config(overrides).data)
    with contextlib.suppress(UserError):
        if recorded := open_run(run).model().data_settings:
            found.append(DataConfig(**recorded))
    return [data for index, data in enumerate(found) if data not in found[:index]]


def check_out(config: Config) -> None:
    """Refuse an `out` in which `fit` would replace or delete its own data, or any other protected file."""
    folder = RunFolder(config.out)
    with overwriting.protecting(lambda: data_files(config.data)):
        overwriting.refuse([*_state_files(folder), folder.samples_file, folder.report_file])


def _folders_of(run: Path) -> list[RunFolder]:
    if run.is_dir():
        return [RunFolder(run)]
    around = map(RunFolder, run.resolve().parents[:2])
    return [folder for folder in around if folder.config_file.is_file() and folder.model_file.is_file()]


def _state_files(folder: RunFolder) -> Iterator[Path]:
    """What a resume or a later verb reads back."""
    yield from (folder.config_file, folder.model_file, folder.best_file, folder.metrics_file, folder.measurements_file)
    for subfolder in (folder.checkpoints, folder.snapshots, folder.path / JOURNAL_FOLDER):
        yield from subfolder.rglob("*")
