"""A node's other processes, where no launcher has started them.

They run a module of ours, and not the user's script again, so a notebook can start them too.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from nlm_lightning.errors import ProcessFailed, Stopped, UserError
from nlm_lightning.garbage import collect_seldom
from nlm_lightning.streams import outlets

SECONDS_TO_EXIT = 10


class Workers:
    """The child processes that this process has started. Their local ranks count from 1."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self, jobs: Sequence[Callable[[], object]]) -> None:
        """Start one process for each job, which must be picklable."""
        # A notebook finds the user's own modules through an empty entry, which stands for the current folder.
        places = [place or str(Path.cwd()) for place in sys.path]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(places)}
        command = [sys.executable, "-P", "-m", __name__]
        for _ in jobs:
            # In a session of its own a worker misses the terminal's Ctrl-C, and stops when the job votes to.
            process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True)
            self._processes.append(process)
        for process, job in zip(self._processes, jobs, strict=True):
            assert process.stdin is not None
            with contextlib.suppress(BrokenPipeError):  # `first_death` reports it.
                pickle.dump(job, process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()

    def first_death(self) -> tuple[int, int] | None:
        """The local rank and return code of a worker that has ended badly."""
        for rank, process in enumerate(self._processes, 1):
            if code := process.poll():
                return rank, code
        return None

    def end(self, at_once: bool) -> None:
        """Kill the workers. Unless `at_once`, each first gets `SECONDS_TO_EXIT` to end by itself."""
        for process in self._processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0 if at_once else SECONDS_TO_EXIT)
            process.kill()
            with contextlib.suppress(OSError), process:  # Closes the pipe, and waits.
                pass


def _exit_with_parent() -> None:
    """The pipe closes when the parent dies."""
    while os.read(0, 1):
        pass
    os._exit(1)


def _work() -> None:
    collect_seldom()
    outlets.install()
    try:
        job = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # The parent was stopped as it handed the job over.
        return
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(UserError, Stopped, ProcessFailed):  # The parent reports them.
        job()


if __name__ == "__main__":
    _work()
