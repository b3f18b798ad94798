"""Raising an exception from a signal handler, so that it is neither lost nor fatal.

Python runs a handler between any two instructions. An exception from there is dropped by a finalizer or by a library's
bare `except`, and inside the import of a C++ extension it aborts the process. So it is held back while that is unsafe,
and raised again until it is on its way.
"""

import contextlib
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from types import FrameType

SECONDS_BETWEEN_TRIES = 0.1
TRIES_DURING_AN_IMPORT = 5
# Here a block is being entered or left, so the exception would miss the code that is meant to catch it.
BETWEEN_BLOCKS = ("contextlib", "nlm_lightning.stop_request", __name__)


class Interruption:
    """It borrows the process's alarm, so there is one of these: `interruption`."""

    def __init__(self) -> None:
        self._error: BaseException | None = None
        self._give_up: Callable[[], object] | None = None
        self._tries_during_imports = 0
        self._borrowed = contextlib.ExitStack()

    def start(self, error: BaseException, frame: FrameType | None, give_up: Callable[[], object] | None = None) -> None:
        """Raise `error` now or soon, until it is withdrawn. `give_up` is called if an import holds it up for long."""
        is_first = self._error is None
        self._error = error
        self._give_up = give_up
        self._tries_during_imports = 0
        if is_first:
            self._borrow_alarm_and_hook()
        self._try(signal.SIGALRM, frame)

    def withdraw(self, kinds: type[BaseException] | tuple[type[BaseException], ...]) -> None:
        """Stop raising the exception, if it is of one of these kinds."""
        if isinstance(self._error, kinds):
            self._error = None
            self._borrowed.close()

    def _borrow_alarm_and_hook(self) -> None:
        hook = sys.unraisablehook

        def report_others(dropped: "sys.UnraisableHookArgs") -> None:
            if dropped.exc_value is not self._error:
                hook(dropped)

        sys.unraisablehook = report_others
        handler = signal.signal(signal.SIGALRM, self._try)
        timer = signal.setitimer(signal.ITIMER_REAL, SECONDS_BETWEEN_TRIES, SECONDS_BETWEEN_TRIES)
        # These run from the last to the first.
        self._borrowed.callback(setattr, sys, "unraisablehook", hook)
        self._borrowed.callback(signal.setitimer, signal.ITIMER_REAL, *timer)
        self._borrowed.callback(signal.signal, signal.SIGALRM, handler)
        self._borrowed.callback(signal.setitimer, signal.ITIMER_REAL, 0)

    def _try(self, number: int, frame: FrameType | None) -> None:
        if self._error is None or frame is None or self._error in exceptions_being_handled():
            return
        if _is_importing(frame):
            self._tries_during_imports += 1
            if self._give_up and self._tries_during_imports > TRIES_DURING_AN_IMPORT:
                self._give_up()
        elif frame.f_globals.get("__name__") not in BETWEEN_BLOCKS:
            raise self._error


interruption = Interruption()


def exceptions_being_handled() -> Iterator[BaseException]:
    """The exception that the running `except`, `finally` or `__exit__` is for, and those that led to it."""
    error = sys.exception()
    while error is not None:
        yield error
        error = error.__context__


def _is_importing(innermost: FrameType) -> bool:
    """Whether this package has begun an import. One that is further out, of the user's own module, does not count."""
    is_below_an_import = False
    for frame, _ in traceback.walk_stack(innermost):
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            is_below_an_import = True
        elif is_below_an_import and str(frame.f_globals.get("__name__")).startswith("nlm_lightning."):
            return True
    return False
