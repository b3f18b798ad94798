"""A run folder's checkpoints: which to resume from, and which to keep."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from lightning.pytorch.plugins.io import CheckpointIO

from nlm_lightning.errors import UserError
from nlm_lightning.jobs.folder.checkpoint_names import checkpoint_files
from nlm_lightning.model.checkpoint_file import checkpoint_if_whole, migrate, read_checkpoint, write_checkpoint
from nlm_lightning.model.loading import description_of
from nlm_lightning.readers.examples import Columns
from nlm_lightning.training.state import TrainingState

KEPT = 2

Part = TypeVar("Part")


def saved_training(folder: Path) -> TrainingState | None:
    """The state in the newest checkpoint that can be read. It is silent about the others."""
    return _from_newest(folder, TrainingState.in_checkpoint)


def saved_columns(folder: Path) -> Columns | None:
    """The columns that the newest checkpoint has learned."""
    learned = _from_newest(folder, description_of)
    return learned.codec.columns if learned else None


def _from_newest(folder: Path, take: Callable[[dict[str, Any]], Part]) -> Part | None:
    for path in checkpoint_files(folder):
        with contextlib.suppress(UserError):
            checkpoint = read_checkpoint(path)
            migrate(checkpoint, path)
            return take(checkpoint)
    return None


def newest_checkpoint(folder: Path) -> tuple[Path, dict[str, Any]] | None:
    """The path and contents of the newest undamaged checkpoint, or `None` if the folder has no checkpoints."""
    paths = checkpoint_files(folder)
    for path in paths:
        if state := checkpoint_if_whole(path):
            return path, state
    if paths:
        raise UserError(
            f"Every checkpoint in {folder} is damaged. Restore one, or choose another `out` to start again."
        )
    return None


def prune(newest: Path) -> None:
    """Keep `KEPT` checkpoints up to `newest`, and delete the older ones.

    Anything with a later number is a damaged file that the run is on its way to replacing.
    """
    up_to_newest = [path for path in checkpoint_files(newest.parent) if path <= newest]
    for path in up_to_newest[KEPT:]:
        path.unlink()


class WholeCheckpoints(CheckpointIO):
    """Writes a checkpoint whole or not at all.

    Lightning's own plug-in is not atomic across file systems, and hides a `PermissionError`.
    """

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_checkpoint(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        state = checkpoint_if_whole(Path(path))
        if state is None:
            raise UserError(f"Cannot read {path}. Every node must see the same `out` folder.")
        return state

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)
