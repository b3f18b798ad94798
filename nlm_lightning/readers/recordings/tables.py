"""Tables and frames as recordings: a row for each bin, or a row for each spike."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.blocks import are_small_counts
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.number_column import RealColumn
from nlm_lightning.readers.column_kinds.numerals import is_number
from nlm_lightning.readers.recordings import names, spike_lists
from nlm_lightning.readers.recordings.recording import Axes, Recording, numbered
from nlm_lightning.readers.recordings.spike_times import SpikeTimes, are_whole
from nlm_lightning.readers.tables.decimal_marks import choose_decimal
from nlm_lightning.readers.tables.distinct_cells import read_source

# A step of time that is this many times the usual one passes over a bin.
LONGEST_STEP = 1.5
TRUTH_VALUES = {"false": 0.0, "true": 1.0}
LEAST_ROWS_TO_TELL_A_CLOCK = 10

Columns = dict[str, np.ndarray]


class Table(NamedTuple):
    """Each column is numbers, with NaN for an empty cell, or else text."""

    name: str
    columns: Columns
    notes: list[str]


def read_table(path_or_frame: Any, config: DataConfig) -> Table:
    """The columns of a file or a frame. An empty row stays, since it may be a bin that was not recorded."""
    source = read_source(path_or_frame, config, keep_empty_rows=True)
    source.require_single_values(list(source.columns))
    numeric = [cells for cells in source.columns.values() if cells.numbers is not None or cells.mostly(is_number)]
    decimal = config.decimal or choose_decimal(numeric, source.delimiter)
    numeric_names = {cells.name for cells in numeric}
    columns = {}
    for name, cells in source.columns.items():
        columns[name] = _numbers(cells, decimal) if name in numeric_names else _texts(cells)
    table = Table(source.name, columns, list(source.notes))
    is_empty = _empty_rows(columns)
    if 3 * is_empty.sum() > len(is_empty) and not (is_empty[1:] & is_empty[:-1]).any():  # It is double-spaced.
        return _without_empty_rows(table)
    return table


def from_table(table: Table, config: DataConfig) -> Recording | SpikeTimes:
    """The table's bins if a setting names an axis, or else its spike times."""
    has_axes = config.time_axis is not None or config.neuron_axis is not None
    roles = spike_lists.named_roles(table.columns)
    if has_axes and not (roles and names.matching(table.columns, names.UNIT)):
        return _bins(table, config)
    table = _without_empty_rows(table)
    roles = roles or spike_lists.guessed_roles(table.columns) or _lone_time(table.columns)
    if roles:
        spikes = spike_lists.from_columns(table.columns, roles, table.name)
    elif all(spike_lists.are_sorted_times(values) for values in table.columns.values()):
        spikes = spike_lists.from_lists(table.columns, table.name)
    else:
        raise UserError(
            f"{table.name} has the columns {listed(list(table.columns), 6)}.\n"
            "If a row is a bin, set data.time_axis=0. If it is a spike, name its columns time, unit and perhaps trial."
        )
    return replace(spikes, notes=table.notes + spikes.notes)


def clock_columns(table: Table) -> list[str]:
    """The columns that tell the time or count the rows, and so are no measurement."""
    named = names.matching(table.columns, names.TIME)
    clocks = []
    for position, (name, values) in enumerate(table.columns.items()):
        if values.dtype.kind not in "iuf":
            continue
        steps = np.diff(values[~np.isnan(values)].astype(np.float64))
        is_named_so = name in named and "spike" not in name.lower()
        mostly_rises = 2 * np.count_nonzero(steps > 0) > len(steps)
        ticks_evenly = len(steps) >= LEAST_ROWS_TO_TELL_A_CLOCK and _are_regular(steps)
        if (is_named_so and mostly_rises) or (position == 0 and ticks_evenly):
            clocks.append(name)
    return sorted(clocks, key=lambda name: (not names.ticks_per_second(name), "time" not in name.lower()))


def at_regular_times(recording: Recording, times: list[np.ndarray], ticks_per_second: float | None) -> Recording:
    """Gives the recording the width of its bins, and an unobserved bin wherever the times of a trial jump."""
    steps = [np.diff(own.astype(np.float64)) for own in times]
    every_step = np.concatenate(steps)
    if not (every_step > 0).any():
        return recording
    usual = float(np.median(every_step[every_step > 0]))
    if (every_step <= 0).any():
        raise UserError(
            f"The times in {recording.name} do not always rise. Sort the bins, and number any trials in a column trial."
        )
    trials = []
    observed = []
    for trial, own in zip(recording.trials, steps, strict=True):
        # Each missing bin gets a place, so that the bins after it keep their time within the trial.
        advances = np.where(own > LONGEST_STEP * usual, np.rint(own / usual), 1).astype(np.int64)
        places = np.append(0, advances.cumsum())
        require(
            int(places[-1]) * trial[0].nbytes, f"Spanning the gaps in {recording.name}", "Give the parts as trials."
        )
        marks = np.zeros(places[-1] + 1, bool)
        marks[places] = True
        trials.append(trial if marks.all() else trial[marks.cumsum() - 1])
        observed.append(marks)
    width = float(every_step[every_step <= LONGEST_STEP * usual].mean())
    bin_seconds = float(f"{width / ticks_per_second:.6g}") if ticks_per_second else None
    return replace(recording, trials=trials, observed=observed, bin_seconds=bin_seconds)


