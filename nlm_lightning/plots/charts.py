"""Charts of a network and of its training."""

import math
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.analysis.mixing import Mixing
from nlm_lightning.plots.style import BLUE, GREY, panels, styled

CURVES = {
    "mean energy": {"energy/data": "data", "energy/model": "model"},
    "AAI error": {"aai/error_train": "against training data", "aai/error_held_out": "against held-out data"},
    "log-likelihood": {"likelihood/held_out": "held-out rows"},
    "eigenvalues of J": {"spectrum/radius": "largest modulus", "spectrum/real_max": "largest real part"},
}


@styled()
def learning_curves(rows: Mapping[int, Mapping[str, float]]) -> Figure:
    """A panel for each of `CURVES` that was logged, against the update. With none logged, all are drawn empty."""
    logged = {name for row in rows.values() for name in row}
    quantities = {quantity: curves for quantity, curves in CURVES.items() if logged & curves.keys()} or CURVES
    figure, axes = panels(len(quantities), size=(4.2, 3.4))
    for ax, (quantity, curves) in zip(axes, quantities.items(), strict=True):
        for name, label in curves.items():
            _draw_curve(ax, rows, name, label)
        ax.set(xlabel="update", ylabel=quantity)
        ax.set_xlim(left=0)
        ax.set_ylim(bottom=None if quantity == "log-likelihood" else 0)
        ax.locator_params(axis="x", nbins=4, integer=True)
        if ax.lines:
            ax.legend()
    return figure


def _draw_curve(ax: Axes, rows: Mapping[int, Mapping[str, float]], name: str, label: str) -> None:
    updates = [update for update in sorted(rows) if name in rows[update]]
    if not updates:
        return
    values = [rows[update][name] for update in updates]
    if len(updates) < 30:
        ax.plot(updates, values, marker="o", lw=2, label=label)
    else:
        ax.plot(updates, values, marker="", lw=1, label=label)


@styled()
def spectra(eigenvalues: Mapping[str, Tensor]) -> Figure:
    """One complex plane for each titled spectrum."""
    rows = math.ceil(len(eigenvalues) / 5)
    columns = math.ceil(len(eigenvalues) / rows)
    figure, axes = panels(len(eigenvalues), columns, size=(5.2, 4.0) if len(eigenvalues) == 1 else (3.1, 3.0))
    for ax, (title, values) in zip(axes, eigenvalues.items(), strict=True):
        ax.axhline(0, color=GREY, lw=0.5)
        ax.axvline(0, color=GREY, lw=0.5)
        ax.scatter(values.real, values.imag, s=9, color=BLUE, alpha=0.7, linewidths=0)
        ax.set(title=title, xlabel="Re λ", ylabel="Im λ")
    return figure


@styled()
def mixing(curve: Mixing) -> Figure:
    """The chains' autocorrelation against the lag, with the mixing times in the legend."""
    figure, (ax,) = panels(1)
    time = f"$t_R$ {'>' if curve.is_lower_bound else '='} {curve.time:,.0f}"
    ax.plot(curve.lags, curve.rho, label=f"about the common mean: {time}")
    ax.plot(curve.lags, curve.rho_within, ls="--", label=f"about each group's own: {curve.time_within:,.0f}")
    ax.set_ylim(top=1.3)
    label_mixing(ax)
    return figure


def label_mixing(ax: Axes) -> None:
    """Give a panel of autocorrelations its zero line, labels and legend."""
    ax.axhline(0, color=GREY, lw=0.5)
    ax.set(xlabel="lag $t$ (steps)", ylabel="autocorrelation ρ($t$)")
    ax.legend(loc="upper right")


@styled()
def likelihoods(sides: Mapping[str, Tensor]) -> Figure:
    """A histogram of the log-likelihoods of each named set of examples."""
    figure, (ax,) = panels(1)
    ax.hist([values.numpy() for values in sides.values()], 20, label=[name.replace("_", "-") for name in sides])
    ax.set(xlabel="log-likelihood (nats)", ylabel="examples")
    ax.legend()
    return figure
