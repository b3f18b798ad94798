"""Real and generated table rows, side by side."""

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.plots.style import BLUE, ORANGE, literal, panels, styled

MOST_HISTOGRAMS = 20
MOST_CORRELATED = 200
MOST_NAMED = 30


@styled()
def marginals(names: list[str], generated: Tensor, real: Tensor | None) -> Figure:
    figure, axes = panels(min(len(names), MOST_HISTOGRAMS), size=(3.1, 2.2))
    sides = [("generated", generated, {"color": ORANGE, "histtype": "step", "lw": 2})]
    if real is not None:
        sides.insert(0, ("real", real, {"color": BLUE, "alpha": 0.35}))
    for index, ax in enumerate(axes):
        columns = [rows[:, index][rows[:, index].isfinite()].numpy() for _, rows, _ in sides]
        everything = np.concatenate(columns)
        varies = len(everything) and np.ptp(everything) > 1e-9 * np.abs(everything).max()
        for (side, _, look), column in zip(sides, columns, strict=True) if varies else ():
            ax.hist(column, np.histogram_bin_edges(everything, 24).tolist(), density=True, label=side, **look)  # type: ignore[arg-type]
        ax.set(title=literal(names[index]), yticks=[])
        if not varies:
            ax.text(0.5, 0.5, "constant", ha="center", transform=ax.transAxes)
            ax.set_xticks([])
    if handles := next((found for ax in axes if (found := ax.get_legend_handles_labels()[0])), None):
        figure.legend(handles=handles, loc="outside upper center", ncols=2)
    if len(names) > len(axes):
        figure.supxlabel(f"The first {len(axes)} of {len(names):,} columns", fontsize=10)
    return figure


@styled()
def correlations(names: list[str], generated: Tensor, real: Tensor) -> Figure:
    names = names[:MOST_CORRELATED]
    figure, axes = panels(2, size=(6.2, 5.4))
    for ax, side, rows in zip(axes, ("real", "generated"), (real, generated), strict=True):
        image = ax.imshow(_correlation(rows[:, : len(names)]), vmin=-1, vmax=1, cmap="RdBu_r")
        ax.set_title(side)
        if len(names) <= MOST_NAMED:
            labels = [literal(name, 18) for name in names]
            ax.set_xticks(range(len(names)), labels, rotation=90, fontsize=9)
            ax.set_yticks(range(len(names)), labels, fontsize=9)
    figure.colorbar(image, ax=axes, shrink=0.8)
    return figure


def _correlation(rows: Tensor) -> Tensor:
    """Each pair's correlation over the rows that have both."""
    known = rows.isfinite().double()
    deviations = (rows - rows.nanmedian(0).values).nan_to_num(0.0)
    deviations = (deviations - deviations.sum(0) / known.sum(0).clamp(min=1)) * known
    squares = deviations.square().T @ known
    return deviations.T @ deviations / (squares * squares.T).sqrt()
