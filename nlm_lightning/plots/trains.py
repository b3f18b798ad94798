"""Figures of recordings in time. Where several are shown, the real one comes first."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from nlm_lightning.analysis.train_statistics import TrainStatistics
from nlm_lightning.plots.style import BLUE, GREEN, GREY, ORANGE, literal, panels, styled

BINS_SHOWN = 1000
MOST_PAIRS = 20_000
NEURONS_SHOWN = 2
LAGS_AS_MATRICES = 3
FILTERS_SHOWN = 6
COLOURS = (BLUE, ORANGE, GREEN, GREY)


@styled()
def rasters(trials: Mapping[str, Tensor], bin_seconds: float | None) -> Figure:
    """One panel for each (bins, neurons), all on the scale of the first."""
    figure, axes = panels(len(trials), 1, size=(11, 2.3))
    first = next(iter(trials.values()))[:BINS_SHOWN]
    for ax, (name, trial) in zip(axes, trials.items(), strict=True):
        shown = trial[:BINS_SHOWN]
        unit, label = _time_unit(bin_seconds)
        if shown.is_floating_point():
            spread = first.std(0, correction=0).clamp(min=1e-12)
            z_scores = ((shown - first.mean(0)) / spread).T.numpy()
            extent = (0, unit * len(shown), shown.shape[1] - 0.5, -0.5)
            ax.imshow(z_scores, cmap="RdBu_r", vmin=-4, vmax=4, aspect="auto", interpolation="nearest", extent=extent)
        else:
            _draw_spikes(ax, shown, unit)
        ax.set(title=name, ylabel="neuron")
        ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes[-1].set(xlabel=label)
    return figure


def _draw_spikes(ax: Axes, counts: Tensor, unit: float) -> None:
    """A tick for each bin with spikes, which is wider where there are more."""
    bins, neurons = counts.shape
    times, rows = counts.nonzero(as_tuple=True)
    widths = 0.7 * counts[times, rows].float().sqrt()
    ax.vlines(unit * (times + 0.5), rows - 0.45, rows + 0.45, color="black", linewidths=widths.tolist())
    ax.set(xlim=(0, unit * bins), ylim=(neurons - 0.5, -0.5))


@styled()
def statistics(sides: Mapping[str, TrainStatistics], centre: Tensor, bin_seconds: float | None) -> Figure:
    """Lagged covariances between neurons and within each, and the intervals between spikes if there are any."""
    real = next(iter(sides.values()))
    has_intervals = bool(real.intervals.sum())
    figure, axes = panels(2 + has_intervals, size=(4.2, 3.8))
    unit, label = _time_unit(bin_seconds)
    pairs = slice(None, None, 1 + real.products.numel() // MOST_PAIRS)
    real_covariances = real.lag_1_covariances(centre).flatten()[pairs]
    for place, (name, side) in enumerate(sides.items()):
        style = _line_style(place, len(sides))
        if side is not real:
            theirs = side.lag_1_covariances(centre).flatten()[pairs]
            axes[0].scatter(real_covariances, theirs, s=5, color=style["color"], linewidths=0, zorder=style["zorder"])
        lagged = side.autocovariance(centre)[1:] / real.autocovariance(centre)[0]
        axes[1].plot(unit * torch.arange(1, len(lagged) + 1), lagged, label=name, **style)
        if has_intervals:
            shares = side.interval_shares[:-1]
            axes[2].plot(unit * torch.arange(1, len(shares) + 1), shares.masked_fill(shares == 0, torch.nan), **style)
    axes[0].axline((0, 0), slope=1, color=GREY, lw=0.5)
    axes[0].set(xlabel="real covariance at lag 1", ylabel="generated", ylim=_around(real_covariances))
    axes[0].locator_params(nbins=4)
    axes[1].set(xlabel=label.replace("time", "lag"), ylabel="autocovariance / real variance")
    axes[1].set_ylim(_around(real.autocovariance(centre)[1:] / real.autocovariance(centre)[0]))
    if has_intervals:
        axes[2].set(xlabel=label.replace("time", "interval"), ylabel="share of intervals", yscale="log")
    figure.legend(loc="outside upper center", ncols=len(sides))
    return figure


@styled()
def psths(sides: Mapping[str, TrainStatistics], names: Sequence[str], bin_seconds: float | None) -> Figure:
    """The PSTH of the population, and of the neurons whose own varies most."""
    real = next(iter(sides.values())).mean_psth.nan_to_num(0.0)
    liveliest = real.std(0, correction=0).argsort(descending=True)[:NEURONS_SHOWN].tolist()
    figure, axes = panels(1 + len(liveliest), 1, size=(11, 2.3))
    unit, label = _time_unit(bin_seconds)
    for place, (name, side) in enumerate(sides.items()):
        psth = side.mean_psth[:BINS_SHOWN]
        times = unit * torch.arange(len(psth))
        axes[0].plot(times, psth.mean(1), label=name, **_line_style(place, len(sides)))
        for ax, neuron in zip(axes[1:], liveliest, strict=True):
            ax.plot(times, psth[:, neuron], **_line_style(place, len(sides)))
    titles = ["all neurons", *(literal(names[neuron]) for neuron in liveliest)]
    for ax, title, shown in zip(axes, titles, [real.mean(1), *real.T[liveliest]], strict=True):
        ax.set(title=title, ylabel="mean in a bin", ylim=_around(shown, margin=0.2))
    axes[-1].set(xlabel=label)
    figure.legend(loc="outside upper center", ncols=len(sides))
    return figure


@styled()
def couplings(by_lag: Tensor, names: Sequence[str], meaning: str, bin_seconds: float | None) -> Figure:
    """The matrices of the first lags, and the time courses of the strongest couplings. `by_lag` starts at lag 1."""
    matrices = by_lag[:LAGS_AS_MATRICES]
    figure = Figure(figsize=(12.6, 7.6), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=[1.1, 1])
    top = figure.add_subfigure(grid[0])
    bottom = figure.add_subfigure(grid[1])
    limit = float(matrices.abs().flatten().sort().values[int(0.998 * (matrices.numel() - 1))]) or 1.0
    axes = top.subplots(1, len(matrices), squeeze=False)[0]
    for lag, (ax, matrix) in enumerate(zip(axes, matrices, strict=True), 1):
        image = ax.imshow(matrix.numpy(), cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
        ax.set(title=f"lag {lag}", xlabel="source", ylabel="target")
        ax.locator_params(integer=True)
    top.colorbar(image, ax=axes, label=meaning, shrink=0.9)

    between, within = bottom.subplots(1, 2)
    unit, label = _time_unit(bin_seconds)
    lags = unit * torch.arange(1, len(by_lag) + 1)
    strengths = by_lag.square().sum(0).fill_diagonal_(0).flatten()
    for pair in strengths.argsort(descending=True)[: min(FILTERS_SHOWN, len(names) ** 2 - len(names))].tolist():
        target, source = divmod(pair, len(names))
        route = f"{literal(names[source], 12)} → {literal(names[target], 12)}"
        between.plot(lags, by_lag[:, target, source], marker="o", ms=2.5, label=f" {route}")
    own = by_lag.diagonal(dim1=1, dim2=2)
    within.plot(lags, own, color=GREY, lw=0.6, alpha=0.4)
    within.plot(lags, own.mean(1), color=BLUE, marker="o", ms=2.5)
    for ax, title in ((between, "the strongest between neurons"), (within, "each neuron onto itself, and the mean")):
        ax.axhline(0, color=GREY, lw=0.5)
        ax.set(title=title, xlabel=label.replace("time", "lag"), ylabel=meaning, xscale="log")
    if len(names) > 1:
        between.legend(ncols=2)
    return figure


def _time_unit(bin_seconds: float | None) -> tuple[float, str]:
    return (bin_seconds, "time (s)") if bin_seconds else (1.0, "time (bins)")


def _line_style(place: int, count: int) -> dict[str, Any]:
    """The real line is a broad band at the back, and the network's is in front."""
    if place == 0:
        return {"color": BLUE, "lw": 4, "alpha": 0.35, "zorder": 1}
    colour = GREY if place == count - 1 and place > 1 else COLOURS[place]
    return {"color": colour, "lw": 1.2, "zorder": 10 - place}


def _around(real: Tensor, margin: float = 0.5) -> tuple[float, float]:
    """Limits that follow the real values, so that a baseline that runs away does not flatten the rest."""
    real = real.nan_to_num(0.0)
    low = min(0.0, float(real.min()))
    high = float(real.max())
    room = margin * (high - low) or 1.0
    return low - room / 4, high + room
