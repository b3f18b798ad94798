"""Running a model of a recording forward in time. Each bin that is drawn becomes an input to the next."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.codecs.recordings.filters import Window
from nlm_lightning.codecs.recordings.inputs import Moment
from nlm_lightning.errors import UserError

# From the inputs' rates and the bin's place in the trial, to the states of the data's neurons.
DrawBin = Callable[[Tensor, int], Tensor]


class FreeRun(NamedTuple):
    """`trials` are (trials, bins, neurons). `resets` counts the times that one ran away and had to forget its past."""

    trials: Tensor
    resets: int


class Runs:
    """Trials that go on side by side. `stimulus` has a row for each of them, or one for all."""

    def __init__(self, codec: RecordingCodec, count: int, stimulus: Tensor | None, is_free: bool = False) -> None:
        self.codec = codec
        self.count = count
        self.is_free = is_free
        self.time = 0
        self.resets = 0
        self.past = Window.before_start(count, codec.coder.lags, codec.shape[0], codec.device)
        self.stimulus = None if stimulus is None else stimulus.to(codec.device)
        self.lags = torch.arange(codec.coder.lags, device=codec.device)

    def inputs(self) -> Tensor:
        """The inputs' rates for the bin that comes next."""
        times = torch.full((self.count,), self.time, device=self.codec.device)
        stimulus = None
        if self.stimulus is not None:
            recent = self.stimulus[:, (self.time - self.lags).clamp_(min=0)]
            stimulus = Window(recent.expand(self.count, -1, -1), times[:, None] >= self.lags)
        rates: Tensor = self.codec.coder(Moment(self.past, stimulus, times, self.is_free))
        return rates

    def inputs_within_range(self) -> Tensor:
        """As `inputs`, but a trial that has run away first forgets its past."""
        rates = self.inputs()
        has_run_away = self.codec.coder.has_run_away(rates)
        if not has_run_away.any():
            return rates
        self.resets += int(has_run_away.sum())
        self.past.values[has_run_away] = self.codec.coder.past.mean
        return self.inputs()

    def append(self, values: Tensor) -> None:
        self.past = self.past.after(values)
        self.time += 1

    def begin_with(self, start: Tensor) -> None:
        """Take over the first bins of each trial, of which only the last few are heard."""
        heard = start[:, -len(self.lags) :].to(self.codec.device).expand(self.count, -1, -1)
        self.time = start.shape[1] - heard.shape[1]
        for values in heard.unbind(1):
            self.append(values)


@torch.no_grad()
def run_free(
    codec: RecordingCodec,
    draw_bin: DrawBin,
    count: int,
    bins: int,
    stimulus: Tensor | None,
    start: Tensor | None = None,
) -> FreeRun:
    """Draw `count` trials. They do not include the `start`."""
    runs = Runs(codec, count, stimulus, is_free=True)
    if start is not None:
        runs.begin_with(start)
    drawn = torch.empty(count, bins, codec.shape[0], dtype=codec.value_type, device=codec.device)
    with progress.task("Running free", bins) as task:
        for place in drawn.unbind(1):
            inputs = runs.inputs_within_range()
            values = codec.decode_bin(draw_bin(inputs, runs.time), runs.past)
            place.copy_(values)
            runs.append(values)
            task.advance(1)
    return FreeRun(drawn.cpu(), runs.resets)


def stimulus_for(codec: RecordingCodec, given: Tensor | None, trials: int, bins: int) -> Tensor | None:
    """The stimulus for the first `bins` of each trial: the `given` one, or the usual one repeated, or else its mean."""
    channels = codec.coder.stimulus_channels
    if given is None:
        return _usual_stimulus(codec, bins) if channels else None
    if not channels:
        raise UserError("This model was trained without a stimulus, so it takes none. See data.inputs.")
    if given.shape[1] < bins:
        raise UserError(f"The stimulus has {given.shape[1]:,} bins, but the trials have {bins:,} from their start.")
    if len(given) not in (1, trials):
        raise UserError(f"The stimulus has {len(given):,} trials. Give one for all, or one for each of {trials:,}.")
    return given[:, :bins]


def _usual_stimulus(codec: RecordingCodec, bins: int) -> Tensor:
    usual = codec.usual_stimulus
    if len(usual):
        return usual[torch.arange(bins, device=usual.device) % len(usual)][None]
    assert codec.coder.stimulus is not None
    progress.log.warning("No stimulus was given, so it stays at its mean. See --inputs, or inputs= in Python.")
    return codec.coder.stimulus.mean.expand(1, bins, -1)
