"""Leaving the caller's process as `fit` found it, with nothing printed on the way."""

import contextlib
import logging
import os
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities import rank_zero_only

LIGHTNINGS_LOGGERS = ("lightning.pytorch", "lightning.fabric")
# What has an `fp32_precision`. One that is "none" reads as its parent's, so the parents come first.
PRECISIONS: tuple[Any, ...] = (
    torch.backends,
    torch.backends.cudnn,
    torch.backends.cuda.matmul,
    torch.backends.mkldnn.matmul,  # type: ignore[attr-defined]
    torch.backends.mkldnn.conv,  # type: ignore[attr-defined]
)


def _attribute(owner: object, name: str) -> tuple[Callable[[], Any], Callable[[Any], object]]:
    return lambda: getattr(owner, name), lambda value: setattr(owner, name, value)


def _set_environment(wanted: dict[str, str]) -> None:
    for name in os.environ.keys() - wanted.keys():
        del os.environ[name]
    os.environ.update(wanted)


# How to read each piece of state that we or Lightning may change, and how to put it back.
STATES: list[tuple[Callable[[], Any], Callable[[Any], object]]] = [
    (lambda: dict(os.environ), _set_environment),
    (random.getstate, random.setstate),
    (np.random.get_state, np.random.set_state),
    (torch.get_rng_state, torch.set_rng_state),
    (torch.get_num_threads, torch.set_num_threads),
    (torch.is_grad_enabled, torch.set_grad_enabled),
    (torch.get_default_dtype, torch.set_default_dtype),
    (torch.get_deterministic_debug_mode, torch.set_deterministic_debug_mode),
    _attribute(torch.backends.cudnn, "benchmark"),
    _attribute(rank_zero_only, "rank"),
    _attribute(sys, "excepthook"),  # W&B's client replaces these two.
    _attribute(sys, "exit"),
]


@contextlib.contextmanager
def borrowed_process() -> Iterator[None]:
    """Quieten Lightning and compute in plain float32 inside the block, then put every one of `STATES` back."""
    with contextlib.ExitStack() as stack:
        for read, restore in STATES:
            stack.callback(_put_back, read(), read, restore)
        stack.enter_context(warnings.catch_warnings())
        # Lightning's banners and its advice about loaders and epochs are for other kinds of model.
        warnings.filterwarnings("ignore", module="lightning")
        for name in LIGHTNINGS_LOGGERS:
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        for device in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        torch.set_default_dtype(torch.float32)
        stack.enter_context(_default_precision())
        yield


@contextlib.contextmanager
def _default_precision() -> Iterator[None]:
    """Give products torch's default precision inside the block, whichever of its two interfaces the caller has used.

    The older one raises when it is read while the newer one disagrees with it, and Lightning reads it on a GPU.
    """
    with contextlib.ExitStack() as stack:
        for owner in PRECISIONS:
            stack.callback(setattr, owner, "fp32_precision", owner.fp32_precision)
            owner.fp32_precision = "none"
        stack.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        torch.set_float32_matmul_precision("highest")
        yield


def _put_back(before: Any, read: Callable[[], Any], restore: Callable[[Any], object]) -> None:
    """Some setters have effects of their own, so a setting that has not changed is left alone."""
    if not isinstance(before, int | str) or read() != before:
        restore(before)
