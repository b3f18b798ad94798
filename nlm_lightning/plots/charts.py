"""Charts of a network and of its training."""

import math
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from torch import Tensor

from nlm_lightning.analysis.mixing import Mixing
from nlm_lightning.analysis.spectrum import is_partial
from nlm_lightning.plots.style import BLUE, GREY, literal, panels, styled

CURVES = {
    "mean energy": {"energy/data": "data", "energy/model": "model"},
    "AAI error": {"aai/error_train": "against training data", "aai/error_held_out": "against held-out data"},
    "log-likelihood": {"likelihood/held_out": "held-out rows"},
    "eigenvalues of J": {"spectrum/radius": "largest modulus", "spectrum/real_max": "largest real part"},
}
# What `fit` logs by itself. Any other metric is the user's, and gets a panel of its own.
BUILT_IN_METRICS = {
    *(name for curves in CURVES.values() for name in curves),
    *(f"aai/acc_{end}_{side}" for end in ("source", "target") for side in ("train", "held_out")),
    *("spectrum/imaginary_max", "spectrum/real_min", "spectrum/is_partial", "spectrum/eigenvalues_found"),
    *("mixing/time", "mixing/is_lower_bound", "mixing/r_hat"),
    *("train/dt", "train/learning_rate", "speed/updates_per_second", "epoch"),
}
# The values of one metric, by the update.
Series = dict[int, float]


@styled()
def learning_curves(rows: Mapping[int, Mapping[str, float]]) -> Figure:
    """A panel for each of `CURVES` and for each of the user's metrics, against the update.

    One value makes no curve. If it is the user's it is written out, and ours are elsewhere in the report.
    """
    series = _series_by_name(rows)
    drawn = {name: values for name, values in series.items() if len(values) > 1}
    quantities = {quantity: curves for quantity, curves in CURVES.items() if drawn.keys() & curves.keys()}
    own_names = sorted(series.keys() - BUILT_IN_METRICS)
    count = len(quantities) + len(own_names)
    if not count:
        figure, (ax,) = panels(1, size=(8.4, 0.6))
        _write_in(ax, "Nothing was measured twice, so there are no curves.")
        return figure

    figure, axes = panels(count, size=(4.2, 3.4))
    for ax, (quantity, curves) in zip(axes, quantities.items(), strict=False):
        for name, label in curves.items():
            if name in drawn:
                _draw_curve(ax, drawn[name], label)
        if quantity != "log-likelihood":
            ax.update_datalim([(0, 0)])  # The margin above the curve is then a share of the whole axis.
            ax.autoscale_view()
            ax.set_ylim(bottom=0)
        _label_curves(ax, quantity)
        if "spectrum/radius" in curves and "spectrum/is_partial" in series:
            ax.set_ylabel(f"{quantity} (partial)")
        ax.legend()
    for ax, name in zip(axes[len(quantities) :], own_names, strict=True):
        _show_own_metric(ax, literal(name, most=36), series[name])
    return figure


def _series_by_name(rows: Mapping[int, Mapping[str, float]]) -> dict[str, Series]:
    """Values that are not finite cannot be drawn, and are left out."""
    series: dict[str, Series] = {}
    for update in sorted(rows):
        for name, value in rows[update].items():
            if math.isfinite(value):
                series.setdefault(name, {})[update] = value
    return series


def _show_own_metric(ax: Axes, name: str, values: Series) -> None:
    if len(values) > 1:
        _draw_curve(ax, values, name)
        _label_curves(ax, name)
        return
    ((update, value),) = values.items()
    _write_in(ax, f"{name}\n{value:.4g} at update {update:,}")


def _draw_curve(ax: Axes, values: Series, label: str) -> None:
    if len(values) < 30:
        ax.plot(list(values), list(values.values()), marker="o", lw=2, label=label)
    else:
        ax.plot(list(values), list(values.values()), marker="", lw=1, label=label)


def _label_curves(ax: Axes, quantity: str) -> None:
    ax.set(xlabel="update", ylabel=quantity)
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=4, integer=True)


def _write_in(ax: Axes, text: str) -> None:
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)


@styled()
def spectra(eigenvalues: Mapping[str, Tensor], neurons: int | None = None) -> Figure:
    """One complex plane for each titled spectrum. With the number of `neurons`, it marks those that are partial."""
    rows = math.ceil(len(eigenvalues) / 5)
    columns = math.ceil(len(eigenvalues) / rows)
    figure, axes = panels(len(eigenvalues), columns, size=(5.2, 4.0) if len(eigenvalues) == 1 else (3.1, 3.0))
    for ax, (title, values) in zip(axes, eigenvalues.items(), strict=True):
        ax.axhline(0, color=GREY, lw=0.5)
        ax.axvline(0, color=GREY, lw=0.5)
        ax.scatter(values.real, values.imag, s=9, color=BLUE, alpha=0.7, linewidths=0)
        ax.set(title=title, xlabel="Re λ", ylabel="Im λ")
        if is_partial(values, neurons):
            ax.set_title(f"{title}\npartial: {len(values)} of {neurons:,}")
            _draw_rim(ax, values)
    return figure


def _draw_rim(ax: Axes, outermost: Tensor) -> None:
    """The circle within which the eigenvalues that were not found lie."""
    if len(outermost):
        ax.add_patch(Circle((0, 0), float(outermost.abs().max()), fill=False, color=GREY, ls="--"))
        ax.set_aspect("equal", adjustable="datalim")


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
