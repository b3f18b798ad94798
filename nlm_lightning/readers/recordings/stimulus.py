"""The stimulus beside a recording: reading it, and matching it to the trials and their bins."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, counted
from nlm_lightning.readers.arrays.choice_of_arrays import Arrays, described
from nlm_lightning.readers.arrays.stored_arrays import as_cells
from nlm_lightning.readers.recordings import names
from nlm_lightning.readers.recordings.recording import Piece, Recording
from nlm_lightning.readers.recordings.sources import name_of, open_source, read_stored, series_in, trial_files
from nlm_lightning.readers.recordings.tables import Table, clock_columns
from nlm_lightning.readers.recordings.trial_arrays import require_numbers

# Spike times do not tell when a recording ended, so its stimulus may go on for this share longer, or this many bins.
MOST_OVERHANG = 0.05
OVERHANG_BINS = 10


def read_stimulus(source: Any, channels: int) -> Tensor:
    """A file or an array as float32 of trials × bins × channels. A stimulus that all trials share has one trial."""
    name = name_of(source)
    array = _open(source)
    if array.dtype == object:
        if len({item.shape for item in array.flat}) != 1:
            raise UserError(f"The trials of the stimulus in {name} differ in shape. Give them all the same.")
        array = np.stack(list(array.flat))
    require_numbers(array, name)
    if array.ndim and array.size and math.prod(array.shape[1:]) == channels:
        array = array[None]
    elif array.ndim < 2 or not array.size or math.prod(array.shape[2:]) != channels:
        raise UserError(
            f"The stimulus in {name} has shape {array.shape}, but the model's has {counted(channels, 'channel')}. "
            f"Give bins × {channels}, or trials × bins × {channels}."
        )
    return as_tensor(array.reshape(*array.shape[:2], channels), name)


def as_tensor(values: np.ndarray, name: str) -> Tensor:
    """The values in float32. Raises a `UserError` unless all are finite."""
    stimulus = torch.from_numpy(np.array(values, dtype=np.float32, order="C"))
    if np.ma.is_masked(values) or not stimulus.isfinite().all():
        raise UserError(f"The stimulus in {name} is empty or infinite in a bin that is used. Fill it, such as with 0.")
    return stimulus


def stimulus_of_trials(path: str, recording: Recording, pieces: list[Piece]) -> list[np.ndarray]:
    """For each trial, the stimulus as bins × channels. Trials that share one share the array."""
    array = _open(path)
    ends = [0] * len(recording.trials)
    for piece in pieces:
        ends[piece.trial] = piece.stop
    if array.dtype == object:
        return _from_cells(list(array.flat), path, recording, ends)
    require_numbers(array, path)
    readings = _distinct(_readings(array, recording, ends))
    if len(readings) == 1:
        return readings[0]
    trials = len(recording.trials)
    bins = max(map(len, recording.trials))
    forms = f"{trials} × {bins} × channels"
    if trials > 1:
        forms += f", or as 1 × {bins} × channels if all trials share it"
    if readings:
        raise UserError(f"data.inputs: {path} has shape {array.shape}, which fits in several ways. Save it as {forms}.")
    raise UserError(
        f"data.inputs: {path} has shape {array.shape}, but the recording has {counted(trials, 'trial')} "
        f"of up to {bins:,} bins. Give a value for each bin, as {forms}."
    )


def _open(source: Any) -> np.ndarray:
    if isinstance(source, str | Path) and Path(source).is_dir():
        files = trial_files(Path(source))
        return as_cells([_open(file) for file in files], (len(files),))
    opened = open_source(source, DataConfig())
    if isinstance(opened, Table):
        return _channels_of(opened)
    return opened if isinstance(opened, np.ndarray) else _chosen(opened, name_of(source))


def _channels_of(table: Table) -> np.ndarray:
    """A table's columns, but for those of time. A ramp is a channel if it is alone, or has a name of its own."""
    clocks = clock_columns(table) if len(table.columns) > 1 else []
    clocks = [name for name in clocks if name.startswith("column_") or names.matching([name], names.TIME)]
    skipped = clocks + names.matching(table.columns, names.TRIAL)
    channels = {name: values for name, values in table.columns.items() if name not in skipped}
    if not channels:
        raise UserError(f"{table.name} has only columns of times and trials. Add one for each channel of the stimulus.")
    for name, values in channels.items():
        if values.dtype.kind == "U":
            raise UserError(f"The column {name} of {table.name} is text. Give a column of 0 and 1 for each category.")
    return np.stack(list(channels.values()), axis=1)


