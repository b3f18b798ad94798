"""Spike times as people list them: in columns of times and units, or in a list for each unit."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, counted, listed
from nlm_lightning.readers.recordings import names
from nlm_lightning.readers.recordings.recording import numbered
from nlm_lightning.readers.recordings.spike_times import SpikeTimes, are_whole
from nlm_lightning.readers.recordings.trial_arrays import require_numbers

LEAST_SPIKES_TO_TELL = 50
# A list that is sorted by unit or by trial, and then by time, steps back now and then.
LEAST_SHARE_RISING = 0.8
LEAST_IRREGULARITY = 0.3


class Roles(NamedTuple):
    """The names of the columns that give each spike's time, its unit and its trial."""

    time: str
    unit: str | None = None
    trial: str | None = None


def named_roles(columns: Collection[str]) -> Roles | None:
    """The roles of the columns, if their names give both a time and a unit."""
    times = names.matching(columns, names.TIME)
    units = names.matching(columns, names.UNIT) or names.matching(columns, names.UNIT_AT_A_PINCH)
    if not times or not units:
        return None
    # Of `time` and `sample`, the first has the better known unit. Of `cluster` and `template`, the first is curated.
    time = min(times, key=lambda name: (not names.ticks_per_second(name), "time" not in name.lower()))
    unit = min(units, key=lambda name: "template" in name.lower())
    return Roles(time, unit, next(iter(names.matching(columns, names.TRIAL)), None))


def look_like_times(values: np.ndarray) -> bool:
    """Whether the values mostly rise, in steps too irregular for a clock or a counter."""
    if values.dtype.kind not in "iuf" or len(values) < LEAST_SPIKES_TO_TELL:
        return False
    steps = np.diff(values.astype(np.float64))
    rises = steps[steps > 0]
    if len(rises) < LEAST_SHARE_RISING * len(steps):
        return False
    low, middle, high = np.quantile(rises, (0.25, 0.5, 0.75))
    return bool(high - low > LEAST_IRREGULARITY * middle)


def are_sorted_times(values: np.ndarray) -> bool:
    """Whether the values could be one unit's spike times: they rise, but for the NaN that pads them."""
    if values.dtype.kind not in "iuf":
        return False
    steps = np.diff(values[~np.isnan(values)].astype(np.float64))
    return bool((steps >= 0).all() and 2 * np.count_nonzero(steps) >= len(steps))


def look_like_units(values: np.ndarray) -> bool:
    """Whether the values are names or whole numbers, each of which comes several times."""
    is_discrete = values.dtype.kind not in "iuf" or are_whole(values)
    return is_discrete and 4 * len(np.unique(values)) <= len(values)


def guessed_roles(columns: Mapping[str, np.ndarray]) -> Roles | None:
    """The roles of one or two columns by their values alone."""
    times = [name for name, values in columns.items() if look_like_times(values)]
    others = [name for name in columns if name not in times]
    if len(times) != 1 or len(others) > 1 or not all(look_like_units(columns[name]) for name in others):
        return None
    if names.matching(others, names.TRIAL):
        return Roles(times[0], trial=others[0])
    return Roles(times[0], *others)


def from_columns(columns: Mapping[str, np.ndarray], roles: Roles, name: str) -> SpikeTimes:
    """The spikes of a table that has a row for each."""
    others = [column for column in columns if column not in roles]
    if amounts := names.matching(others, names.AMOUNT):
        raise UserError(
            f"{name} has the column {amounts[0]}, so a row does not seem to be one spike. "
            "Give a row for each spike, or a column for each neuron and data.time_axis=0."
        )
    times = columns[roles.time]
    if times.dtype.kind not in "iuf":
        raise UserError(f"{roles.time} in {name} does not hold plain numbers. Give the times in seconds.")
    parts = [f"the {role} is {column}" for role, column in roles._asdict().items() if column]
    notes = [f"Each row is a spike: {listed(parts)}."]
    if others:
        notes.append(f"Skipped {listed(others)}.")
    if empty := np.count_nonzero(np.isnan(times)):
        notes.append(f"Skipped {counted(int(empty), 'row')} without a time.")
    spikes = SpikeTimes(name, times, np.zeros(len(times), int), numbered(1), notes, names.ticks_per_second(roles.time))
    if roles.unit:
        units, unit_names = indexed(columns[roles.unit], f"{roles.unit} in {name}")
        spikes = replace(spikes, units=units, names=unit_names)
    else:
        notes.append("Nothing names their units, so all spikes are taken to be one neuron's.")
    if roles.trial:
        trials, trial_names = indexed(columns[roles.trial], f"{roles.trial} in {name}")
        spikes = replace(spikes, trials=trials, trial_count=len(trial_names))
    return spikes


def from_lists(lists: Mapping[str, np.ndarray], name: str) -> SpikeTimes:
    """The spikes of units that each have a list of times. A unit whose list is empty stays."""
    for unit, times in lists.items():
        require_numbers(times, f"Unit {unit} of {name}")
    filled = [np.ma.compressed(times) for times in lists.values()]
    units = np.repeat(np.arange(len(filled)), [len(times) for times in filled])
    # An empty list has a type of its own, which would change that of the others.
    times = np.concatenate([times for times in filled if len(times)] or [np.zeros(0)])
    return SpikeTimes(name, times, units, list(lists), ["Each list holds the spike times of one unit."])


def from_padded_lists(array: np.ndarray, name: str) -> SpikeTimes | None:
    """The spikes of a matrix that has the rising times of a unit in each row or in each column, padded with NaN."""
    if array.ndim != 2 or array.dtype.kind != "f" or not array.size:
        return None
    for lists in (array, array.T):
        if all(map(are_sorted_times, lists)) and any(look_like_times(times[~np.isnan(times)]) for times in lists):
            return from_lists(dict(zip(numbered(len(lists)), lists, strict=True)), name)
    return None


def from_grid(cells: np.ndarray, name: str, config: DataConfig) -> SpikeTimes:
    """The spikes of a matrix whose every cell is the list of times of one unit in one trial."""
    if cells.ndim != 2 or config.neuron_axis not in (0, 1):
        raise UserError(
            f"{name} has a list of spike times in each of its {cells.shape} cells. "
            "Give a matrix of units and trials, and set data.neuron_axis to the axis of the units."
        )
    by_unit = np.moveaxis(cells, config.neuron_axis, 0)
    spikes = from_lists(dict(zip(numbered(cells.size), by_unit.flat, strict=True)), name)
    unit_count, trial_count = by_unit.shape
    units, trials = np.divmod(spikes.units, trial_count)
    notes = ["Each cell holds the spike times of one unit in one trial."]
    return SpikeTimes(name, spikes.times, units, numbered(unit_count), notes, trials=trials, trial_count=trial_count)


def indexed(labels: np.ndarray, name: str) -> tuple[np.ndarray, list[str]]:
    """Each label's index into the distinct ones, and their names. Numbers sort as numbers."""
    distinct, indices = np.unique(labels, return_inverse=True)
    if labels.dtype.kind in "biuf":
        if not are_whole(distinct):
            raise UserError(f"{name} has an empty cell or a fraction. Give each spike a whole number or a name.")
        return indices, [str(int(number)) for number in distinct]
    texts = distinct.astype(str).tolist()
    if "" in texts:
        raise UserError(f"{name} has an empty cell. Give each spike a whole number or a name.")
    ordered = sorted(texts, key=names.natural_order)
    place = {text: at for at, text in enumerate(ordered)}
    return np.array([place[text] for text in texts])[indices], ordered
