"""The names of a run's checkpoints."""

from pathlib import Path


def checkpoint_file(folder: Path, update: int) -> Path:
    return folder / f"update-{update:09d}.ckpt"


def checkpoint_files(folder: Path) -> list[Path]:
    """The folder's checkpoints, newest first."""
    return sorted(folder.glob(f"update-{'[0-9]' * 9}*.ckpt"), reverse=True)
