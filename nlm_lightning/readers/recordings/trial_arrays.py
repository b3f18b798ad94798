"""Recordings that are already in bins: one array of all the trials, or an array for each."""

from dataclasses import replace

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.readers.recordings.recording import Axes, Recording, numbered


def from_array(array: np.ndarray, name: str, config: DataConfig) -> Recording:
    """The trials of an array. Every axis but those of time and of the neurons counts trials."""
    require_numbers(array, name)
    if not array.size or not array.ndim:
        raise UserError(f"{name} has shape {array.shape}, so it holds no recording.")
    if array.ndim == 1 and config.time_axis == 0:
        array = array[:, None]
    axes = _axes(array.shape, name, config)
    moved = np.moveaxis(array, (axes.time, axes.neuron), (-2, -1))
    trials = [moved[index] for index in np.ndindex(moved.shape[:-2])]
    note = f"Axis {axes.time} of {array.shape} is time, and axis {axes.neuron} counts the neurons."
    return Recording(name, trials, numbered(moved.shape[-1]), [note], axes=axes, may_be_padded=len(trials) > 1)


def from_trials(trials: list[np.ndarray], name: str, config: DataConfig) -> Recording:
    """The recording that has one matrix for each trial."""
    for index, trial in enumerate(trials):
        require_numbers(trial, f"Trial {index} of {name}")
        if trial.ndim != 2 and trial.size:
            raise UserError(
                f"Trial {index} of {name} has shape {trial.shape}. Each must be a matrix of bins and neurons."
            )
    filled = [trial for trial in trials if trial.size]
    if not filled:
        raise UserError(f"{name} holds no trial that has any bins.")
    time_axis = _time_axis_of_trials(filled, name, config)
    count = filled[0].shape[1 - time_axis]
    # An empty trial keeps its place, so that it still matches its stimulus.
    upright = [np.moveaxis(trial, time_axis, 0) if trial.size else np.zeros((0, count)) for trial in trials]
    note = f"Each array is a trial. Its axis {time_axis} is time, and its axis {1 - time_axis} counts the neurons."
    return Recording(name, upright, numbered(count), [note], axes=Axes(filled[0].shape, time_axis, 1 - time_axis))


def with_bin_width(recording: Recording, config: DataConfig) -> Recording:
    """Labels the time axis of a recording that came in bins. The settings win over what its file says."""
    own = 1 / config.sampling_rate if config.sampling_rate else recording.bin_seconds
    notes = recording.notes
    if config.bin and own and not np.isclose(config.bin, own, rtol=0.01):
        notes = [*notes, f"data.bin calls each bin {config.bin:g} s long, not {own:g} s. It does not merge any bins."]
    return replace(recording, bin_seconds=config.bin or own, notes=notes)


def require_numbers(array: np.ndarray, name: str) -> None:
    if array.dtype.kind not in "biuf":
        raise UserError(f"{name} holds values of type {array.dtype}. Save it as a plain array of real numbers.")


def _axes(shape: tuple[int, ...], name: str, config: DataConfig) -> Axes:
    time = config.time_axis
    neuron = config.neuron_axis
    for key, axis in (("data.time_axis", time), ("data.neuron_axis", neuron)):
        if axis is not None and axis >= len(shape):
            raise UserError(f"{key} is {axis}, but {name} has shape {shape}. Axes are counted from 0.")
    if len(shape) == 2 and time is None and neuron is not None:
        time = 1 - neuron
    if time is None:
        choices = _choices(shape, neuron)
        raise UserError(f"{name} has shape {shape}. Which axis is time?\nSet data.time_axis: {choices} bins.")
    if len(shape) == 2:
        neuron = 1 - time
    if neuron is None:
        choices = _choices(shape, time)
        raise UserError(
            f"{name} has shape {shape}. Which axis is the neurons'?\nSet data.neuron_axis: {choices} neurons."
        )
    return Axes(shape, time, neuron)


def _choices(shape: tuple[int, ...], taken: int | None) -> str:
    return ", ".join(f"{axis} for {side:,}" for axis, side in enumerate(shape) if axis != taken)


def _time_axis_of_trials(trials: list[np.ndarray], name: str, config: DataConfig) -> int:
    """The settings may count the axes of one trial, or count the list of trials as axis 0."""
    possible = [axis for axis in (0, 1) if len({trial.shape[1 - axis] for trial in trials}) == 1]
    shapes = " and ".join(map(str, list(dict.fromkeys(trial.shape for trial in trials))[:3]))
    if not possible:
        raise UserError(f"The trials of {name} have shapes such as {shapes}. All must have the same neurons.")

    def fits(axis: int, shift: int) -> bool:
        return config.time_axis in (None, axis + shift) and config.neuron_axis in (None, 1 - axis + shift)

    fitting = [axis for axis in possible if fits(axis, 0) or fits(axis, 1)]
    if len(fitting) != 1:
        raise UserError(
            f"The trials of {name} have shapes such as {shapes}. Which axis of a trial is time?\n"
            "Set data.time_axis=0 data.neuron_axis=1 for bins × neurons, or the reverse for neurons × bins."
        )
    return fitting[0]
