"""A process that runs a sweep's trials, one after another, so that a crash ends only one of them.

It runs this module and not the user's script again, so a script needs no guard and a notebook can start it.
"""

import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NamedTuple

from nlm_lightning import files, progress
from nlm_lightning.errors import DivergenceError, Stopped, UserError, explained
from nlm_lightning.garbage import collect_seldom

SECONDS_TO_EXIT = 10
# With these, all the trials would log to one W&B run, or through the caller's client.
VARIABLES_OF_ONE_RUN = ("WANDB_RUN_ID", "WANDB_RESUME", "WANDB_SWEEP_ID", "WANDB_SERVICE")


class Ending(NamedTuple):
    """A trial's status and the reason for it, and what it warned of."""

    status: str
    reason: str = ""
    warnings: tuple[str, ...] = ()


class Worker:
    """The sweep's handle on one such process. `connection` becomes readable when its trial ends."""

    def __init__(self, variables: dict[str, str]) -> None:
        environment = {name: text for name, text in os.environ.items() if name not in VARIABLES_OF_ONE_RUN}
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
        self.connection, theirs = Pipe()
        with theirs:
            self._process = start_process(theirs, environment | variables)

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def begin(self, job: bytes, log_file: Path) -> None:
        """Have it call a pickled function, and send all that it prints to `log_file`."""
        with contextlib.suppress(OSError):  # `ending` reports its death.
            self.connection.send((job, log_file))

    def ending(self) -> Ending:
        """How the trial ended, once the process has answered or died."""
        with contextlib.suppress(EOFError, OSError):
            if self.connection.poll():
                return Ending(*self.connection.recv())
        return _ending_of_a_death(self._process.wait())

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def close(self, at_once: bool) -> None:
        """End the process. Unless `at_once`, it first gets `SECONDS_TO_EXIT` to end by itself."""
        self.connection.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(0 if at_once else SECONDS_TO_EXIT)
        self._process.kill()
        with self._process:  # Closes its stdin, and waits.
            pass


def start_process(connection: Connection, environment: dict[str, str]) -> subprocess.Popen[bytes]:
    """Start a process that serves the connection. In a session of its own, it misses the terminal's Ctrl-C."""
    descriptor = connection.fileno()
    command = [sys.executable, "-P", "-u", "-m", __name__, str(descriptor)]
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        env=environment,
        pass_fds=[descriptor],
        start_new_session=True,
    )


def _ending_of_a_death(code: int) -> Ending:
    if code == -signal.SIGTERM:
        return Ending("unfinished", "It was stopped.")
    if code == -signal.SIGKILL:
        return Ending("failed", "Its process was killed, perhaps for lack of memory. Try fewer jobs at a time.")
    if code < 0:
        return Ending("failed", f"Its process died: {signal.strsignal(-code)}.")
    return Ending("failed", f"Its process exited with code {code}.")


class _WarningsKept(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def serve(connection: Connection) -> None:
    """Run the trials that arrive, until the connection closes."""
    progress.show()
    kept = _WarningsKept()
    progress.log.addHandler(kept)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            job, log_file = connection.recv()
            kept.messages.clear()
            status, reason = _attempt(job, log_file)
            connection.send((status, reason, tuple(kept.messages)))


def _attempt(job: bytes, log_file: Path) -> tuple[str, str]:
    try:
        _print_into(log_file)
        with warnings.catch_warnings():
            warnings.showwarning = _log_warning
            work: Callable[[], object] = pickle.loads(job)
            work()
    except Stopped as stop:
        progress.log.info(stop)
        return "unfinished", f"It was stopped and saved at {stop.where}."
    except Exception as error:
        reason, _ = explained(error)
        print(f"Error: {reason}" if isinstance(error, UserError) else traceback.format_exc(), file=sys.stderr)
        return "diverged" if isinstance(error, DivergenceError) else "failed", reason
    return "finished", ""


def _print_into(log_file: Path) -> None:
    try:
        log_file.parent.mkdir(parents=True, exist_ok=True)
        with log_file.open("ab") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
    except OSError as error:
        raise files.cannot_write(log_file, error) from error


def _log_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    progress.log.warning(message)


def _exit_with_parent() -> None:
    """The pipe closes when the parent dies."""
    while os.read(0, 1):
        pass
    os._exit(1)


if __name__ == "__main__":
    collect_seldom()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    serve(Connection(int(sys.argv[1])))
