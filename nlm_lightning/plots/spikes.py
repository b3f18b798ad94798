"""Real and generated spikes, side by side."""

from collections.abc import Mapping

import torch
from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.analysis.spike_statistics import SpikeStatistics
from nlm_lightning.plots.style import BLUE, GREEN, GREY, ORANGE, PINK, panels, styled

BINS_SHOWN = 400
MOST_PAIRS = 20_000


@styled()
def rasters(generated: Tensor, real: Tensor | None) -> Figure:
    """A raster of generated time bins, below one of real bins if there are any."""
    sides = {"generated": generated} if real is None else {"real": real, "generated": generated}
    figure, axes = panels(len(sides), 1, size=(11, 3.2))
    count = min(BINS_SHOWN, *map(len, sides.values()))
    for ax, (side, rows) in zip(axes, sides.items(), strict=True):
        chosen = torch.randperm(len(rows), generator=torch.Generator().manual_seed(0))[:count]
        ax.imshow(rows[chosen].T.numpy(), cmap="Greys", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        ax.set(title=side, xlabel="time bins, in random order", ylabel="neuron")
    return figure


@styled()
def statistics(real: SpikeStatistics, others: Mapping[str, SpikeStatistics]) -> Figure:
    """The rates, covariances and population counts of up to four models, against the real ones."""
    figure, (rates, covariances, counts) = panels(3, size=(4.2, 3.8))
    pairs = slice(None, None, 1 + len(real.covariances) // MOST_PAIRS)
    counts.plot(_without_zeros(real.counts), color=BLUE, lw=5, alpha=0.35, label="real")
    colours = dict(zip(others, (ORANGE, PINK, GREY, GREEN), strict=False))
    for name, colour in reversed(colours.items()):  # The first is drawn on top.
        other = others[name]
        rates.scatter(real.rates, other.rates, s=9, color=colour, linewidths=0)
        covariances.scatter(real.covariances[pairs], other.covariances[pairs], s=4, color=colour, linewidths=0)
        counts.plot(_without_zeros(other.counts), color=colour, lw=1.5, label=name)
    for ax, quantity in ((rates, "rate"), (covariances, "covariance")):
        ax.axline((0, 0), slope=1, color=GREY, lw=0.5)
        ax.set(xlabel=f"real {quantity}", ylabel=quantity)
        ax.locator_params(nbins=4)
    counts.set(xlabel="K, the neurons that fire in a bin", ylabel="P(K)", yscale="log")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _without_zeros(shares: Tensor) -> Tensor:
    """Zeros become gaps, as a logarithmic axis has no place for them."""
    return shares.masked_fill(shares == 0, torch.nan)
