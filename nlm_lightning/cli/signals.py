"""What a signal does to a command while there is no training to save: it ends the command cleanly."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from nlm_lightning.errors import Stopped
from nlm_lightning.interruption import exceptions_being_handled, interruption
from nlm_lightning.stop_request import SIGNALS, signals_to_handle
from nlm_lightning.streams import outlets

SECONDS_FOR_EXIT_HOOKS = 3


class CommandSignals:
    """`code` is the exit code that a signal calls for, or 0 if none has come.

    With `owns_process`, the handlers stay after the command, and a long import is cut short by ending the process.
    """

    def __init__(self, owns_process: bool) -> None:
        self.owns_process = owns_process
        self.code = 0
        self._is_working = False

    @contextlib.contextmanager
    def interrupting(self) -> Iterator[None]:
        """Inside the block, a signal raises `KeyboardInterrupt` or `SystemExit`."""
        previous = {}
        try:
            self._is_working = True
            # A container's first process ignores any signal that it has no handler for.
            for number in signals_to_handle():
                previous[number] = signal.signal(number, self._receive)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)  # `__main__` has held them back.
            yield
        finally:
            self._is_working = False
            interruption.withdraw((KeyboardInterrupt, SystemExit))
            if not self.owns_process:
                for number, handler in previous.items():
                    signal.signal(number, handler)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        is_saved = any(isinstance(error, Stopped) for error in exceptions_being_handled())
        if self.code or is_saved or not self._is_working:
            return
        # srun ends the other tasks when one fails, and reports the highest code. 143 would pass for a saved stop.
        is_from_srun = number == signal.SIGTERM and "SLURM_STEP_ID" in os.environ
        self.code = 1 if is_from_srun else 128 + number
        error = KeyboardInterrupt() if number == signal.SIGINT else SystemExit(self.code)
        interruption.start(error, frame, self._exit_now if self.owns_process else None)

    def _exit_now(self) -> None:
        outlets.say("Interrupted.")
        os._exit(self.code)


def prepare_to_exit(code: int) -> None:
    """All that can be is saved, so no signal may replace the code. No exit hook may outlast a job's grace period."""
    for number in signals_to_handle():
        signal.signal(number, signal.SIG_IGN if code else lambda *_: os._exit(0))
    if code:
        timer = threading.Timer(SECONDS_FOR_EXIT_HOOKS, os._exit, (code,))
        timer.daemon = True
        timer.start()
