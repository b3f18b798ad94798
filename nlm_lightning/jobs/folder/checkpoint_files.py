"""A run folder's checkpoints: their names, which to resume from, and which to keep."""

from pathlib import Path
from typing import Any

from lightning.pytorch.plugins.io import CheckpointIO

from nlm_lightning.errors import UserError
from nlm_lightning.model.checkpoint_file import checkpoint_if_whole, write_checkpoint

KEPT = 2


def checkpoint_file(folder: Path, update: int) -> Path:
    return folder / f"update-{update:09d}.ckpt"


def checkpoint_files(folder: Path) -> list[Path]:
    """The folder's checkpoints, newest first."""
    return sorted(folder.glob(f"update-{'[0-9]' * 9}*.ckpt"), reverse=True)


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
