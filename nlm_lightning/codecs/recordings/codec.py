"""The codecs of recordings: counts of spikes for readout neurons, and continuous signals for currents."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import BLOCK, Codec, ReadoutCodec
from nlm_lightning.codecs.recordings.filters import Window
from nlm_lightning.codecs.recordings.inputs import InputCoder, RecordedInputs
from nlm_lightning.core.populations import InputPopulation
from nlm_lightning.core.readouts.groups import Choice, Count, Flag
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.examples import Columns, Examples
from nlm_lightning.readers.recordings.timeline import MOST_COUNT, TRIAL_TIME, Timeline

LONGEST_USUAL_RUN = 1000
# A neuron may fire this many more spikes in a bin than any did in training.
SPARE_COUNTS = 2
HIGHEST_CORRELATION = 0.9999
NOT_BY_THE_BIN = "This is a model of a recording in time, so it does not take examples one by one. See `evaluate`."


class RecordingCodec(Codec):
    """An example is one bin. What it means depends on the bins before it, which are in its `Window`.

    `usual_bins` is how long a free run is by default. If all trials had the same stimulus, it is `usual_stimulus`.
    """

    columns: Columns
    usual_stimulus: Tensor
    value_type = torch.float32

    def __init__(
        self,
        names: list[str],
        lags: int,
        usual_bins: int,
        bin_seconds: float | None = None,
        stimulus_channels: int = 0,
        repeats_stimulus: bool = False,
        has_trial_time: bool = False,
    ) -> None:
        super().__init__()
        self.columns = Columns(names)
        self.shape = (len(names),)
        self.size = len(names)
        self.usual_bins = usual_bins
        self.bin_seconds = bin_seconds
        trial_bins = usual_bins if has_trial_time else 0
        are_counts = not self.value_type.is_floating_point
        self.coder = InputCoder(len(names), lags, stimulus_channels, trial_bins, are_counts)
        self.register_buffer("usual_stimulus", torch.zeros(usual_bins if repeats_stimulus else 0, stimulus_channels))

    @classmethod
    def fitted(cls, train: Examples, lags: int) -> Self:
        """The codec for this recording, whose inputs look back that many bins if its trials are long enough."""
        timeline = timeline_of(train)
        repeated = _repeated_stimulus(timeline)
        longest = max(timeline.lengths)
        codec = cls(
            names=train.columns.names if train.columns else [],
            lags=max(1, min(lags, longest - 1)),
            usual_bins=min(longest, LONGEST_USUAL_RUN) if timeline.is_cut else longest,
            bin_seconds=timeline.bin_seconds,
            stimulus_channels=0 if timeline.stimulus is None else timeline.stimulus.shape[1],
            repeats_stimulus=repeated is not None,
            has_trial_time=timeline.has_trial_time,
            **cls._own_arguments(train),
        )
        times = timeline.times()
        mean, variance = _moments(train.values)
        codec.coder.past.fit(train.values, times, mean, codec._spread_of(variance))
        codec.coder.learn_range(train.values, times)
        if codec.coder.stimulus is not None and timeline.stimulus is not None:
            mean, variance = _moments(timeline.stimulus)
            codec.coder.stimulus.fit(timeline.stimulus, times, mean, _root(variance))
        if repeated is not None:
            codec.usual_stimulus = repeated.clone()
        codec._fit_neurons(train)
        return codec

    @classmethod
    def _own_arguments(cls, train: Examples) -> dict[str, Any]:
        return {}

    def _spread_of(self, variance: Tensor) -> Tensor:
        """What each neuron's past is divided by."""
        return _root(variance)

    def _fit_neurons(self, train: Examples) -> None:
        raise NotImplementedError

    def arguments(self) -> dict[str, Any]:
        return {
            "names": self.columns.names,
            "lags": self.coder.lags,
            "usual_bins": self.usual_bins,
            "bin_seconds": self.bin_seconds,
            "stimulus_channels": self.coder.stimulus_channels,
            "repeats_stimulus": bool(len(self.usual_stimulus)),
            "has_trial_time": bool(self.coder.trial_bins),
        }

    def _copy_for(self, device: torch.device) -> Self:
        return copy.deepcopy(self).to(device)

    # One bin

    def encode_bin(self, values: Tensor, past: Window) -> Tensor:
        """What the neurons are clamped to."""
        return values

    def decode_bin(self, states: Tensor, past: Window) -> Tensor:
        return states

    def require_separate_examples(self) -> None:
        raise UserError(NOT_BY_THE_BIN)

    def encode(self, values: Tensor) -> Tensor:
        raise UserError(NOT_BY_THE_BIN)

    def decode(self, currents: Tensor) -> Tensor:
        raise UserError(NOT_BY_THE_BIN)

    def as_table(self, values: Tensor, labels: list[str]) -> tuple[Tensor, Columns]:
        raise UserError("This model draws trials of a recording, not the rows of a table. Use its sample method.")

    def conforming(self, values: Tensor, columns: Columns | None) -> Tensor:
        raise UserError(NOT_BY_THE_BIN)

    def whole_examples(self, given: Any) -> Tensor:
        raise UserError(NOT_BY_THE_BIN)

    def couplings_by_lag(self, from_inputs: Tensor) -> tuple[Tensor, Tensor | None]:
        """Turn (neurons, inputs) into (lags, neurons, sources): from lag 1 of the past, and lag 0 of the stimulus."""
        by_population = from_inputs.float().split([one.size for one in self.input_populations], 1)
        from_past = self.coder.past.by_lag(by_population[0]).cpu()
        if self.coder.stimulus is None:
            return from_past, None
        return from_past, self.coder.stimulus.by_lag(by_population[2]).cpu()

    # Whole recordings

    @property
    def input_populations(self) -> list[InputPopulation]:
        return self.coder.populations

    def inputs_of(self, examples: Examples) -> RecordedInputs:
        examples = self.conforming_examples(examples)
        return RecordedInputs(self.coder, examples.values, timeline_of(examples))

    def conforming_examples(self, examples: Examples) -> Examples:
        """The recording with the model's neurons in the model's order. One that cannot be compared is refused."""
        self._check_timeline(timeline_of(examples))
        return self.with_own_neurons(examples)

    def with_own_neurons(self, examples: Examples) -> Examples:
        theirs = examples.columns.names if examples.columns else []
        if theirs == self.columns.names:
            return examples
        if set(theirs) != set(self.columns.names):
            raise UserError(
                f"The model has {len(self.columns.names)} neurons, {listed(self.columns.names)}, "
                f"but this recording has {len(theirs)}, {listed(theirs)}."
            )
        order = [theirs.index(name) for name in self.columns.names]
        return replace(examples, values=examples.values[:, order], columns=self.columns)

    def _check_timeline(self, timeline: Timeline) -> None:
        ours = self.bin_seconds
        if ours and timeline.bin_seconds and abs(timeline.bin_seconds / ours - 1) > 1e-6:
            raise UserError(f"The model has bins of {ours:g} s, not {timeline.bin_seconds:g} s. Set data.bin={ours:g}.")
        channels = 0 if timeline.stimulus is None else timeline.stimulus.shape[1]
        if channels != self.coder.stimulus_channels:
            raise UserError(
                f"The model takes a stimulus of {self.coder.stimulus_channels} channels, but this recording has "
                f"{channels}. Name its stimulus with data.inputs=FILE."
            )
        if timeline.has_trial_time != bool(self.coder.trial_bins):
            verb = "was" if self.coder.trial_bins else "was not"
            raise UserError(f"The model {verb} trained with data.inputs={TRIAL_TIME}. Read this recording likewise.")