def _numbers(cells: Cells, decimal: str) -> np.ndarray:
    if cells.numbers is not None and decimal == "point":
        values = cells.numbers[cells.codes]
    else:
        fitted = RealColumn.fit(cells, decimal)
        values = fitted.column.as_numbers(fitted.values)
    return values.astype(np.uint8) if are_small_counts(values) else values


def _texts(cells: Cells) -> np.ndarray:
    if all(text.lower() in TRUTH_VALUES for text in cells.filled):
        return np.array([TRUTH_VALUES.get(text.lower(), np.nan) for text in cells.texts], np.float32)[cells.codes]
    return np.array(cells.texts)[cells.codes]


def _empty_rows(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    is_empty = np.ones(len(next(iter(columns.values()))), bool)
    for values in columns.values():
        is_empty &= values == "" if values.dtype.kind == "U" else np.isnan(values)
    return is_empty


def _without_empty_rows(table: Table) -> Table:
    is_empty = _empty_rows(table.columns)
    if not is_empty.any():
        return table
    return table._replace(columns={name: values[~is_empty] for name, values in table.columns.items()})


def _are_regular(steps: np.ndarray) -> bool:
    usual = np.median(steps)
    return bool(usual > 0 and np.isclose(steps, usual, rtol=0.1).mean() > 0.9)


def _lone_time(columns: Columns) -> spike_lists.Roles | None:
    """The roles of one neuron's spikes: a column that is named like a time, and perhaps one of trials."""
    times = names.matching(columns, names.TIME)
    trials = names.matching(columns, names.TRIAL)
    if len(times) != 1 or len(columns) != 1 + len(trials[:1]) or are_small_counts(columns[times[0]]):
        return None
    return spike_lists.Roles(times[0], trial=trials[0] if trials else None)


def _bins(table: Table, config: DataConfig) -> Recording:
    if max(config.time_axis or 0, config.neuron_axis or 0) > 1:
        raise UserError(f"{table.name} is a table, so its axes are 0 for the rows and 1 for the columns.")
    if config.time_axis == 1 or config.neuron_axis == 0:
        return _neurons_in_rows(_without_empty_rows(table))
    clocks = clock_columns(table)
    trial_columns = names.matching(table.columns, names.TRIAL)
    if clocks or trial_columns:  # These tell what follows what.
        table = _without_empty_rows(table)
    texts = [name for name, values in table.columns.items() if values.dtype.kind == "U"]
    others = list(dict.fromkeys([*clocks, *trial_columns, *texts]))
    neurons = [name for name in table.columns if name not in others]
    if not neurons:
        raise UserError(f"{table.name} has no column of numbers that could be a neuron. See data.delimiter.")
    notes = list(table.notes)
    if others:
        notes.append(f"These columns are not neurons: {listed(others)}.")
    values = _stacked([table.columns[name] for name in neurons])
    rows = _rows_of_trials(table, trial_columns, clocks)
    trials = [values[own] for own in rows]
    if all(name.startswith("column_") for name in neurons):  # They are named as those of an array are.
        neurons = numbered(len(neurons))
    recording = Recording(table.name, trials, neurons, notes, axes=Axes(values.shape, 0, 1))
    if not clocks:
        return recording
    times = table.columns[clocks[0]]
    if np.isnan(times).any():
        raise UserError(f"The column {clocks[0]} of {table.name} has an empty cell. Give each bin its time.")
    ticks = names.ticks_per_second(clocks[0]) or (None if are_whole(times) else 1.0)
    return at_regular_times(recording, [times[own] for own in rows], ticks)


def _stacked(columns: list[np.ndarray]) -> np.ndarray:
    are_bytes = all(column.dtype == np.uint8 for column in columns)
    return np.stack(columns, axis=1, dtype=np.uint8 if are_bytes else np.float32, casting="unsafe")


def _rows_of_trials(table: Table, trial_columns: list[str], clocks: list[str]) -> list[np.ndarray]:
    """The rows of each trial. Without a column of trials, a new one begins where the time starts again."""
    if trial_columns:
        trials, _ = spike_lists.indexed(table.columns[trial_columns[0]], f"{trial_columns[0]} in {table.name}")
        return np.split(trials.argsort(kind="stable"), np.bincount(trials).cumsum()[:-1])
    rows = np.arange(len(next(iter(table.columns.values()))))
    if not clocks:
        return [rows]
    times = table.columns[clocks[0]]
    return np.split(rows, np.flatnonzero(times[1:] == times[0]) + 1)


def _neurons_in_rows(table: Table) -> Recording:
    """A first column of text, or one that counts the rows, names the neurons."""
    columns = list(table.columns.values())
    neurons = numbered(len(columns[0]))
    first_name = next(iter(table.columns))
    counts_rows = columns[0].dtype.kind != "U" and len(neurons) > 2 and (np.diff(columns[0]) == 1).all()
    if columns[0].dtype.kind == "U" or counts_rows or names.matching([first_name], names.UNIT):
        indices, distinct = spike_lists.indexed(columns.pop(0), f"{first_name} in {table.name}")
        if len(distinct) < len(indices):
            raise UserError(f"The column {first_name} of {table.name} names a neuron twice. Give a row for each.")
        neurons = [distinct[index] for index in indices]
    if not columns or any(column.dtype.kind == "U" for column in columns):
        raise UserError(f"With a row for each neuron, {table.name} must have numbers in all but its first column.")
    values = _stacked(columns)
    return Recording(table.name, [values.T], neurons, table.notes, axes=Axes(values.shape, 1, 0))
