"""Running one `nlm` command in a process of its own, so that nothing it starts outlives it."""

import contextlib
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import psutil

from nlm_lightning.files import CACHE_VARIABLE

SECONDS_BETWEEN_LOOKS = 0.05
# For the processes that a command has started, once it has ended itself.
SECONDS_TO_FOLLOW = 10
LINES_SHOWN = 40


class Fault(Exception):
    """Something that would have harmed a real job."""


class Command:
    """It runs in `folder`, and writes its output to `log`. Leaving its `with` block kills whatever is left of it."""

    def __init__(self, words: Sequence[str], folder: Path, log: Path) -> None:
        self.words = words
        self.log = log
        self.process = start(words, folder, log)
        self._descendants: set[psutil.Process] = set()

    def __enter__(self) -> "Command":
        return self

    def __exit__(self, *_: object) -> None:
        self._note_descendants()
        self.process.kill()
        self.process.wait()
        for descendant in self._survivors():
            with contextlib.suppress(psutil.NoSuchProcess):
                descendant.kill()
        self._wait(lambda: not self._survivors(), SECONDS_TO_FOLLOW)

    @property
    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def transcript(self) -> str:
        """The command as it would be typed, and the end of its output."""
        return "\n".join([f"$ nlm {shlex.join(self.words)}", *self.output.splitlines()[-LINES_SHOWN:]])

    def wait_for(self, condition: Callable[[], bool], what: str, seconds: float) -> None:
        """Raise a `Fault` unless the condition comes true in time, while the command still runs."""
        if not self._wait(lambda: self._has_ended() or condition(), seconds):
            raise Fault(f"there was no {what} after {seconds:g} seconds")
        if self._has_ended():
            raise Fault(f"it exited with {self.process.poll()}, and should have gone on past its {what}")

    def finish(self, seconds: float, code: int = 0) -> None:
        """Raise a `Fault` unless the command ends in time, with this code, and takes its processes with it."""
        if not self._wait(self._has_ended, seconds):
            raise Fault(f"it had not ended after {seconds:g} seconds")
        if self.process.poll() != code:
            raise Fault(f"it exited with {self.process.poll()}, not {code}")
        if not self._wait(lambda: not self._survivors(), SECONDS_TO_FOLLOW):
            raise Fault("it ended, but left processes running")

    def _has_ended(self) -> bool:
        return self.process.poll() is not None

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            self._note_descendants()
            time.sleep(SECONDS_BETWEEN_LOOKS)
        return True

    def _note_descendants(self) -> None:
        """Workers have sessions of their own, so they can be traced only while their parent lives."""
        if not self._has_ended():
            with contextlib.suppress(psutil.NoSuchProcess):
                self._descendants.update(psutil.Process(self.process.pid).children(recursive=True))

    def _survivors(self) -> list[psutil.Process]:
        return [descendant for descendant in self._descendants if _is_alive(descendant)]


def start(words: Sequence[str], folder: Path, log: Path) -> subprocess.Popen[bytes]:
    with log.open("wb") as output:
        return subprocess.Popen(
            [sys.executable, "-m", "nlm_lightning", *words],
            cwd=folder,
            env=environment(folder),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )


def environment(folder: Path) -> dict[str, str]:
    """The user's own, but with the caches in `folder`, and with no tie to their W&B account, run or sweep."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("WANDB_")}
    return inherited | {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "TMPDIR": str(folder),
        CACHE_VARIABLE: str(folder / "cache"),
        "WANDB_CONFIG_DIR": str(folder / "cache"),
        "WANDB_ERROR_REPORTING": "false",
    }


def _is_alive(process: psutil.Process) -> bool:
    """In a container that has no init process, a dead orphan stays a zombie."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
