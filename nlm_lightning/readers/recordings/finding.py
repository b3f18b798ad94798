"""Finding the bins or the spike times in a file, a folder or a Python object."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.arrays.choice_of_arrays import SPIKE_NAMES, VALUE_NAMES, Arrays, described, examples_name
from nlm_lightning.readers.arrays.examples_and_labels import as_listed
from nlm_lightning.readers.arrays.numpy_files import read_npy
from nlm_lightning.readers.arrays.stored_arrays import as_cells
from nlm_lightning.readers.recordings import names, spike_lists
from nlm_lightning.readers.recordings.nwb_files import is_nwb, read_nwb
from nlm_lightning.readers.recordings.recording import Recording, numbered
from nlm_lightning.readers.recordings.sorter_folders import read_sorter_folder, sorter_folder
from nlm_lightning.readers.recordings.sources import name_of, open_source, read_stored, series_in, trial_files
from nlm_lightning.readers.recordings.spike_times import SpikeTimes, are_whole
from nlm_lightning.readers.recordings.tables import Table, from_table
from nlm_lightning.readers.recordings.trial_arrays import from_array, from_trials
from nlm_lightning.readers.tables.frames import is_frame

Found = Recording | SpikeTimes


def find(source: Any, config: DataConfig) -> Found:
    """What the source holds. Arrays are bins if `data.time_axis` is set, and may be spike times if it is not."""
    if isinstance(source, str | Path):
        path = Path(source)
        if folder := sorter_folder(path):
            return read_sorter_folder(folder)
        if path.is_dir():
            return _in_folder(path, config)
        if is_nwb(path):
            return read_nwb(path, config)
    if isinstance(source, list | tuple) and source and all(is_frame(item) and len(item.shape) == 2 for item in source):
        return _joined([find(frame, config) for frame in source], name_of(source))
    opened = open_source(source, config)
    if isinstance(opened, Table):
        return from_table(opened, config)
    if isinstance(opened, np.ndarray):
        return _in_array(opened, name_of(source), config)
    return _in_named(opened, name_of(source), config)


def named_spikes(arrays: Arrays, name: str) -> SpikeTimes | None:
    """The spikes in arrays that are named as times and units, or as NWB's spike_times and spike_times_index."""
    lists = {key: array for key, array in arrays.items() if array.is_vector and array.size > 1}
    for key in names.matching(lists, names.TIME):
        if f"{key}_index" in arrays and "spike" in key:
            return _ragged_spikes(arrays, key, name)
        columns = [other for other in lists if lists[other].size == lists[key].size]
        roles = spike_lists.named_roles(columns)
        if roles is None or _has_bins_beside(arrays, lists[key].size):
            continue
        used = [*filter(None, roles), *names.matching(columns, names.AMOUNT)]
        spikes = spike_lists.from_columns({column: lists[column].read().ravel() for column in used}, roles, name)
        rates = [rate for rate in names.matching(arrays, names.SAMPLING_RATE) if arrays[rate].size == 1]
        if rates and arrays[rates[0]].is_numeric and spikes.rate is None and are_whole(spikes.times):
            rate = float(arrays[rates[0]].read().item())
            return replace(spikes, rate=rate if rate > 0 else None)
        return spikes
    return None


def _has_bins_beside(arrays: Arrays, count: int) -> bool:
    """Whether the lists only label an axis of a matrix. Waveforms and the like are named after the spikes."""
    matrices = [key for key, array in arrays.items() if not array.is_vector and count in array.shape]
    return any(key.rpartition(".")[2].lower() in (*VALUE_NAMES, *SPIKE_NAMES) for key in matrices)


def _ragged_spikes(arrays: Arrays, key: str, name: str) -> SpikeTimes:
    """All units' times lie end to end, and the index says where each unit's end."""
    times = arrays[key].read().ravel()
    ends = arrays[f"{key}_index"].read().ravel().astype(np.int64)
    if ends[-1] != len(times) or (np.diff(ends, prepend=0) < 0).any():
        raise UserError(f"{key}_index in {name} does not say where each unit's times end in {key}. Save it again.")
    ids = arrays.get(key.removesuffix(key.rpartition(".")[2]) + "id")
    units = [str(unit) for unit in ids.read().ravel()] if ids else []
    if len(set(units)) != len(ends) or len(units) != len(ends):
        units = numbered(len(ends))
    return spike_lists.from_lists(dict(zip(units, np.split(times, ends[:-1]), strict=True)), name)