def _chosen(arrays: Arrays, name: str) -> np.ndarray:
    usable = [key for key, array in arrays.items() if array.read_cells or (array.is_numeric and array.size > 1)]
    likely = names.matching(usable, names.STIMULUS) or usable
    if len(likely) == 1:
        return read_stored(arrays[likely[0]])
    series = series_in({key: arrays[key] for key in likely})
    if len(series) == len(likely) > 0:
        return as_cells([arrays[key].read() for key in series], (len(series),))
    raise UserError(f"{name} holds the arrays {described(arrays)}. Name one of them stimulus, or save it alone.")


def _from_cells(items: list[np.ndarray], path: str, recording: Recording, ends: list[int]) -> list[np.ndarray]:
    if len(items) != len(recording.trials):
        raise UserError(f"data.inputs: {path} has {len(items):,} trials, but the recording has {len(ends):,}.")
    time_is_last = recording.axes is not None and recording.axes.time > recording.axes.neuron
    stimuli = []
    for index, (item, trial) in enumerate(zip(items, recording.trials, strict=True)):
        require_numbers(item, path)
        item = item.reshape(-1, 1) if item.size == max(item.shape, default=1) else item
        lengths = (len(trial), ends[index])
        if item.ndim == 2 and time_is_last and item.shape[1] in lengths:
            item = item.T
        if len(item) not in lengths:
            raise UserError(f"data.inputs: trial {index} of {path} has shape {item.shape}, but {len(trial):,} bins.")
        stimuli.append(_flat(item))
    if len({stimulus.shape[1] for stimulus in stimuli if len(stimulus)}) > 1:
        raise UserError(f"data.inputs: the trials of {path} differ in their channels. Give them all the same.")
    return stimuli


def _flat(bins_first: np.ndarray) -> np.ndarray:
    return bins_first.reshape(len(bins_first), math.prod(bins_first.shape[1:]))


def _readings(array: np.ndarray, recording: Recording, ends: list[int]) -> list[list[np.ndarray]]:
    """Every way in which the array could be the stimulus of these trials."""
    count = len(recording.trials)
    layouts = [array, _in_order_of_trials(array, recording)]
    readings = []
    for layout in layouts:
        if layout is not None and layout.ndim > 1 and len(layout) in (1, count):
            skipped = _bins_to_skip(layout.shape[1], recording, ends)
            if skipped is not None:
                readings.append([_flat(trial[skipped:]) for trial in layout] * (count // len(layout)))
    if array.ndim == 0 or (array.ndim == 3 and readings):  # The full form must always be a way to be clear.
        return readings
    if (skipped := _bins_to_skip(len(array), recording, ends)) is not None:
        readings.append([_flat(array[skipped:])] * count)
    for lengths in ([len(trial) for trial in recording.trials], ends):
        if count > 1 and len(array) == sum(lengths):  # The trials lie end to end.
            readings.append(np.split(_flat(array), np.cumsum(lengths)[:-1]))
            break
    return readings


def _in_order_of_trials(array: np.ndarray, recording: Recording) -> np.ndarray | None:
    """Trials × bins × channels, from an array that has the recording's axes, with channels or nothing for neurons."""
    axes = recording.axes
    if axes is None:
        return None
    if array.ndim == len(axes.shape) - 1:
        array = np.expand_dims(array, axes.neuron)
    if array.ndim != len(axes.shape):
        return None
    moved = np.moveaxis(array, (axes.time, axes.neuron), (-2, -1))
    trial_sides = tuple(side for axis, side in enumerate(axes.shape) if axis not in (axes.time, axes.neuron))
    if moved.shape[:-2] != trial_sides:
        return None
    return moved.reshape(math.prod(trial_sides), *moved.shape[-2:])


def _bins_to_skip(length: int, recording: Recording, ends: list[int]) -> int | None:
    """How many bins of a stimulus of this length come before the recording's first. It is `None` if it does not fit."""
    bins = max(map(len, recording.trials))
    if length in (bins, max(ends)):
        return 0
    if recording.first_bin is None or recording.first_bin < 0:
        return None
    overhang = length - recording.first_bin - bins  # Such a stimulus starts at time 0.
    return recording.first_bin if 0 <= overhang <= max(OVERHANG_BINS, MOST_OVERHANG * bins) else None


def _distinct(readings: list[list[np.ndarray]]) -> list[list[np.ndarray]]:
    distinct: list[list[np.ndarray]] = []
    for reading in readings:
        if not any(_are_equal(reading, other) for other in distinct):
            distinct.append(reading)
    return distinct


def _are_equal(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    return all(np.array_equal(one, other, equal_nan=True) for one, other in zip(first, second, strict=True))