class SpikeCodec(RecordingCodec, ReadoutCodec):
    """Each neuron is a readout group, whose code is its count. The last of the `levels` stands for more, too."""

    kind = "spike trains"
    shares: Tensor
    value_type = torch.uint8

    def __init__(self, levels: int, **recording: Any) -> None:
        super().__init__(**recording)
        self.levels = levels
        self.size = self.shape[0] * (1 if levels == 2 else 2)
        self.register_buffer("shares", torch.full((self.shape[0], levels), 1 / levels))

    @classmethod
    def _own_arguments(cls, train: Examples) -> dict[str, Any]:
        most = int(train.values.max())
        return {"levels": 2 if most <= 1 else min(most + SPARE_COUNTS, MOST_COUNT) + 1}

    def _spread_of(self, variance: Tensor) -> Tensor:
        """By its own spread alone, a rare neuron's few spikes would count for too much."""
        return _root((variance + variance.mean()) / 2)

    def _fit_neurons(self, train: Examples) -> None:
        counts = torch.stack([neuron.bincount(minlength=self.levels) for neuron in train.values.T]).double()
        counts += 0.5 * 0.1 ** (torch.arange(self.levels).clamp(1, 20) - 1)  # What was never seen is still possible.
        self.shares = (counts / counts.sum(1, keepdim=True)).float()

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "levels": self.levels}

    @cached_property
    def readouts(self) -> Readouts:  # type: ignore[override]
        make: Callable[[Tensor], Choice] = Flag if self.levels == 2 else Count.with_shares
        return Readouts([make(shares) for shares in self.shares.cpu()])

    def encode_bin(self, values: Tensor, past: Window) -> Tensor:
        return values.clamp(max=self.levels - 1)

    def encode_examples(self, examples: Examples, spare_columns: int = 0) -> Tensor:
        values = self.conforming_examples(examples).values
        return values if int(values.max()) < self.levels else values.clamp(max=self.levels - 1)

    def with_own_neurons(self, examples: Examples) -> Examples:
        if examples.values.is_floating_point():
            raise UserError("The model is of counts of spikes, but this recording has other numbers.")
        return super().with_own_neurons(examples)


