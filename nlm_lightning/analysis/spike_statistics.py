"""What neuroscientists compare in rasters. Rows are time bins and columns are neurons."""

from typing import NamedTuple

import torch
from torch import Tensor

ROWS_AT_ONCE = 8192


class SpikeStatistics(NamedTuple):
    """Each neuron's rate, each pair's covariance, and the distribution of K, the number that fire in a bin."""

    rates: Tensor
    covariances: Tensor
    counts: Tensor

    @classmethod
    def of(cls, raster: Tensor) -> "SpikeStatistics":
        """Measure a raster, in which any positive value is a spike."""
        bins, neurons = raster.shape
        products = torch.zeros(neurons, neurons, dtype=torch.float64)
        counts = torch.zeros(neurons + 1, dtype=torch.float64)
        for part in raster.split(ROWS_AT_ONCE):
            spikes = (part > 0).float()
            products += spikes.T @ spikes
            counts += torch.bincount(spikes.sum(1).long(), minlength=neurons + 1)
        rates = products.diagonal() / bins
        covariances = (products - bins * torch.outer(rates, rates)) / max(1, bins - 1)
        first, second = torch.triu_indices(neurons, neurons, 1)
        return cls(rates, covariances[first, second], counts / bins)

    def agreement(self, other: "SpikeStatistics") -> dict[str, float | None]:
        """Compare with another raster's statistics.

        For the two correlations 1 is best. For the total variation between the distributions of K, 0 is best.
        """
        return {
            "rate_r": _correlation(self.rates, other.rates),
            "covariance_r": _correlation(self.covariances, other.covariances),
            "count_distance": float((self.counts - other.counts).abs().sum() / 2),
        }


def _correlation(one: Tensor, other: Tensor) -> float | None:
    """Return Pearson's r, or `None` if either side is constant."""
    varies = len(one) > 1 and one.std() > 0 and other.std() > 0
    return float(torch.corrcoef(torch.stack([one, other]))[0, 1]) if varies else None
