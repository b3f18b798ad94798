"""The switch for corrections to reading that earlier releases did not make.

A run must get the very examples that it trained on, so `compat/` turns them off to read its data again.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_are_on = ContextVar("corrections", default=True)


def are_on() -> bool:
    return _are_on.get()


@contextlib.contextmanager
def turned_off() -> Iterator[None]:
    token = _are_on.set(False)
    try:
        yield
    finally:
        _are_on.reset(token)
