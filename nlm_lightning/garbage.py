"""Tuning Python's garbage collector, in the processes that are our own."""

import gc

OBJECTS_BETWEEN_COLLECTIONS = 100_000


def collect_seldom() -> None:
    """Call it before importing torch, or the collector walks the libraries again and again as they load."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
