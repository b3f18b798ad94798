"""Turning SIGTERM and Ctrl-C into a request that is answered at the next update boundary."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from nlm_lightning.errors import Stopped

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _Abandoned(BaseException):
    """Not an `Exception`, so that no handler inside the abandoned work swallows it."""


class _Insisted(BaseException):
    """A second Ctrl-C. Lightning would answer a `KeyboardInterrupt` by exiting with 1."""


class StopRequest:
    """Signals belong to the process, so there is one of these: `request`."""

    def __init__(self) -> None:
        self.signal = 0
        self._may_abandon = False
        self._announces = False

    @contextlib.contextmanager
    def listening(self, announces: bool) -> Iterator[None]:
        """Inside the block, a signal only sets `self.signal`. With `announces`, the first one also prints a line."""
        self._announces = announces
        previous = {}
        if threading.current_thread() is threading.main_thread():  # No other thread may set handlers.
            for number in SIGNALS:
                previous[number] = signal.signal(number, self._receive)
        try:
            yield
        except _Insisted:
            raise KeyboardInterrupt from None
        finally:
            self.signal = 0
            for number, handler in previous.items():
                signal.signal(number, handler)

    @contextlib.contextmanager
    def abandoning(self) -> Iterator[None]:
        """Leave the block at once when a stop is requested. For work that a resume does again."""
        with contextlib.suppress(_Abandoned):
            try:
                self._may_abandon = True
                yield
            finally:
                self._may_abandon = False

    def stopped(self, where: str) -> Stopped:
        """The exception that ends a stopped job. It names SIGTERM if another process was the one to get the signal."""
        return Stopped(where, self.signal or signal.SIGTERM)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if number == self.signal == signal.SIGINT:
            raise _Insisted
        if not self.signal and self._announces:
            os.write(2, b"\nSaving after this update.\n")  # print could re-enter a held lock.
        self.signal = number
        if self._may_abandon:
            self._may_abandon = False
            raise _Abandoned


request = StopRequest()
