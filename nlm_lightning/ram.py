"""Refusing work that cannot fit in RAM before any of it is allocated, and keeping other work within bounds."""

import contextlib
import ctypes
from pathlib import Path

import psutil

from nlm_lightning.errors import UserError

CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# A picture of 64 × 64.
WIDEST_USUAL_ROW = 4096
VALUES_OF_WIDE_ROWS = 1 << 20
BYTES_OF_HOLES = 1 << 26


def available() -> int:
    """Bytes that this process can still take: the least of the machine's, its container's and its own limit."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    for name in CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            room.append(int(Path(name).read_text()) - used.rss)
    if psutil.LINUX:
        for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit = process.rlimit(resource)[0]
            if limit != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return max(0, min(room))


def require(size: float, purpose: str, remedy: str) -> None:
    """Raise a `UserError` that names `purpose` and `remedy` unless `size` bytes are free."""
    free = available()
    if size > free:
        raise UserError(f"{purpose} needs about {size / 1e9:,.1f} GB, but only {free / 1e9:,.1f} GB is free. {remedy}")


def release_freed() -> None:
    """Hand freed memory back to the system. glibc keeps what arrays of a few megabytes leave between others."""
    with contextlib.suppress(AttributeError):  # Other C libraries have no such function.
        ctypes.CDLL(None).malloc_trim(0)


class HeapKeeper:
    """For a loop whose rounds all need the same memory. Any growth is then holes in the heap, which it releases."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._limit: int | None = None

    def after_a_round(self) -> None:
        used = self._process.memory_info().rss
        if self._limit is None:
            self._limit = used + BYTES_OF_HOLES
        elif used > self._limit:
            release_freed()
            self._limit = None


def rows_at_once(width: int, usual: int) -> int:
    """How many rows of `width` values to work on together: the `usual` number, or fewer if they are very wide."""
    if width <= WIDEST_USUAL_ROW:
        return usual
    return max(1, min(usual, VALUES_OF_WIDE_ROWS // width))
