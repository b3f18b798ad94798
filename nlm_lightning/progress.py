"""Progress on stderr: live bars on a terminal, and an occasional line in a log file.

The library is silent until `show` is called, as the command line does.
"""

import contextlib
import datetime
import logging
import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

SECONDS_BETWEEN_LINES = 10
SECONDS_BEFORE_BAR = 0.5

log = logging.getLogger("nlm_lightning")
_console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
_bars = Progress(
    TextColumn("{task.description}", markup=False),
    BarColumn(bar_width=24),
    TaskProgressColumn(),
    TimeRemainingColumn(),
    TextColumn("left  {task.fields[note]}", markup=False),
    console=_console,
    refresh_per_second=4,
    transient=True,
    redirect_stdout=False,
)


class _AboveTheBars(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        _console.print(prefix + record.getMessage())


_handler = _AboveTheBars()


def show(shown: bool = True) -> None:
    """Print the package's messages and progress, or stop doing so."""
    log.addHandler(_handler)
    log.setLevel(logging.INFO if shown else logging.ERROR)
    log.propagate = False


class Task:
    """One job's progress. `note` is shown beside it."""

    def __init__(self, description: str, total: float, done: float) -> None:
        self.description = description
        self.total = total
        self.done = done
        self.note = ""
        self._done_at_start = done
        self._started = self._reported = time.monotonic()
        self.bar = _bars.add_task(description, total=total, completed=int(done), note="", visible=False)

    def advance(self, amount: float = 1) -> None:
        """Count `amount` more as done, and show the progress if it has not been shown for a while."""
        self.done += amount
        now = time.monotonic()
        interval = SECONDS_BEFORE_BAR if _console.is_terminal else SECONDS_BETWEEN_LINES
        if now - self._reported < interval:
            return
        self._reported = now
        if not log.isEnabledFor(logging.INFO) or self.done == self._done_at_start:
            return
        if _console.is_terminal:
            _bars.update(self.bar, completed=self.done, note=self.note, visible=True)
            _bars.start()
        else:
            seconds = (now - self._started) * (self.total - self.done) / (self.done - self._done_at_start)
            line = f"{self.description}: {self.done / self.total:.0%}, {clock(seconds)} left  {self.note}"
            log.info(line.rstrip())


@contextlib.contextmanager
def task(description: str, total: float, done: float = 0) -> Iterator[Task]:
    """A `Task` whose progress is shown until the block ends."""
    job = Task(description, total, done)
    try:
        yield job
    finally:
        _bars.remove_task(job.bar)
        if not _bars.tasks and _bars.live.is_started:
            _bars.stop()


def clock(seconds: float) -> str:
    """A duration as H:MM:SS."""
    return str(datetime.timedelta(seconds=round(max(0, seconds))))
