"""The study `couplings`: how each neuron's past moves each neuron now."""

import torch
from torch import Tensor

from nlm_lightning.codecs.recordings.codec import SpikeCodec
from nlm_lightning.families.family import StudyRequest
from nlm_lightning.families.in_time.held_out import spread_bins
from nlm_lightning.families.in_time.sampler import RecordingSampler
from nlm_lightning.plots import trains
from nlm_lightning.plots.study import Study

USUAL_BINS = 8192
PAIRS_LISTED = 5


def couplings(request: StudyRequest) -> Study:
    """The network is not linear, so its response is averaged over `n` bins of the training data."""
    sampler = request.sampler
    assert isinstance(sampler, RecordingSampler)
    codec = sampler.codec
    train = request.training_examples()
    rows = spread_bins(len(train), request.n or USUAL_BINS)
    states = codec.encode_examples(train)[rows].to(codec.device)
    from_inputs = sampler.input_couplings(codec.inputs_of(train)(rows), states)
    by_lag, from_stimulus = codec.couplings_by_lag(from_inputs)

    names = codec.columns.names
    meaning = "change in log-rate for a spike" if isinstance(codec, SpikeCodec) else "change for a unit of the source"
    summary = {"lags": len(by_lag), "bins": len(rows), "strongest": _strongest(by_lag, names)}
    data = {"couplings": by_lag, "neurons": names, "bin_seconds": codec.bin_seconds}
    if from_stimulus is not None:
        data["stimulus_filters"] = from_stimulus
    return Study(trains.couplings(by_lag, names, meaning, codec.bin_seconds), summary, data)


def _strongest(by_lag: Tensor, names: list[str]) -> list[str]:
    """The pairs of different neurons with the largest couplings, each at its own lag."""
    sizes, lags = by_lag.abs().max(0)
    sizes.fill_diagonal_(-torch.inf)
    found = []
    for pair in sizes.flatten().argsort(descending=True)[: min(PAIRS_LISTED, len(names) ** 2 - len(names))].tolist():
        target, source = divmod(pair, len(names))
        lag = int(lags[target, source])
        found.append(f"{names[source]} → {names[target]} at lag {lag + 1} ({by_lag[lag, target, source]:+.2f})")
    return found
