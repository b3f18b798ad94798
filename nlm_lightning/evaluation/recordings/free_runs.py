"""Free runs that match the held-out trials in length and in stimulus, and how like those trials they are."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from nlm_lightning.analysis.train_statistics import TrainStatistics, likeness
from nlm_lightning.analysis.uncertainty import jackknife
from nlm_lightning.codecs.recordings.codec import RecordingCodec, SpikeCodec, timeline_of
from nlm_lightning.evaluation.measures import Measure, Measures
from nlm_lightning.evaluation.recordings.predictors import Predictor
from nlm_lightning.families.in_time.running import run_free
from nlm_lightning.readers.examples import Examples

# Longer trials are cut into pieces, which run side by side.
LONGEST_RUN = 2500
MOST_BINS = 100_000
MOST_RUNS = 256
PARTS = 10
BETTER: dict[str, Literal["lower", "higher", "nearer 1"]] = {
    "lag_1_r": "higher",
    "interval_distance": "lower",
    "rate_ratio": "nearer 1",
    "spread_ratio": "nearer 1",
    "psth_r": "higher",
}


class Trials(NamedTuple):
    """Real or generated pieces of a recording, with the statistics of each of a few parts."""

    pieces: Sequence[Tensor]
    parts: list[TrainStatistics]
    resets: int = 0

    @property
    def whole(self) -> TrainStatistics:
        return TrainStatistics.joined(self.parts)


class FreeRuns:
    """A PSTH is taken only where the trials are real ones, which may repeat a stimulus."""

    def __init__(self, codec: RecordingCodec, held_out: Examples, most_runs: int | None) -> None:
        timeline = timeline_of(held_out)
        self.codec = codec
        self.centre = codec.coder.past.mean
        longest = max(timeline.lengths)
        keeps_trials = not timeline.is_cut and len(timeline.lengths) > 1 and longest <= LONGEST_RUN
        self.psth_bins = longest if keeps_trials or timeline.has_trial_time else 0
        self._length = self.psth_bins or min(LONGEST_RUN, max(codec.usual_bins, len(held_out) // PARTS), longest)
        self._count = min(most_runs or MOST_RUNS, max(PARTS, MOST_BINS // self._length))
        self.real = self._described(self._pieces(timeline.trials(held_out.values)))
        self.stimulus = None
        if timeline.stimulus is not None:
            self.stimulus = pad_sequence(self._pieces(timeline.trials(timeline.stimulus)), batch_first=True)

    def run(self, predictor: Predictor) -> Trials:
        lengths = [len(piece) for piece in self.real.pieces]
        runs, resets = run_free(self.codec, predictor.draw, len(lengths), max(lengths), self.stimulus)
        pieces = [run[:length] for run, length in zip(runs, lengths, strict=True)]
        return self._described(pieces)._replace(resets=resets)

    def measures(self, generated: Trials) -> Measures:
        def compare(chosen: list[int]) -> dict[str, float]:
            real = TrainStatistics.joined([self.real.parts[number] for number in chosen])
            theirs = TrainStatistics.joined([generated.parts[number] for number in chosen])
            return likeness(real, theirs, self.centre, are_spikes=isinstance(self.codec, SpikeCodec))

        bins = sum(map(len, self.real.pieces))
        found = jackknife(compare, len(self.real.parts))
        return {name: Measure(value, stderr, bins, BETTER[name]) for name, (value, stderr) in found.items()}

    def _pieces(self, trials: Sequence[Tensor]) -> list[Tensor]:
        """If there are too many, they are taken evenly from the whole."""
        pieces = [piece for trial in trials for piece in trial.split(self._length)]
        chosen = torch.linspace(0, len(pieces) - 1, min(len(pieces), self._count)).round().long()
        return [pieces[number] for number in chosen.tolist()]

    def _described(self, pieces: Sequence[Tensor]) -> Trials:
        groups = torch.arange(len(pieces)).tensor_split(min(PARTS, len(pieces)))
        parts = [[pieces[number] for number in group.tolist()] for group in groups]
        return Trials(pieces, [TrainStatistics.of(part, self.centre, self.psth_bins) for part in parts])
