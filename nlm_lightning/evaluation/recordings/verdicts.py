"""The verdict on a model of a recording. Each check returns `None` if it finds no fault."""

from collections.abc import Sequence

import torch
from torch import Tensor

from nlm_lightning.analysis.verdict import Verdict
from nlm_lightning.codecs.recordings.codec import RecordingCodec, SpikeCodec
from nlm_lightning.evaluation.measures import Measure

# A lead over the independent model must be this many standard errors, and at least this large.
CLEAR = 3
LEAST_BITS = 0.005
LEAST_VARIANCE = 1e-4
# A model that loses this many times the least lead has learned its training bins' noise.
OVERFITTED_BY = 6
# Free runs fail if their activity is this many times that of the data, or that much less.
FAR_OFF = 2.0
# They also fail if they go beyond the training data this often.
BINS_BETWEEN_RESETS = 300
FEW_RESETS = 3
GENERALISING = Verdict(
    "generalising", "It predicts held-out bins better than independent neurons do, and its free runs keep their level."
)


def on_forecasts(network: Measure, glm: Measure | None, codec: RecordingCodec) -> Verdict | None:
    """Judge the leads of the network and of the GLM over the independent model."""
    least = LEAST_BITS if isinstance(codec, SpikeCodec) else LEAST_VARIANCE
    if _is_clear(network.value, network, least):
        return None
    if glm is not None and _is_clear(glm.value, glm, least):
        advice = "Raise train.updates, or lower train.learning_rate."
        return Verdict("underfitted", f"A GLM finds structure that the network has not learned. {advice}")
    if _is_clear(-network.value, network, OVERFITTED_BY * least):
        advice = "Give more data, or set train.patience."
        return Verdict("overfitted", f"It predicts held-out bins worse than independent neurons do. {advice}")
    if isinstance(codec, SpikeCodec):
        found = "Neither the past nor the other neurons help to predict a held-out bin, so there is nothing to learn."
    elif float(codec.get_buffer("memory").abs().max()) > 0.1:
        return None  # Each channel follows its own last value, and the model has that from its codec.
    else:
        found = "The past does not help to predict a held-out bin, so there is nothing to learn about time."
    return Verdict("nothing to learn", found)


def _is_clear(lead: float, measure: Measure, least: float) -> bool:
    return lead > max(least, CLEAR * (measure.uncertainty or 0))


def on_free_runs(
    runs: Sequence[Tensor], real: Sequence[Tensor], codec: RecordingCodec, resets: int = 0
) -> Verdict | None:
    """Compare the later half of the runs with the same of the real trials, and with all the training bins."""
    level = _activity(runs, codec)
    usual = _typical_rate(codec.coder.past.mean) if isinstance(codec, SpikeCodec) else 1.0
    lowest, highest = sorted([usual, _activity(real, codec)])
    remedy = "Its predictions of single bins may still be good. Try a stimulus, more data, or another data.bin."
    bins = sum(map(len, runs))
    if resets > max(FEW_RESETS, bins / BINS_BETWEEN_RESETS):
        return Verdict("runs away", f"Its free runs had to be reset {resets:,} times in {bins:,} bins. {remedy}")
    if level > FAR_OFF * highest:
        return Verdict("runs away", f"Its free runs grow to {level / highest:.1f} times the data's activity. {remedy}")
    if level < lowest / FAR_OFF:
        return Verdict("dies out", f"Its free runs fall to {level / lowest:.0%} of the data's activity. {remedy}")
    return None


def _activity(trials: Sequence[Tensor], codec: RecordingCodec) -> float:
    """The typical count, or a signal's root mean square in z-scores."""
    late = torch.cat([trial[len(trial) // 2 :] for trial in trials]).float()
    if isinstance(codec, SpikeCodec):
        return _typical_rate(late.mean(0))
    past = codec.coder.past
    return float(((late - past.mean) / past.spread).square().mean().sqrt())


def _typical_rate(rates: Tensor) -> float:
    """In a plain mean, one fast neuron would hide what all the others do."""
    return float(rates.sqrt().mean().square())
