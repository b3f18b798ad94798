"""Counting spike times in bins."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.ram import require
from nlm_lightning.readers.recordings.recording import Recording, chosen_neurons
from nlm_lightning.readers.recordings.spike_times import SpikeTimes, count_from_each_trial, in_seconds, trial_extents
from nlm_lightning.readers.recordings.timeline import MOST_COUNT

# In bins: by how much an interval may fall short of an edge, and still reach it.
SHORTFALL = 1e-6
# The bins start at time 0 if the wait for the first spike is no longer than this many mean intervals.
LONGEST_WAIT = 50
LONG_SILENCE_SECONDS = 60


class Windows(NamedTuple):
    """When each trial starts, in seconds, and how many bins it has. The last two fields are as in a `Recording`."""

    starts: list[float]
    lengths: list[int]
    note: str
    first_bin: int | None = None
    are_aligned: bool = True


def binned(spikes: SpikeTimes, config: DataConfig, may_lack: bool = False) -> Recording:
    """Counts the spikes in bins of `data.bin` seconds. A spike on an edge belongs to the bin that starts there."""
    spikes = in_seconds(spikes, config)
    width = config.bin
    assert width
    windows = _windows(spikes, width)  # All the units tell when the recording ran, whichever of them are kept.
    spikes = spikes.of_units(chosen_neurons(spikes.names, config, spikes.name, may_lack))
    bins = sum(windows.lengths)
    remedy = "Lengthen data.bin, or set data.sampling_rate if the times are not in seconds."
    require(bins * (3 * len(spikes.names) + 40), f"Counting {spikes.name} in {bins:,} bins", remedy)

    trials = []
    observed = []
    unrecorded = _unrecorded(spikes)
    for own, start, length in zip(_by_trial(spikes, windows, width), windows.starts, windows.lengths, strict=True):
        trials.append(_count(own, start, length, width))
        observed.append(_observed(unrecorded, start, length, width))
    total = sum(int(trial.sum()) for trial in trials)
    notes = [*spikes.notes, f"Counted {total:,} spikes. {windows.note}"]
    if total < len(spikes.times):
        notes.append(f"Left out {len(spikes.times) - total:,} spikes that are outside these bins.")
    return Recording(
        spikes.name,
        trials,
        spikes.names,
        notes,
        bin_seconds=width,
        observed=observed,
        is_from_spike_times=True,
        may_be_padded=windows.first_bin is not None and len(trials) > 1,
        are_aligned=windows.are_aligned,
        first_bin=windows.first_bin,
    )


def _windows(spikes: SpikeTimes, width: float) -> Windows:
    if spikes.intervals is not None:
        starts, stops = spikes.intervals.T
        lengths = np.floor((stops - starts) / width + SHORTFALL).clip(0).astype(int)
        note = "The file says when to start and to stop."
        if (np.sort(starts)[1:] < np.sort(stops)[:-1] - width).any():
            note += " Some trials overlap, so held-out trials may share spikes with those to train on."
        return Windows(starts.tolist(), lengths.tolist(), note)
    if spikes.trials is None or count_from_each_trial(spikes):
        return _common_window(spikes, width)
    firsts, lasts = trial_extents(spikes)
    if len(firsts) < spikes.trial_count:
        raise UserError(
            f"A trial of {spikes.name} has no spike, so its time is unknown. Count from each trial's start."
        )
    first_bins = np.floor(firsts / width)
    lengths = (np.floor(lasts / width) - first_bins + 1).astype(int)
    note = "The times run on from trial to trial, so each trial lasts from its first spike to its last."
    return Windows((first_bins * width).tolist(), lengths.tolist(), note, are_aligned=False)


def _common_window(spikes: SpikeTimes, width: float) -> Windows:
    """From time 0 to the last spike, or from the first spike if that is far from 0."""
    times = np.sort(spikes.times)
    mean_interval = spikes.trial_count * (times[-1] - times[0]) / len(times)
    starts_at_zero = 0 <= times[0] <= min(LONGEST_WAIT * mean_interval, times[-1] / 2)
    first_bin = 0 if starts_at_zero else math.floor(times[0] / width)
    length = math.floor(times[-1] / width) - first_bin + 1
    note = f"The bins run from {first_bin * width:,.10g} s to {(first_bin + length) * width:,.10g} s."
    silence = np.diff(times).max(initial=0)
    if silence > max(LONG_SILENCE_SECONDS, LONGEST_WAIT * mean_interval):
        note += f" No unit fires for {silence:,.0f} s. If that was a pause, give the parts as trials."
    return Windows([first_bin * width] * spikes.trial_count, [length] * spikes.trial_count, note, first_bin)


def _by_trial(spikes: SpikeTimes, windows: Windows, width: float) -> Iterator[SpikeTimes]:
    """The spikes of each trial: those that carry its number, or else those in its time. Trials may overlap."""
    if spikes.trials is None:
        keys = spikes.times
        lowest = np.array(windows.starts)
        beyond = lowest + width * np.array(windows.lengths)
    else:
        keys = spikes.trials
        lowest = np.arange(spikes.trial_count)
        beyond = lowest + 1
    order = keys.argsort()
    keys = keys[order]
    for first, last in zip(keys.searchsorted(lowest), keys.searchsorted(beyond), strict=True):
        yield spikes.take(order[first:last])


def _count(spikes: SpikeTimes, start: float, length: int, width: float) -> np.ndarray:
    counts = np.zeros((length, len(spikes.names)), np.uint8)
    bins = np.floor((spikes.times - start) / width).astype(np.int64).clip(0, length - 1)
    places, found = np.unique(bins * len(spikes.names) + spikes.units, return_counts=True)
    if found.max(initial=0) > MOST_COUNT:
        unit = spikes.names[places[found.argmax()] % len(spikes.names)]
        raise UserError(
            f"Unit {unit} of {spikes.name} fires {found.max():,} times in one bin of {width:g} s, "
            f"and a bin holds at most {MOST_COUNT}. Shorten data.bin, and check data.sampling_rate."
        )
    counts.flat[places] = found
    return counts


def _observed(unrecorded: np.ndarray, start: float, length: int, width: float) -> np.ndarray:
    """Marks the bins that none of the `unrecorded` intervals reaches into."""
    observed = np.ones(length, bool)
    in_bins = ((unrecorded - start) / width).clip(0, length)
    for first, last in in_bins[in_bins[:, 1] - in_bins[:, 0] > SHORTFALL]:
        observed[math.floor(first + SHORTFALL) : math.ceil(last - SHORTFALL)] = False
    return observed


def _unrecorded(spikes: SpikeTimes) -> np.ndarray:
    """The intervals in which at least one unit was not recorded."""
    invalid = np.zeros((0, 2)) if spikes.invalid is None else spikes.invalid
    return np.unique(np.concatenate([invalid, *map(_between, spikes.observed or ())]), axis=0)


def _between(intervals: np.ndarray) -> np.ndarray:
    """The times before, between and after the intervals."""
    starts, stops = intervals[intervals[:, 0].argsort()].T
    return np.stack([np.append(-np.inf, np.maximum.accumulate(stops)), np.append(starts, np.inf)], axis=1)
