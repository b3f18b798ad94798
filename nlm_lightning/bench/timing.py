"""Timing rivals in turn, so that a busy moment of the machine hits all of them alike."""

import statistics
import time
from collections.abc import Callable, Mapping
from functools import partial

import torch

# It is told how many times to repeat what is being timed.
Work = Callable[[int], object]
Row = dict[str, str | int | float | None]

ROUNDS = 7
SECONDS_PER_TURN = 0.2


def seconds(work: Callable[[], object]) -> float:
    """Return how long `work` takes, including what it leaves for a GPU to finish."""
    start = time.perf_counter()
    work()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter() - start


def repeated(action: Callable[[], object]) -> Work:
    """Return the work of calling `action` again and again."""

    def work(repeats: int) -> None:
        for _ in range(repeats):
            action()

    return work


def interleaved(rivals: Mapping[str, Work], rounds: int = ROUNDS) -> dict[str, float]:
    """Return each rival's median milliseconds per repeat. In a round, each has one turn."""
    repeats = {name: _repeats_per_turn(work) for name, work in rivals.items()}
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, work in rivals.items():
            taken = seconds(partial(work, repeats[name]))
            times[name].append(taken / repeats[name])
    return {name: 1e3 * statistics.median(values) for name, values in times.items()}


def _repeats_per_turn(work: Work) -> int:
    work(1)  # The first call may compile or allocate.
    repeats = 1
    while True:
        taken = seconds(partial(work, repeats))
        if taken >= SECONDS_PER_TURN / 4:
            return max(1, round(repeats * SECONDS_PER_TURN / taken))
        repeats *= 4
