"""A stdout and a stderr that never raise, and that do not hold up the work when their reader has stalled."""

import contextlib
import io
import os
import select
import sys
from typing import Any, TextIO

SECONDS_FOR_A_READER = 1.0
# A pipe that reports any room takes this much without blocking.
CHUNK = select.PIPE_BUF


class Outlet(io.RawIOBase):
    """Writes to a file descriptor. What cannot be written is dropped, and `failure` says why.

    A patient outlet waits for its reader. Any other waits a second, and then not again until the reader is back.
    """

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.name = descriptor
        self.is_patient = False
        self.failure: OSError | None = None
        self._is_stalled = False
        self._target = descriptor

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self.descriptor

    def isatty(self) -> bool:
        return os.isatty(self.descriptor)

    def write(self, content: Any) -> int:
        rest = memoryview(content)
        try:
            while rest and self._has_room():
                with contextlib.suppress(BlockingIOError):
                    rest = rest[os.write(self._target, rest[:CHUNK]) :]
        except OSError as error:
            self.failure = error
        return len(content)

    def as_text(self, original: TextIO | None) -> TextIO:
        """A replacement for Python's own stream, which is `None` if the descriptor was closed at the start."""
        # A terminal reports room for less than it is then given. Opened anew, it can be non-blocking for us alone.
        with contextlib.suppress(OSError):
            self._target = os.open(os.ttyname(self.descriptor), os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
        if not isinstance(original, io.TextIOWrapper):
            return io.TextIOWrapper(self, "utf-8", "backslashreplace")
        original.flush()
        return io.TextIOWrapper(
            self,
            original.encoding,
            original.errors,
            line_buffering=original.line_buffering,
            write_through=original.write_through,
        )

    def _has_room(self) -> bool:
        seconds = 0 if self._is_stalled else SECONDS_FOR_A_READER
        _, ready, _ = select.select([], [self._target], [], None if self.is_patient else seconds)
        self._is_stalled = not ready
        return bool(ready)


class _Outlets:
    """This process's own."""

    def __init__(self) -> None:
        self.out = Outlet(1)
        self.err = Outlet(2)

    def install(self) -> None:
        """Send all that Python code prints through the outlets, from now on."""
        _hold_closed_descriptors()
        sys.stdout = self.out.as_text(sys.stdout)
        sys.stderr = self.err.as_text(sys.stderr)

    def say(self, line: str) -> None:
        """Write to stderr without taking a lock, as a signal handler or a watchdog must."""
        self.err.write(f"{line}\n".encode(errors="replace"))


outlets = _Outlets()


def _hold_closed_descriptors() -> None:
    """Or the next file to be opened would become stdout or stderr. Writing to them still fails, as it should."""
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
