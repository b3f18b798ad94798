"""Keeping the report of `trainer.profiler`, which Lightning would give to a logger that `fit` silences."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import lightning
from lightning.pytorch.profilers import PassThroughProfiler

from nlm_lightning.errors import Stopped
from nlm_lightning.progress import log


@contextlib.contextmanager
def profile_kept(trainer: lightning.Trainer, folder: Path, leads: bool) -> Iterator[None]:
    """The first process's profiler reports into `folder` on the training inside the block, even if that is stopped."""
    if not leads:
        trainer.profiler = PassThroughProfiler()  # type: ignore[attr-defined]
    profiler = trainer.profiler  # type: ignore[attr-defined]
    if not isinstance(profiler, PassThroughProfiler):
        profiler.dirpath = folder
        profiler.filename = "report"
        log.info(f"The profiler will report into {folder}.")
    try:
        yield
    except Stopped:
        profiler.describe()
        raise
