"""From a file, a folder or a Python object to the examples of a recording."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.blocks import blocks
from nlm_lightning.readers.examples import Columns, Examples
from nlm_lightning.readers.recordings.binning import binned
from nlm_lightning.readers.recordings.finding import find
from nlm_lightning.readers.recordings.gaps import without_gaps
from nlm_lightning.readers.recordings.recording import Piece, Recording, chosen_neurons
from nlm_lightning.readers.recordings.spike_times import SpikeTimes, are_whole
from nlm_lightning.readers.recordings.stimulus import as_tensor, stimulus_of_trials
from nlm_lightning.readers.recordings.timeline import MOST_COUNT, TRIAL_TIME, Timeline
from nlm_lightning.readers.recordings.trial_arrays import with_bin_width

# Whole numbers with a higher mean are a digitised signal, such as the brightness of a cell.
MOST_MEAN_COUNT = 20


@dataclass(frozen=True)
class OpenRecording:
    """A recording with its unbroken pieces and each trial's stimulus. `holds` is `counts`, `spins` or `signal`."""

    recording: Recording
    pieces: list[Piece]
    holds: str
    inputs: str | None
    stimulus: list[np.ndarray] | None

    def examples(self, pieces: list[Piece], is_cut: bool = False) -> Examples:
        """The bins of these pieces, end to end."""
        recording = self.recording
        lengths = tuple(piece.length for piece in pieces)
        dtype = np.dtype(np.float32 if self.holds == "signal" else np.uint8)
        shape = (sum(lengths), len(recording.neurons))
        require(shape[0] * shape[1] * dtype.itemsize, f"Holding {recording.name}", "Choose neurons with data.keep.")
        values = np.empty(shape, dtype)
        filled = 0
        for block in _blocks(recording, pieces):
            values[filled : filled + len(block)] = block > 0 if self.holds == "spins" else block
            filled += len(block)
        is_cut = is_cut or _first_late_piece(self.pieces) is not None
        timeline = Timeline(lengths, recording.bin_seconds, self._stimulus(pieces), self.inputs == TRIAL_TIME, is_cut)
        columns = Columns(recording.neurons)
        return Examples(torch.from_numpy(values), columns=columns, notes=recording.notes, timeline=timeline)

    def _stimulus(self, pieces: list[Piece]) -> Tensor | None:
        if self.stimulus is None:
            return None
        lengths = [piece.length for piece in pieces]
        channels = self.stimulus[self.pieces[0].trial].shape[1]
        require(4 * sum(lengths) * channels, f"Holding {self.inputs} for every bin", "Give it fewer channels.")
        stimulus = torch.empty(sum(lengths), channels, dtype=torch.float32)
        for piece, rows in zip(pieces, stimulus.split(lengths), strict=False):
            rows.copy_(as_tensor(self.stimulus[piece.trial][piece.start : piece.stop], str(self.inputs)))
        return stimulus


def read_recording(source: Any, config: DataConfig) -> Examples:
    """The whole of a recording, from a path or a Python object, with the stimulus that `data.inputs` names."""
    opened = open_recording(source, config, may_lack=True)
    return opened.examples(opened.pieces)


def open_recording(source: Any, config: DataConfig, may_lack: bool = False) -> OpenRecording:
    """Reads and checks a recording. With `may_lack`, spike times need not include the units that the settings name."""
    found = find(source, config)
    if isinstance(found, SpikeTimes):
        recording = binned(found, config, may_lack)
    else:
        recording = with_bin_width(_with_chosen_neurons(found, config), config)
    recording, pieces = without_gaps(recording)
    holds = "counts" if recording.is_from_spike_times else _what_it_holds(recording, pieces)
    if holds == "spins":
        recording = replace(recording, notes=[*recording.notes, "−1 is read as silence, and 1 as a spike."])
    stimulus = None
    if config.inputs == TRIAL_TIME:
        _require_aligned_trials(recording, pieces)
    elif config.inputs:
        stimulus = stimulus_of_trials(config.inputs, recording, pieces)
    return OpenRecording(recording, pieces, holds, config.inputs, stimulus)


def _with_chosen_neurons(recording: Recording, config: DataConfig) -> Recording:
    chosen = chosen_neurons(recording.neurons, config, recording.name)
    if len(chosen) == len(recording.neurons):
        return recording
    trials = [trial[:, chosen] for trial in recording.trials]
    return replace(recording, trials=trials, neurons=[recording.neurons[index] for index in chosen])


def _blocks(recording: Recording, pieces: list[Piece]) -> Iterator[np.ndarray]:
    for piece in pieces:
        yield from blocks(np.ma.getdata(recording.trials[piece.trial][piece.start : piece.stop]))


def _what_it_holds(recording: Recording, pieces: list[Piece]) -> str:
    lowest = np.inf
    highest = -np.inf
    size = zeros = ones = 0
    total = 0.0
    is_whole = True
    for block in _blocks(recording, pieces):
        lowest = min(lowest, float(block.min()))
        highest = max(highest, float(block.max()))
        if max(-lowest, highest) > float(np.finfo(np.float32).max):
            raise UserError(f"{recording.name} has an infinite value. Replace it with NaN, which marks a gap.")
        is_whole = is_whole and are_whole(block)
        size += block.size
        zeros += block.size - int(np.count_nonzero(block))
        ones += int(np.count_nonzero(block == 1))
        total += float(block.sum(dtype=np.float64))
    if is_whole and (lowest, highest) == (-1, 1) and not zeros:
        return "spins"
    # Rates in Hz, such as 0, 50 and 100, are whole numbers too.
    skips_one = zeros > 0 and highest > 1 and not ones
    if not is_whole or lowest < 0 or total > MOST_MEAN_COUNT * size or skips_one:
        return "signal"
    if highest > MOST_COUNT:
        raise UserError(
            f"{recording.name} has {highest:,.0f} spikes in one bin, and a bin holds at most {MOST_COUNT}. "
            "Shorten the bins. If that number marks a gap, replace it with NaN."
        )
    return "counts"


def _first_late_piece(pieces: list[Piece]) -> Piece | None:
    """The first piece that does not start when the others do."""
    start = min(piece.start for piece in pieces)
    return next((piece for piece in pieces if piece.start != start), None)


def _require_aligned_trials(recording: Recording, pieces: list[Piece]) -> None:
    if not recording.are_aligned:
        raise UserError(
            f"data.inputs={TRIAL_TIME} needs to know when each trial began, but the times in {recording.name} "
            "run on from trial to trial. Count them from the start of each trial."
        )
    if late := _first_late_piece(pieces):
        raise UserError(
            f"data.inputs={TRIAL_TIME} needs trials without gaps, but trial {late.trial} of {recording.name} has one "
            f"before bin {late.start:,} (both counted from 0). Fill it, leave the trial out, or give a stimulus file."
        )
