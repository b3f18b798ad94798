"""The rates of a recording's input neurons: its own past, the stimulus, and the time within the trial."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from nlm_lightning.codecs.recordings.filters import Filter, Window, lag_tents
from nlm_lightning.core.populations import InputPopulation
from nlm_lightning.core.wiring import pace_for
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.recordings.timeline import Timeline

# The time in a trial is told by rows of tents. Each row's are this many times wider than those of the row before.
COARSER_BY = 4
MOST_TENTS_IN_A_ROW = 512
FEWEST_TENTS_IN_A_ROW = 4
TIME_GAIN = 2.5
ROWS_AT_ONCE = 256
# A run may go this many times as far from the mean as the training data did. Spikes run away within a few bins.
MARGIN_FOR_COUNTS = 1.1
MARGIN_FOR_SIGNALS = 3.0
# A small change in the fields moves a free run's rates a long way.
HOMEOSTATIC_PACE = 0.1


class Moment(NamedTuple):
    """All that is known before a bin, for each example. The stimulus includes the bin itself."""

    past: Window
    stimulus: Window | None
    times: Tensor
    is_free: bool = False  # Whether the network is hearing its own past.


class InputCoder(nn.Module):
    """`trial_bins` is the length of the trial whose time is an input, or 0 if none is."""

    edge_tents: Tensor
    farthest: Tensor

    def __init__(self, neurons: int, lags: int, stimulus_channels: int, trial_bins: int, are_counts: bool) -> None:
        super().__init__()
        self.lags = lags
        self.stimulus_channels = stimulus_channels
        self.trial_bins = trial_bins
        self.are_counts = are_counts
        self.past = Filter(lags, neurons, compresses=are_counts)
        self.stimulus = Filter(lags, stimulus_channels) if stimulus_channels else None
        self.register_buffer("edge_tents", nn.functional.normalize(lag_tents(lags), p=1).T, persistent=False)
        self.register_buffer("farthest", torch.tensor(torch.inf))
        self.clock_rows = _clock_rows(trial_bins)

    @property
    def populations(self) -> list[InputPopulation]:
        """`trial start` tells how much of the past is missing, so that a trial may begin in its own way."""
        found = [
            InputPopulation("past", self.past.size, pace=pace_for(self.past.size)),
            InputPopulation("trial start", self.edge_tents.shape[1]),
        ]
        if self.stimulus is not None:
            found.append(InputPopulation("stimulus", self.stimulus.size, pace=pace_for(self.stimulus.size)))
        if self.trial_bins:
            found.append(InputPopulation("trial time", sum(self.clock_rows)))
        if self.are_counts:
            found.append(InputPopulation("running free", 1, pace=HOMEOSTATIC_PACE, drives_hidden=False))
        return found

    def forward(self, moment: Moment) -> Tensor:
        """A row of rates for each example."""
        is_missing = (~moment.past.is_inside).to(self.edge_tents.dtype)
        parts = [self.past(moment.past), is_missing @ self.edge_tents]
        if self.stimulus is not None:
            parts.append(self.stimulus(moment.stimulus))
        progress = (moment.times % max(1, self.trial_bins)) / max(1, self.trial_bins - 1)
        for count in self.clock_rows:
            distances = progress[:, None] * (count - 1) - torch.arange(count, device=progress.device)
            parts.append(TIME_GAIN * (1 - distances.abs()).clamp_(min=0))
        if self.are_counts:
            parts.append(torch.full_like(parts[0][:, :1], moment.is_free))
        return torch.cat(parts, 1)

    def learn_range(self, values: Tensor, times: Tensor) -> None:
        """Find how far from its mean the recording's past ever is."""
        lags = torch.arange(1, self.lags + 1)
        farthest = 0.0
        for rows in torch.arange(len(values)).split(ROWS_AT_ONCE):
            traces = self.past(Window.at(values, rows, times[rows], lags))
            farthest = max(farthest, float(traces.norm(dim=1).max()))
        self.farthest.fill_(farthest * (MARGIN_FOR_COUNTS if self.are_counts else MARGIN_FOR_SIGNALS))

    def has_run_away(self, rates: Tensor) -> Tensor:
        """Which examples have a past that is beyond any in training, so that the network's answer means nothing."""
        is_beyond: Tensor = rates[:, : self.past.size].norm(dim=1) > self.farthest
        return is_beyond


def most_inputs(train: Examples, lags: int) -> int:
    """How many input neurons a recording gets, at the most."""
    timeline = train.timeline
    assert timeline is not None
    channels = 0 if timeline.stimulus is None else timeline.stimulus.shape[1]
    trial_bins = max(timeline.lengths) if timeline.has_trial_time else 0
    coder = InputCoder(train.values.shape[1], lags, channels, trial_bins, are_counts=True)
    return sum(population.size for population in coder.populations)


def _clock_rows(trial_bins: int) -> list[int]:
    """How many tents each row has. The finest has one for every bin, unless the trial is very long."""
    if not trial_bins:
        return []
    rows = [min(trial_bins, MOST_TENTS_IN_A_ROW)]
    while rows[-1] // COARSER_BY >= FEWEST_TENTS_IN_A_ROW:
        rows.append(rows[-1] // COARSER_BY)
    return rows


class RecordedInputs:
    """Gives the inputs of any bins of a recording. It keeps only the recording, however many lags there are."""

    def __init__(self, coder: InputCoder, values: Tensor, timeline: Timeline) -> None:
        device = coder.edge_tents.device
        self.coder = coder
        self.values = values.to(device)
        self.stimulus = None if timeline.stimulus is None else timeline.stimulus.to(device)
        self.times = timeline.times().to(device)
        self.lags = torch.arange(coder.lags, device=device)

    def moment(self, rows: Tensor) -> Moment:
        rows = rows.to(self.times)
        times = self.times[rows]
        stimulus = None if self.stimulus is None else Window.at(self.stimulus, rows, times, self.lags)
        return Moment(Window.at(self.values, rows, times, self.lags + 1), stimulus, times)

    def __call__(self, rows: Tensor) -> Tensor:
        rates: Tensor = self.coder(self.moment(rows))
        return rates
