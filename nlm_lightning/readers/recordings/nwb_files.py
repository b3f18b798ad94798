"""NWB files, through pynwb: the table of units, or a time series."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.arrays.array_formats import array_format
from nlm_lightning.readers.arrays.blocks import compact_copy
from nlm_lightning.readers.arrays.stored_arrays import reading
from nlm_lightning.readers.recordings.recording import Recording, numbered
from nlm_lightning.readers.recordings.sorter_folders import without_units
from nlm_lightning.readers.recordings.spike_lists import from_lists
from nlm_lightning.readers.recordings.spike_times import SpikeTimes
from nlm_lightning.readers.recordings.tables import at_regular_times

REMEDY = "Replace it with a whole copy, or check it with pynwb-validate."
UNITS = "units"
QUALITY_COLUMNS = ("quality", "group", "KSLabel")


def is_nwb(path: Path) -> bool:
    """Whether the file declares a version of NWB. Any other HDF5 file is read as plain arrays."""
    import h5py

    if not path.is_file() or array_format(path) != "hdf5":
        return False
    with reading(path, "an HDF5 file", "Replace it with a whole copy."), h5py.File(path, "r", locking=False) as file:
        return "nwb_version" in file.attrs


def read_nwb(path: Path, config: DataConfig) -> SpikeTimes | Recording:
    """The spike times of the file's units, or the time series that `data.key` names or that is its only one."""
    try:
        import pynwb
    except ImportError as error:
        raise UserError(f"Reading {path} needs pynwb. Run: pip install 'nlm-lightning[nwb]'") from error
    import h5py

    with (
        reading(path, "an NWB file", REMEDY),
        h5py.File(path, "r", locking=False) as file,
        pynwb.NWBHDF5IO(file=file, mode="r") as io,
    ):
        content = io.read()
        has_units = content.units is not None and "spike_times" in content.units.colnames
        if has_units and config.key in (None, UNITS):
            return _units(content, str(path), config)
        every_series = [part for part in content.objects.values() if isinstance(part, pynwb.TimeSeries)]
        by_name = {f"{series.parent.name}.{series.name}".removeprefix("root."): series for series in every_series}
        key = _series_name(sorted(by_name), path, config)
        return _series(by_name[key], f"{key} in {path}")


def _ragged(table: Any, column: str) -> list[np.ndarray]:
    """The list in each row of a column, from one read of the file."""
    index = table[column]
    return np.split(np.asarray(index.target.data[:]), np.asarray(index.data[:-1], dtype=np.int64))


def _intervals(table: Any) -> np.ndarray | None:
    if table is None or not len(table):
        return None
    return np.stack([table["start_time"].data[:], table["stop_time"].data[:]], axis=1).astype(np.float64)


def _units(content: Any, name: str, config: DataConfig) -> SpikeTimes:
    table = content.units
    names = [str(number) for number in table.id.data[:]]
    notes = ["The neurons are the table of units, named by their ids."]
    if len(set(names)) < len(names):
        names = numbered(len(names))
        notes = ["The neurons are the table of units. Their ids repeat, so they are named by their rows, from 0."]
    if config.sampling_rate not in (None, 1):
        raise UserError(f"The times in {name} are seconds, as in every NWB file. Set data.sampling_rate=null.")
    spikes = from_lists(dict(zip(names, _ragged(table, "spike_times"), strict=True)), name)
    spikes = replace(spikes, notes=notes, rate=1.0, invalid=_intervals(content.invalid_times))
    if "obs_intervals" in table.colnames:
        spikes = _with_observed(spikes, _ragged(table, "obs_intervals"))
    if (trials := _intervals(content.trials)) is not None:
        if not np.isfinite(trials).all():
            raise UserError(f"A trial in {name} has no start_time or no stop_time. Complete the table of trials.")
        spikes = replace(spikes, intervals=trials, notes=[*notes, "The trials are those of the table of trials."])
    for column in sorted(set(QUALITY_COLUMNS) & set(table.colnames)):
        labels = np.asarray(table[column].data[:]).astype(str)
        noise = {unit for unit, label in zip(names, labels, strict=True) if label.lower() == "noise"}
        spikes = without_units(spikes, noise, f"the column {column}")
    return spikes


def _with_observed(spikes: SpikeTimes, observed: list[np.ndarray]) -> SpikeTimes:
    """A unit that has no intervals is taken to have been recorded throughout."""
    stated = np.concatenate(observed).astype(np.float64)
    if not len(stated):
        return spikes
    whole = np.array([[stated.min(), stated.max()]])
    return replace(spikes, intervals=whole, observed=[own if len(own) else whole for own in observed])


def _series_name(names: list[str], path: Path, config: DataConfig) -> str:
    if not names:
        raise UserError(
            f"{path} has no time series, and data.key must be unset to read a table of units, if it has one."
        )
    wanted = config.key and config.key.strip("/").replace("/", ".")
    fitting = [name for name in names if not wanted or f".{name}".endswith(f".{wanted}") or wanted.endswith(f".{name}")]
    if len(fitting) != 1:
        raise UserError(f"{path} holds the time series {listed(names)}. Choose one with data.key.")
    return fitting[0]


def _series(series: Any, name: str) -> Recording:
    if len(series.data.shape) > 2:
        raise UserError(f"{name} has shape {series.data.shape}. Choose a series of bins × neurons with data.key.")
    values = compact_copy(series.data, name).reshape(len(series.data), -1)
    if series.conversion != 1 or series.offset:
        values = values.astype(np.float32) * np.float32(series.conversion) + np.float32(series.offset)
    recording = Recording(name, [values], numbered(values.shape[1]))
    if series.timestamps is None:
        return replace(recording, bin_seconds=1 / float(series.rate) if series.rate else None)
    return at_regular_times(recording, [np.asarray(series.timestamps[:])], ticks_per_second=1.0)
