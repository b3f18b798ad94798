"""Timing rivals in turn, so that a busy moment of the machine hits all of them alike."""

import statistics
import time
from collections.abc import Callable, Mapping

import torch

Work = Callable[[int], object]
Row = dict[str, str | int | float | None]

ROUNDS = 7
SECONDS_PER_TURN = 0.2


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter() - start


def repeated(action: Callable[[], object]) -> Work:
    def work(repeats: int) -> None:
        for _ in range(repeats):
            action()

    return work


def interleaved(rivals: Mapping[str, Work], rounds: int = ROUNDS, turn: float = SECONDS_PER_TURN) -> dict[str, float]:
    """The median milliseconds per repeat. Each rival is told how many repeats fill its turn."""
    repeats = {name: _repeats_for(work, turn) for name, work in rivals.items()}
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, work in rivals.items():
            times[name].append(_timed(work, repeats[name]) / repeats[name])
    return {name: 1e3 * statistics.median(values) for name, values in times.items()}


def _timed(work: Work, repeats: int) -> float:
    return seconds(lambda: work(repeats))


def _repeats_for(work: Work, turn: float) -> int:
    work(1)
    repeats = 1
    while (taken := _timed(work, repeats)) < turn / 4:
        repeats *= 4
    return max(1, round(repeats * turn / taken))
