"""A switch for the corrections that earlier releases did not make in reading arrays and pictures.

A run must go on finding the examples that it was begun with, so `compat/` turns them off to read its data again.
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
