"""Turning SIGTERM, Ctrl-C and a hang-up into a request that is answered at the next update boundary."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

from nlm_lightning.errors import Stopped
from nlm_lightning.interruption import interruption
from nlm_lightning.streams import outlets

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# `timeout` and other wrappers pass on a Ctrl-C that their child has had already. That is no second one.
SECONDS_OF_ECHO = 0.25


def signals_to_handle() -> list[int]:
    """All of `SIGNALS`, but for a hang-up under `nohup`."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return [signal.SIGINT, signal.SIGTERM]
    return list(SIGNALS)


class _Abandoned(BaseException):
    """Not an `Exception`, so that no handler inside the abandoned work swallows it."""


class _Insisted(BaseException):
    """A second Ctrl-C. Lightning would answer a `KeyboardInterrupt` by exiting with 1."""


class StopRequest:
    """Signals belong to the process, so there is one of these: `request`.

    `is_last_job` says that the process ends after this training, so that a signal too late to stop it needs no answer.
    """

    def __init__(self) -> None:
        self.signal = 0
        self.is_last_job = False
        self._received_at = 0.0
        self._may_abandon = False
        self._announces = False

    @contextlib.contextmanager
    def listening(self, announces: bool) -> Iterator[None]:
        """Inside the block, a signal only sets `self.signal`. With `announces`, the first one also prints a line."""
        self._announces = announces
        previous = {}
        if threading.current_thread() is threading.main_thread():  # No other thread may set handlers.
            for number in signals_to_handle():
                previous[number] = signal.signal(number, self._receive)
        try:
            yield
        except _Insisted:
            raise KeyboardInterrupt from None
        else:
            if self.signal and not self.is_last_job:  # Or the caller would go on to its next training.
                raise self.stopped("the end of training")
        finally:
            interruption.withdraw(_Insisted)
            try:
                for number, handler in previous.items():
                    signal.signal(number, handler)
            finally:
                self.signal = 0

    @contextlib.contextmanager
    def abandoning(self) -> Iterator[None]:
        """Leave the block at once when a stop is requested. For work that a resume does again."""
        with contextlib.suppress(_Abandoned):
            try:
                self._may_abandon = True
                yield
            finally:
                self._may_abandon = False
                interruption.withdraw(_Abandoned)

    def stopped(self, where: str) -> Stopped:
        """The exception that ends a stopped job. It names SIGTERM if another process was the one to get the signal."""
        return Stopped(where, self.signal or signal.SIGTERM)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if number == self.signal == signal.SIGINT:
            if time.monotonic() - self._received_at > SECONDS_OF_ECHO:
                interruption.start(_Insisted(), frame)
            return
        is_first = not self.signal
        self.signal = number
        self._received_at = time.monotonic()
        if is_first and self._announces:
            outlets.say("\nSaving after this update.")
        if self._may_abandon:
            self._may_abandon = False
            interruption.start(_Abandoned(), frame)


request = StopRequest()