class SignalCodec(RecordingCodec):
    """A current is what is new in a bin: the signal, less what its last value alone would predict, in z-scores.

    A smooth signal changes little from bin to bin, and its own values would need very high precisions.
    """

    kind = "signals"
    memory: Tensor
    noise: Tensor

    def __init__(self, **recording: Any) -> None:
        super().__init__(**recording)
        self.register_buffer("memory", torch.zeros(self.size))
        self.register_buffer("noise", torch.ones(self.size))

    def _fit_neurons(self, train: Examples) -> None:
        """`memory` is the slope of each bin on the one before, and `noise` the spread of what that leaves."""
        (following,) = timeline_of(train).times().nonzero(as_tuple=True)
        mean = self.coder.past.mean
        before, both, after = torch.zeros(3, self.size, dtype=torch.float64)
        for rows in following.split(BLOCK):
            last = (train.values[rows - 1] - mean).double()
            now = (train.values[rows] - mean).double()
            before += last.square().sum(0)
            both += (last * now).sum(0)
            after += now.square().sum(0)
        memory = (both / before).nan_to_num(0.0).clamp(-HIGHEST_CORRELATION, HIGHEST_CORRELATION)
        left = (after - 2 * memory * both + memory.square() * before) / max(1, len(following))
        self.memory = memory.float()
        self.noise = left.clamp(min=0).sqrt().float()

    def encode_bin(self, values: Tensor, past: Window) -> Tensor:
        centre, unit = self._centre_and_unit(past)
        return (values - centre) / torch.where(unit > 0, unit, 1.0)

    def decode_bin(self, states: Tensor, past: Window) -> Tensor:
        centre, unit = self._centre_and_unit(past)
        return torch.addcmul(centre, unit, states.to(unit))

    def couplings_by_lag(self, from_inputs: Tensor) -> tuple[Tensor, Tensor | None]:
        """In the signal's own units, with what the codec itself carries over from the last bin."""
        from_past, from_stimulus = super().couplings_by_lag(from_inputs * self.noise[:, None])
        from_past[0] += self.memory.diag().cpu()
        return from_past, from_stimulus

    def _centre_and_unit(self, past: Window) -> tuple[Tensor, Tensor]:
        """A trial's first bin has no last value, and so has the signal's whole spread. A constant has no spread."""
        mean = self.coder.past.mean
        has_last = past.is_inside[:, :1]
        centre = mean + has_last * self.memory * (past.values[:, 0] - mean)
        return centre, torch.where(has_last, self.noise, self.coder.past.spread * (self.noise > 0))

    def encode_examples(self, examples: Examples, spare_columns: int = 0) -> Tensor:
        recorded = self.inputs_of(examples)
        currents = torch.empty(len(examples), self.size)
        for rows in torch.arange(len(examples), device=self.device).split(BLOCK):
            last = Window.at(recorded.values, rows, recorded.times[rows], recorded.lags[:1] + 1)
            currents[rows.cpu()] = self.encode_bin(recorded.values[rows], last).cpu()
        return currents


def timeline_of(examples: Examples) -> Timeline:
    if examples.timeline is None:
        raise UserError("The model is of a recording in time, but this data is none. Set data.time_axis or data.bin.")
    return examples.timeline


def _moments(signal: Tensor) -> tuple[Tensor, Tensor]:
    """Each channel's mean and variance."""
    blocks = signal.split(BLOCK)
    mean = torch.stack([block.sum(0, dtype=torch.float64) for block in blocks]).sum(0) / len(signal)
    variance = torch.stack([(block - mean).square().sum(0) for block in blocks]).sum(0) / len(signal)
    return mean, variance


def _root(variance: Tensor) -> Tensor:
    """The spread to divide by, which is 1 for a constant."""
    return torch.where(variance > 0, variance.sqrt(), 1.0)


def _repeated_stimulus(timeline: Timeline) -> Tensor | None:
    """The stimulus of the longest trial, if every other trial has the same for as long as it lasts."""
    if timeline.stimulus is None or timeline.is_cut:
        return None
    trials = timeline.trials(timeline.stimulus)
    longest = max(trials, key=len)
    return longest if all(torch.equal(trial, longest[: len(trial)]) for trial in trials) else None
