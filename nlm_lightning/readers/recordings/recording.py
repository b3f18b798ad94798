"""A recording as it was found, before its padding is removed and it is split."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed


class Axes(NamedTuple):
    """The shape of the array that a recording came in, and what two of its axes count."""

    shape: tuple[int, ...]
    time: int
    neuron: int


class Piece(NamedTuple):
    """An unbroken stretch of one trial, from the bin `start` to the bin before `stop`."""

    trial: int
    start: int
    stop: int

    @property
    def length(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class Recording:
    """Each trial is an array of bins × neurons, of any real type. It may be masked, or hold NaN.

    `observed` marks the bins of each trial during which the neurons were recorded, if the source says so.
    `may_be_padded` is set if the trials had to be given one length. Without `are_aligned`, it is unknown when each
    began. `first_bin` is set if only spike times tell how long they are. It counts the bins from time 0 to their start.
    """

    name: str
    trials: list[np.ndarray]
    neurons: list[str]
    notes: list[str] = field(default_factory=list)
    bin_seconds: float | None = None
    axes: Axes | None = None
    observed: list[np.ndarray] | None = None
    is_from_spike_times: bool = False
    may_be_padded: bool = False
    are_aligned: bool = True
    first_bin: int | None = None


def numbered(count: int) -> list[str]:
    """Names for neurons that have none: their indices, from 0."""
    return [str(index) for index in range(count)]


def chosen_neurons(names: list[str], config: DataConfig, source: str, may_lack: bool = False) -> list[int]:
    """The indices of the neurons that `data.keep` and `data.drop` leave. With `may_lack`, these may name others too."""
    keep = [str(name) for name in config.keep or ()]
    drop = [str(name) for name in config.drop or ()]
    if not may_lack:
        _require_neurons("data.keep", keep, names, source)
        _require_neurons("data.drop", drop, names, source)
    wanted = set(keep or names) - set(drop)
    chosen = [index for index, name in enumerate(names) if name in wanted]
    if not chosen:
        raise UserError(f"No neuron of {source} is left. See data.keep and data.drop.")
    return chosen


def _require_neurons(key: str, wanted: Iterable[str], names: list[str], source: str) -> None:
    for name in wanted:
        if name not in names:
            raise UserError(f"{key}: {source} has no neuron {name}. Its neurons are {listed(names)}.")


def runs(marks: np.ndarray) -> list[tuple[int, int]]:
    """The start and the stop of each unbroken run of true values."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