def _in_named(arrays: Arrays, name: str, config: DataConfig) -> Found:
    if config.key:
        key = as_listed(config.key, arrays)
        if key in arrays:
            return _in_one_of(arrays, key, name, config)
        group = {inner: array for inner, array in arrays.items() if inner.startswith(f"{key}.")}
        if not group:
            raise UserError(f"data.key: {name} has no array {key}, only {described(arrays)}.")
        arrays = group
    if not arrays:
        raise UserError(f"{name} holds no arrays. Save the recording in it as an array of numbers.")
    arrays = {key: array for key, array in arrays.items() if not names.matching([key], names.STIMULUS)} or arrays
    has_matrices = any(array.is_numeric and not array.is_vector for array in arrays.values())
    if (config.time_axis is None or not has_matrices) and (spikes := named_spikes(arrays, name)):
        return spikes
    series = series_in(arrays)
    if not series and config.time_axis is None and _are_lists_of_units(arrays):
        series = list(arrays)
    if series:
        found = _in_series({key: arrays[key].read() for key in series}, list(arrays), name, config)
        return replace(found, notes=[*found.notes, *arrays[series[0]].notes])
    cells = [key for key, array in arrays.items() if array.read_cells]
    if len(cells) == 1 and not has_matrices:
        return _in_one_of(arrays, cells[0], name, config)
    if cells and len(arrays) > 1 and not names.matching(set(arrays) - set(cells), names.RECORDING):
        likely = names.matching(cells, names.RECORDING)
        if len(likely) != 1:
            raise UserError(f"{name} holds the arrays {described(arrays)}. Choose the recording with data.key.")
        return _in_one_of(arrays, likely[0], name, config)
    return _in_one_of(arrays, examples_name(arrays, Path(name), None, names_first=False), name, config)


def _are_lists_of_units(arrays: Arrays) -> bool:
    """Whether there are several arrays, and each could be the spike times of the unit that it is named after."""
    if len(arrays) < 2 or names.matching(arrays, names.TIME) or names.matching(arrays, names.SAMPLING_RATE):
        return False
    if not all(array.is_numeric and array.is_vector and array.shape for array in arrays.values()):
        return False
    return all(spike_lists.are_sorted_times(array.read().ravel()) for array in arrays.values())


def _in_one_of(arrays: Arrays, key: str, name: str, config: DataConfig) -> Found:
    found = _in_array(read_stored(arrays[key]), name, config)
    notes = [f"The recording is the array {key} (data.key).", *_skipped(list(arrays), [key]), *arrays[key].notes]
    if isinstance(found, SpikeTimes):
        found = replace(found, rate=names.ticks_per_second(key))
    return replace(found, notes=notes + found.notes)


def _in_series(series: Mapping[str, np.ndarray], all_names: list[str], name: str, config: DataConfig) -> Found:
    if config.time_axis is not None and all(array.ndim == 1 for array in series.values()):
        raise UserError(
            f"{listed(list(series), 3)} in {name} have one axis each, and could be neurons or trials. "
            "Stack them in one array, or remove data.time_axis if they are spike times."
        )
    found = _in_cells(as_cells(list(series.values()), (len(series),)), name, config)
    if isinstance(found, SpikeTimes):
        found = replace(found, names=[key.rpartition(".")[2] for key in series])
        if len(set(found.names)) < len(series):
            found = replace(found, names=list(series))
    return replace(found, notes=_describe_series(list(series), all_names) + found.notes)


def _describe_series(used: list[str], all_names: list[str]) -> list[str]:
    return [f"The recording is {listed(used, 3)}.", *_skipped(all_names, used)]


def _skipped(all_names: list[str], used: list[str]) -> list[str]:
    unused = sorted(set(all_names) - set(used), key=names.natural_order)
    return [f"Skipped {listed(unused)}."] if unused else []


def _in_array(array: np.ndarray, name: str, config: DataConfig) -> Found:
    if array.dtype == object:
        return _in_cells(array, name, config)
    if config.time_axis is not None:
        return from_array(array, name, config)
    return bare_spikes(array, name) or spike_lists.from_padded_lists(array, name) or from_array(array, name, config)


