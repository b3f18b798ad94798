"""How well held-out bins are predicted from the bins before them."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.analysis.uncertainty import jackknife
from nlm_lightning.codecs.recordings.codec import RecordingCodec, SpikeCodec
from nlm_lightning.codecs.recordings.inputs import Moment
from nlm_lightning.evaluation.measures import Measure, Measures
from nlm_lightning.evaluation.recordings.predictors import Predictor, mean_rates
from nlm_lightning.readers.examples import Examples

BINS_AT_ONCE = 1024
PARTS = 20
BITS = "bits_per_spike"
BITS_FROM_PAST = "bits_per_spike_from_past"
EXPLAINED = "variance_explained"


class Forecasts(NamedTuple):
    """Each measure is a ratio of sums over the bins: of a predictor's `gains`, and of the `weights`.

    Neighbouring bins are alike, so uncertainties come from long stretches of them.
    """

    gains: dict[str, dict[str, Tensor]]
    weights: Tensor

    @classmethod
    def of(cls, predictors: Mapping[str, Predictor], codec: RecordingCodec, held_out: Examples) -> "Forecasts":
        recorded = codec.inputs_of(held_out)
        states = codec.encode_examples(held_out)
        weights = torch.empty(len(states), dtype=torch.float64)
        gains: dict[str, dict[str, Tensor]] = {name: {} for name in predictors}
        for rows in torch.arange(len(states)).split(BINS_AT_ONCE):
            moment = recorded.moment(rows)
            inputs = codec.coder(moment)
            bins = _SpikeBins if isinstance(codec, SpikeCodec) else _SignalBins
            scored = bins(codec, moment, inputs, states[rows], rows)
            weights[rows] = scored.weights
            for name, predictor in predictors.items():
                for measure, gain in scored.gains(predictor).items():
                    gains[name].setdefault(measure, torch.empty_like(weights))[rows] = gain
        return cls(gains, weights)

    def measures(self, name: str) -> Measures:
        if not self.weights.sum() > 0:
            return {}
        return {measure: self._ratio(gains) for measure, gains in self.gains[name].items()}

    def lead(self, name: str, over: str, measure: str) -> Measure:
        """By how much one predictor is ahead of another. On the same bins, that is surer than either figure."""
        return self._ratio(self.gains[name][measure] - self.gains[over][measure])

    def _ratio(self, gains: Tensor) -> Measure:
        parts = min(PARTS, len(gains))
        sums = torch.stack([part.sum(1) for part in torch.stack([gains, self.weights]).tensor_split(parts, 1)])

        def ratio(chosen: list[int]) -> dict[str, float]:
            gain, weight = sums[chosen].sum(0).tolist()
            return {"ratio": gain / weight} if weight else {}

        value, stderr = jackknife(ratio, parts)["ratio"]
        return Measure(value, stderr, len(gains), "higher")


class _Bins:
    def __init__(self, codec: RecordingCodec, moment: Moment, inputs: Tensor, states: Tensor, rows: Tensor) -> None:
        self.codec = codec
        self.past = moment.past
        self.bins = (inputs, states, rows)
        self.states = states


class _SpikeBins(_Bins):
    """The gain in log-likelihood over the mean rates, in bits, and the number of spikes."""

    codec: SpikeCodec

    @property
    def weights(self) -> Tensor:
        return self.states.sum(1, dtype=torch.float64)

    @cached_property
    def _reference(self) -> Tensor | None:
        return mean_rates(self.codec).forecast(*self.bins).log_likelihood

    def gains(self, predictor: Predictor) -> dict[str, Tensor]:
        whole, from_past, _ = predictor.forecast(*self.bins)
        assert whole is not None and from_past is not None and self._reference is not None
        return {
            BITS: (whole - self._reference) / math.log(2),
            BITS_FROM_PAST: (from_past - self._reference) / math.log(2),
        }


class _SignalBins(_Bins):
    """The fall in squared error from that of the mean, and the latter, both in each channel's z-scores."""

    @cached_property
    def weights(self) -> Tensor:
        return self._squared_error(self.codec.coder.past.mean)

    def gains(self, predictor: Predictor) -> dict[str, Tensor]:
        means = predictor.forecast(*self.bins).means
        assert means is not None
        return {EXPLAINED: self.weights - self._squared_error(self.codec.decode_bin(means, self.past))}

    def _squared_error(self, guess: Tensor) -> Tensor:
        values = self.codec.decode_bin(self.states, self.past)
        return ((values - guess) / self.codec.coder.past.spread).square().sum(1, dtype=torch.float64)
