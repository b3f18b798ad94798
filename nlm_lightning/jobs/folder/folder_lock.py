"""Taking possession of a run folder, on any file system."""

import contextlib
import errno
from collections.abc import Callable
from pathlib import Path

import filelock

from nlm_lightning import files
from nlm_lightning.config.loading import HEADER
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.folder.checkpoint_names import checkpoint_files
from nlm_lightning.jobs.folder.run_folder import RunFolder

LEASE_SECONDS = 10
NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524)  # 524 is Cray's.


def lock(folder: RunFolder, until: contextlib.ExitStack) -> Callable[[], None]:
    """Take a run folder with `lock_path`, and clear away what a killed job left in it."""
    _refuse_foreign_files(folder)
    check_held = lock_path(folder.path, until)
    _remove_partial_files(folder)
    return check_held


def lock_path(path: Path, until: contextlib.ExitStack) -> Callable[[], None]:
    """Lock a folder until the stack closes. Returns a function that raises if the lock has since been lost.

    `flock` answers at once and dies with its holder, but some mounts lack it, or keep it to one node. So there is
    also a lease: a file that its holder keeps touching, and that another job may take once it has stopped changing.
    """
    try:
        path.mkdir(parents=True, exist_ok=True)
        _flock(path / ".lock", until)
        lease = filelock.SoftFileLease(path / ".lease", lease_duration=LEASE_SECONDS, heartbeat_interval=1)
        until.enter_context(lease.acquire(timeout=LEASE_SECONDS + 2))
    except filelock.Timeout:
        raise UserError(f"Another job is writing to {path}. Wait for it, or choose another `out`.") from None
    except OSError as error:
        raise files.cannot_write(path, error) from error

    def check_held() -> None:
        if lease.compromise and lease.compromise.reason != "refresh-failed":
            raise UserError(f"This job has lost its lock on {path} to another. Run one job on each `out`.")

    return check_held


def _refuse_foreign_files(folder: RunFolder) -> None:
    is_run = folder.config_file.is_file() and files.read(folder.config_file).startswith(HEADER.encode())
    for file in (folder.config_file, folder.metrics_file, folder.samples_file, folder.report_file):
        if file.exists() and not is_run and not checkpoint_files(folder.checkpoints):
            raise UserError(f"{file} is not a run's, and fit would overwrite it. Choose another `out`.")


def _remove_partial_files(folder: RunFolder) -> None:
    """Delete what a killed job left half written."""
    patterns = (
        ".*",
        f"{folder.checkpoints.name}/.*",
        f"{folder.snapshots.name}/.*",
        # Other commands may be writing to `analysis`, so only the job's own file is looked for there.
        f"*/.{folder.measurements_file.name}*",
    )
    for pattern in patterns:
        for leftover in folder.path.glob(pattern + files.PARTIAL):
            leftover.unlink()


def _flock(path: Path, until: contextlib.ExitStack) -> None:
    try:
        until.enter_context(filelock.FileLock(path, timeout=0, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in NO_FLOCK:
            raise
