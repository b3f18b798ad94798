"""Finding the bins of a recording that are data: not padding, and not gaps."""

from dataclasses import replace

import numpy as np

from nlm_lightning.errors import UserError, counted, listed
from nlm_lightning.readers.arrays.blocks import blocks
from nlm_lightning.readers.recordings.recording import Piece, Recording, runs

# Silence at the end of trials is padding if, in this share of them, it is far longer than any silence within a trial.
LEAST_SHARE_PADDED = 0.2
LEAST_SILENT_PADDING = 5


def without_gaps(recording: Recording) -> tuple[Recording, list[Piece]]:
    """The recording with notes on what is left out of it, and the unbroken pieces that remain."""
    recording = _without_empty_neurons(recording)
    notes = list(recording.notes)
    missing = [_count_missing(trial) for trial in recording.trials]
    usable = [counts == 0 for counts in missing]
    _require_most_bins(recording, missing)
    if recording.observed is not None:
        usable = [marks & observed for marks, observed in zip(usable, recording.observed, strict=True)]
    if recording.may_be_padded and all(marks.all() for marks in usable) and (found := _padding(recording.trials)):
        fill, padding = found
        usable = [~marks for marks in padding]
        notes.append(f"The trials seem to be padded with {fill:g}. If that is data, give an array for each trial.")
    pieces = [Piece(trial, *run) for trial, marks in enumerate(usable) for run in runs(marks)]
    if not pieces:
        raise UserError(f"{recording.name} has no bin in which all neurons were recorded. Choose some with data.keep.")
    return replace(recording, notes=notes + _describe(usable, pieces)), pieces


def padding_rows(rows: np.ndarray) -> np.ndarray:
    """Marks the rows of bins × neurons that are empty, or are filled with a negative number that no other row has."""
    lowest = rows.min()
    if lowest < 0 and rows.shape[1] > 1 and (filled := _filled_with([rows], lowest)):
        return filled[0]
    return _count_missing(rows) == rows.shape[1]


def _missing(block: np.ndarray) -> np.ndarray:
    return np.ma.getmaskarray(block) | np.isnan(np.ma.getdata(block))


def _count_missing(trial: np.ndarray) -> np.ndarray:
    """How many neurons have no value in each bin."""
    if not len(trial) or (trial.dtype.kind != "f" and not np.ma.is_masked(trial)):
        return np.zeros(len(trial), int)
    return np.concatenate([_missing(block).sum(1) for block in blocks(trial)])


def _missing_by_neuron(recording: Recording) -> np.ndarray:
    counts = np.zeros(len(recording.neurons), int)
    for trial in recording.trials:
        if trial.dtype.kind == "f" or np.ma.is_masked(trial):
            counts += sum(_missing(block).sum(0) for block in blocks(trial))
    return counts


def _without_empty_neurons(recording: Recording) -> Recording:
    is_empty = _missing_by_neuron(recording) == sum(map(len, recording.trials))
    if is_empty.all():
        raise UserError(f"{recording.name} holds nothing but NaN.")
    if not is_empty.any():
        return recording
    names = np.array(recording.neurons)
    note = f"Left out the neurons that have no value at all: {listed(names[is_empty].tolist())}."
    trials = [trial[:, ~is_empty] for trial in recording.trials]
    return replace(recording, trials=trials, neurons=names[~is_empty].tolist(), notes=[*recording.notes, note])


def _require_most_bins(recording: Recording, missing: list[np.ndarray]) -> None:
    """A bin is lost if one neuron has no value in it, so a few neurons can cost most of a recording."""
    counts = np.concatenate(missing)
    whole = np.count_nonzero(counts == 0)
    partial = np.count_nonzero((counts > 0) & (counts < len(recording.neurons)))
    if partial > whole:
        by_neuron = _missing_by_neuron(recording)
        worst = [recording.neurons[at] for at in np.argsort(-by_neuron, kind="stable") if by_neuron[at]]
        raise UserError(
            f"In {partial:,} of the {partial + whole:,} bins of {recording.name}, some neurons have no value. "
            f"Fill the gaps, or use data.drop on the neurons that have most: {listed(worst, 6)}."
        )


def _padding(trials: list[np.ndarray]) -> tuple[float, list[np.ndarray]] | None:
    """The number that the trials are padded with, and marks on those bins of each."""
    ends = [trial[at] for trial in trials for at in (0, -1)]
    fills, uses = np.unique([end[0] for end in ends if (end == end[0]).all()], return_counts=True)
    if not len(fills):
        return None
    fill = fills[uses.argmax()]
    if fill != 0 or trials[0].shape[1] > 1:
        filled = _filled_with(trials, fill)
        marks_gaps_too = fill < 0 and trials[0].shape[1] > 2
        if filled and (marks_gaps_too or _are_at_the_ends(filled)):
            return float(fill), filled
    silent = _silent_ends(trials) if fill == 0 else None
    return (0.0, silent) if silent else None


def _filled_with(trials: list[np.ndarray], fill: float) -> list[np.ndarray] | None:
    """Marks the bins in which all neurons have the value `fill`, if there are others and it occurs in none."""
    marks = []
    for trial in trials:
        counts = np.concatenate([(block == fill).sum(1) for block in blocks(trial)])
        if ((counts > 0) & (counts < trial.shape[1])).any():
            return None
        marks.append(counts > 0)
    return None if all(own.all() for own in marks) else marks


def _are_at_the_ends(filled: list[np.ndarray]) -> bool:
    """Whether the marks only shorten trials, and by more than the single bin that could be chance."""
    return all(len(runs(~marks)) <= 1 for marks in filled) and max(marks.sum() for marks in filled) > 1


def _silent_ends(trials: list[np.ndarray]) -> list[np.ndarray] | None:
    """Marks the silence at the end of each trial, if it is too long to be the neurons' own."""
    ends = []
    longest_within = 0
    for trial in trials:
        active = np.flatnonzero(trial.any(1))
        ends.append(active.max(initial=-1) + 1)
        longest_within = max(longest_within, np.diff(active, prepend=-1).max(initial=1) - 1)
    tails = len(trials[0]) - np.array(ends)
    # A trial without any spike may well be a real one.
    is_padded = (tails > 2 * longest_within + LEAST_SILENT_PADDING) & (np.array(ends) > 0)
    # The longest trial has no padding. If all end in silence, the neurons fell silent.
    if tails.min() > longest_within or is_padded.sum() < max(2, LEAST_SHARE_PADDED * len(trials)):
        return None
    return [np.arange(len(trials[0])) >= end for end in ends]


def _describe(usable: list[np.ndarray], pieces: list[Piece]) -> list[str]:
    notes = []
    present = {piece.trial for piece in pieces}
    if left_out := sum(map(len, usable)) - sum(piece.length for piece in pieces):
        notes.append(f"Left out {left_out:,} bins that are padding, or in which not all neurons were recorded.")
    if gaps := len(pieces) - len(present):
        notes.append(f"The recording is cut at {counted(gaps, 'gap')}, which no history crosses.")
    if empty := [str(trial) for trial in range(len(usable)) if trial not in present]:
        notes.append(f"These trials, counted from 0, are empty: {listed(empty)}.")
    return notes