def bare_spikes(array: np.ndarray, name: str) -> SpikeTimes | None:
    """The spikes of an array that has only their times, or times and units in either order, or fields so named."""
    if array.dtype.names:
        columns = {field: array[field].ravel() for field in array.dtype.names}
        roles = spike_lists.named_roles(columns)
        return spike_lists.from_columns(columns, roles, name) if roles else None
    array = np.atleast_2d(array.squeeze())
    if array.ndim != 2 or min(array.shape) not in (1, 2) or array.dtype.kind not in "iuf":
        return None
    lists = array if len(array) <= 2 else array.T
    columns = {f"list {index}": np.asarray(values) for index, values in enumerate(lists)}
    roles = spike_lists.guessed_roles(columns)
    return spike_lists.from_columns(columns, roles, name) if roles else None


def _in_cells(cells: np.ndarray, name: str, config: DataConfig) -> Found:
    items = list(cells.flat)
    if all(item.dtype == object for item in items) and len({item.shape for item in items}) == 1:
        inner = [inside for item in items for inside in item.flat]
        return _in_cells(as_cells(inner, (*cells.shape, *items[0].shape)), name, config)
    items = [_stacked_if_even(item) for item in items]
    are_lists = all(item.size == max(item.shape, default=1) or not item.size for item in items)
    if config.time_axis is None and are_lists:
        return _spikes_in_cells(cells, name, config)
    if cells.ndim == 2 and are_lists and min(cells.shape) > 1 and all(item.ndim == 1 for item in items):
        # Lists of lists of numbers are trials, whatever their lengths.
        return from_trials([_stacked_if_even(row) for row in cells], name, config)
    if items and all(item.ndim == 1 and item.shape == items[0].shape for item in items):
        return from_array(np.ma.stack(items) if any(map(np.ma.is_masked, items)) else np.stack(items), name, config)
    return from_trials([item[:, None] if item.ndim == 1 else item for item in items], name, config)


def _stacked_if_even(cells: np.ndarray) -> np.ndarray:
    """A matrix from a list of lists of one length. Anything else stays as it is."""
    if cells.dtype != object or len({item.shape for item in cells.flat}) != 1:
        return cells
    return np.stack(list(cells.flat))


def _spikes_in_cells(cells: np.ndarray, name: str, config: DataConfig) -> SpikeTimes:
    lists = [np.ravel(item) for item in cells.flat if item.dtype.kind in "biuf"]
    if 2 * sum(map(spike_lists.are_sorted_times, lists)) < len(lists):
        raise UserError(f"The lists in {name} do not rise. For bins, set data.time_axis. For spike times, sort them.")
    if cells.size != max(cells.shape):
        return spike_lists.from_grid(cells, name, config)
    return spike_lists.from_lists(dict(zip(numbered(cells.size), cells.flat, strict=True)), name)


def _in_folder(folder: Path, config: DataConfig) -> Found:
    """Each file is a trial, or the spike times of a unit."""
    files = trial_files(folder)
    if not files:
        raise UserError(f"{folder} has neither a sorter's spike_times.npy nor a file of numbers for each trial.")
    all_names = [file.name for file in folder.iterdir() if not file.name.startswith(".")]
    if all(file.suffix.lower() == ".npy" for file in files):
        arrays = {file.stem: read_npy(file) for file in files}
        return _in_series(arrays, [name.removesuffix(".npy") for name in all_names], str(folder), config)
    found = _joined([find(file, config) for file in files], str(folder))
    return replace(found, notes=_describe_series([file.name for file in files], all_names) + found.notes)


def _joined(parts: list[Found], name: str) -> Recording:
    """The trials of several files or frames, which must have the same neurons."""
    trials = []
    observed = []
    first = parts[0]
    for part in parts:
        if isinstance(part, SpikeTimes) or isinstance(first, SpikeTimes):
            raise UserError(f"{part.name} holds spike times. Give it alone, or one table with a column trial.")
        if part.neurons != first.neurons:
            raise UserError(f"{part.name} has other neurons than {first.name}. Check data.time_axis and the names.")
        trials += part.trials
        observed += part.observed or [np.ones(len(trial), bool) for trial in part.trials]
    assert isinstance(first, Recording)
    return replace(first, name=name, trials=trials, observed=observed, may_be_padded=False)
