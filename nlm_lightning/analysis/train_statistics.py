"""What a recording looks like in time: its lagged covariances, the intervals between spikes, and its PSTH."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.products import product

LAGS_SHOWN = 20
LONGEST_INTERVAL = 50


class TrainStatistics(NamedTuple):
    """Sums over some trials, so that those of several sets of trials can be added up.

    `products` has the sums of y_i(t) y_j(t + 1), and `own_products` those of y_i(t) y_i(t + lag) over all neurons,
    from lag 0. Both are of values less a fixed centre, and `pairs` counts their terms. `intervals` counts the gaps
    between the bins in which a neuron fires; the last entry takes all the long ones. `psth` is (bins, neurons).
    """

    bins: Tensor
    totals: Tensor
    products: Tensor
    own_products: Tensor
    pairs: Tensor
    intervals: Tensor
    psth: Tensor
    trials_by_bin: Tensor

    @classmethod
    def of(cls, trials: Sequence[Tensor], centre: Tensor, psth_bins: int) -> "TrainStatistics":
        """`trials` are (bins, neurons), of any lengths."""
        return cls.joined([cls._of_trial(trial, centre, psth_bins) for trial in trials])

    @classmethod
    def _of_trial(cls, trial: Tensor, centre: Tensor, psth_bins: int) -> "TrainStatistics":
        y = trial.float() - centre
        lags = range(LAGS_SHOWN + 1)
        own_products = torch.stack([(y[: max(0, len(y) - lag)] * y[lag:]).sum() for lag in lags])
        shown = trial[:psth_bins].float()
        unreached = psth_bins - len(shown)
        return cls(
            bins=torch.tensor(float(len(y))),
            totals=trial.sum(0, dtype=torch.float64),
            products=product(y[:-1].T, y[1:]),
            own_products=own_products.double(),
            pairs=(len(y) - torch.tensor(lags)).clamp(min=0).double(),
            intervals=_intervals(trial),
            psth=torch.nn.functional.pad(shown, (0, 0, 0, unreached)),
            trials_by_bin=torch.nn.functional.pad(torch.ones(len(shown)), (0, unreached)),
        )

    @classmethod
    def joined(cls, parts: Sequence["TrainStatistics"]) -> "TrainStatistics":
        totals = [part.clone() for part in parts[0]]
        for statistics in parts[1:]:
            for total, part in zip(totals, statistics, strict=True):
                total += part
        return cls(*totals)

    @property
    def means(self) -> Tensor:
        return self.totals / self.bins

    def lag_1_covariances(self, centre: Tensor) -> Tensor:
        """Between every neuron and every neuron one bin later."""
        offsets = self.means - centre
        return self.products / self.pairs[1] - torch.outer(offsets, offsets)

    def autocovariance(self, centre: Tensor) -> Tensor:
        """The mean over the neurons, by lag from 0."""
        return self.own_products / (self.pairs * len(centre)) - (self.means - centre).square().mean()

    @property
    def interval_shares(self) -> Tensor:
        return self.intervals / self.intervals.sum()

    @property
    def mean_psth(self) -> Tensor:
        """NaN in the bins that no trial reaches."""
        return self.psth / self.trials_by_bin[:, None]


def _intervals(trial: Tensor) -> Tensor:
    counts = torch.zeros(LONGEST_INTERVAL + 1, dtype=torch.float64)
    if trial.is_floating_point():
        return counts
    neurons, times = trial.T.nonzero(as_tuple=True)
    gaps = times.diff()[neurons.diff() == 0]
    return counts + (gaps - 1).clamp(max=LONGEST_INTERVAL).bincount(minlength=len(counts))


def likeness(real: TrainStatistics, generated: TrainStatistics, centre: Tensor, are_spikes: bool) -> dict[str, float]:
    """Compare a free run with real trials. A measure that these trials cannot give is left out."""
    found = {"lag_1_r": correlation(real.lag_1_covariances(centre), generated.lag_1_covariances(centre))}
    if are_spikes:
        found["interval_distance"] = float((real.interval_shares - generated.interval_shares).abs().sum() / 2)
        found["rate_ratio"] = float(generated.means.sum() / real.means.sum())
    else:
        found["spread_ratio"] = float((generated.autocovariance(centre)[0] / real.autocovariance(centre)[0]).sqrt())
    found["psth_r"] = correlation(real.mean_psth, generated.mean_psth)
    return {name: value for name, value in found.items() if math.isfinite(value)}


def correlation(first: Tensor, second: Tensor) -> float:
    """Pearson's r, over the entries that both have."""
    pairs = torch.stack([first.flatten(), second.flatten()]).double()
    pairs = pairs[:, pairs.isfinite().all(0)]
    return float(torch.corrcoef(pairs)[0, 1]) if pairs.shape[1] > 2 else math.nan
