"""Real and generated table rows, side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.plots.style import BLUE, ORANGE, literal, panels, styled
from nlm_lightning.readers.examples import Columns

MOST_HISTOGRAMS = 40
MOST_BARS = 8
MOST_NAMED = 30
MOST_POINTS = 1500
BINS = 24
LOOKS: dict[str, dict[str, Any]] = {
    "real": {"color": BLUE, "alpha": 0.35, "fill": True},
    "generated": {"color": ORANGE, "fill": False, "lw": 2},
}


def is_named(columns: Columns, at: int) -> bool:
    """Whether the values of column `at` stand for names, and not for amounts."""
    return bool(columns.kinds and columns.kinds[at].kind in ("category", "flag"))


def spelled(columns: Columns, at: int, values: Tensor) -> list[str]:
    """Values of column `at` as text, the way that the table writes them."""
    if columns.kinds:
        return columns.kinds[at].spell(values.numpy())
    return ["" if np.isnan(value) else f"{value:.4g}" for value in values.tolist()]


@styled()
def marginals(columns: Columns, generated: Tensor, real: Tensor | None) -> Figure:
    """A histogram of each column's generated values, over the real ones if there are any."""
    figure, axes = panels(min(len(columns.names), MOST_HISTOGRAMS), size=(3.1, 2.2))
    sides = {"generated": generated} if real is None else {"real": real, "generated": generated}
    for at, ax in enumerate(axes):
        cells = {side: _finite(rows[:, at]) for side, rows in sides.items()}
        _draw_marginal(ax, columns, at, cells)
    for ax in axes:  # A constant column has nothing for the legend.
        handles, _ = ax.get_legend_handles_labels()
        if handles:
            figure.legend(handles=handles, loc="outside upper center", ncols=2)
            break
    if len(columns.names) > len(axes):
        figure.supxlabel(f"The first {len(axes)} of {len(columns.names):,} columns", fontsize=10)
    return figure


def _draw_marginal(ax: Axes, columns: Columns, at: int, cells: dict[str, Tensor]) -> None:
    everything = torch.cat(list(cells.values()))
    ax.set(title=literal(columns.names[at]), yticks=[])
    if not len(everything) or everything.min() == everything.max():
        ax.text(0.5, 0.5, "constant", ha="center", transform=ax.transAxes)
        ax.set_xticks([])
    elif is_named(columns, at):
        categories = _commonest(everything)
        for side, values in cells.items():
            shares = (values[:, None] == categories).sum(0).numpy() / max(1, len(values))
            ax.barh(range(len(categories)), shares, label=side, edgecolor=LOOKS[side]["color"], **LOOKS[side])
        _name_ticks(ax.yaxis, columns, at, categories)
        ax.invert_yaxis()
    else:
        edges = _edges(everything)
        for side, values in cells.items():
            counts, _ = np.histogram(values.numpy().clip(edges[0], edges[-1]), edges)
            ax.stairs(counts / max(1, len(values)), edges, label=side, **LOOKS[side])
        _spell_ticks(ax.xaxis, columns, at, everything)


@styled()
def associations(names: list[str], real: Tensor, generated: Tensor) -> Figure:
    """The real and the generated matrix of associations between columns, on one colour scale."""
    figure, axes = panels(2, size=(6.2, 5.4))
    for ax, side, matrix in zip(axes, ("real", "generated"), (real, generated), strict=True):
        image = ax.imshow(matrix.numpy(), vmin=0, vmax=max(0.3, float(real.max())), cmap="Blues")
        ax.set_title(side)
        if len(names) <= MOST_NAMED:
            labels = [literal(name, 18) for name in names]
            ax.set_xticks(range(len(names)), labels, rotation=90, fontsize=9)
            ax.set_yticks(range(len(names)), labels, fontsize=9)
    figure.colorbar(image, ax=axes, shrink=0.8)
    return figure


@styled()
def pairs(columns: Columns, shown: Sequence[tuple[int, int]], generated: Tensor, real: Tensor) -> Figure:
    """A scatter plot of each pair of columns in `shown`, with the real rows above the generated ones."""
    figure, axes = panels(2 * len(shown), len(shown), size=(3.2, 2.9))
    count = min(MOST_POINTS, len(real), len(generated))
    for pair, above, below in zip(shown, axes, axes[len(shown) :], strict=False):
        for ax, rows, colour in ((above, real, BLUE), (below, generated, ORANGE)):
            points = rows[torch.linspace(0, len(rows) - 1, count).long()]
            x = _coordinates(ax, 0, columns, pair[0], points, real)
            y = _coordinates(ax, 1, columns, pair[1], points, real)
            ax.scatter(x.numpy(), y.numpy(), s=5, color=colour, alpha=0.4, linewidths=0)
    return figure


def _coordinates(ax: Axes, dimension: int, columns: Columns, at: int, rows: Tensor, real: Tensor) -> Tensor:
    """Set up the x axis (0) or the y axis (1) for column `at`, and return the rows' places along it.

    Categories are jittered about their places, so that it shows how many rows each has.
    """
    axis = ax.yaxis if dimension else ax.xaxis
    set_limits = ax.set_ylim if dimension else ax.set_xlim
    cells = rows[:, at]
    known = _finite(real[:, at])
    axis.set_label_text(literal(columns.names[at]), fontsize=10)
    if not len(known):
        return cells
    if not is_named(columns, at):
        low, high = _edges(known)[[0, -1]]
        margin = (high - low) / 20
        set_limits(low - margin, high + margin)
        _spell_ticks(axis, columns, at, known)
        return cells
    categories = _commonest(known)
    _name_ticks(axis, columns, at, categories)
    set_limits(-0.6, len(categories) - 0.4)
    is_shown, places = (cells[:, None] == categories).max(1)
    jitter = 0.7 * (torch.rand(len(cells), generator=torch.Generator().manual_seed(dimension)) - 0.5)
    return torch.where(is_shown, places + jitter, torch.nan)


def _finite(cells: Tensor) -> Tensor:
    return cells[cells.isfinite()]


def _commonest(cells: Tensor) -> Tensor:
    distinct, counts = cells.unique(return_counts=True)
    return torch.as_tensor(distinct[counts.argsort(descending=True, stable=True)[:MOST_BARS]])


def _edges(cells: Tensor) -> np.ndarray:
    """Bin edges without the farthest values, which would crowd the rest into one bin. Integers get whole bins."""
    low, high = np.quantile(cells.numpy(), (0.002, 0.998), method="nearest")
    if high <= low:
        low = float(cells.min())
        high = float(cells.max())
    if (cells == cells.round()).all() and high - low < 1e6:
        width = np.ceil((high - low + 1) / BINS)
        return np.arange(low - 0.5, high + width, width)
    return np.linspace(low, high if high > low else low + 1, BINS + 1)


def _name_ticks(axis: Axis, columns: Columns, at: int, categories: Tensor) -> None:
    names = [literal(name, 14) for name in spelled(columns, at, categories)]
    rotation = 90 if isinstance(axis, XAxis) else 0
    axis.set_ticks(range(len(categories)), names, fontsize=8, rotation=rotation)


def _spell_ticks(axis: Axis, columns: Columns, at: int, cells: Tensor) -> None:
    axis.set_tick_params(labelsize=9)
    if columns.kinds and columns.kinds[at].kind in ("date", "time"):
        places = torch.from_numpy(np.quantile(cells.numpy(), (0.15, 0.85), method="nearest"))
        axis.set_ticks(places.numpy(), [literal(text, 16) for text in spelled(columns, at, places)])
    else:
        axis.get_major_locator().set_params(nbins=4)  # type: ignore[call-arg]
