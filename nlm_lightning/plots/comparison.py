"""The figure of a comparison: each measure against a setting, with every seed shown, and the baselines as lines."""

import itertools
import math
import statistics
import textwrap
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from nlm_lightning.plots import style

COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PINK, style.SKY, style.AMBER)
MARKERS = "osD^vP"
DASHES = ("--", ":", "-.", (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))
GREYS = ("#222222", "#777777")
CROSS: dict[str, Any] = {"marker": "x", "markersize": 9, "markeredgewidth": 2}
# The share of the space between two ticks that the series take, side by side.
SERIES_WIDTH = 0.6
# Values that span more than this factor are shown on a logarithmic axis.
WIDEST_LINEAR_SPAN = 30
# Beyond this span the smallest is as good as 0, and such an axis would squeeze all the others together.
WIDEST_LOGARITHMIC_SPAN = 500
CHARACTERS_ALONG_AN_INCH = 9


class Layout(NamedTuple):
    """The x axis shows the setting `along` at its `ticks`. The settings in `series_title` make the series."""

    along: str
    ticks: list[str]
    series_title: str
    is_ordered: bool


class Place(NamedTuple):
    tick: str
    series: str


class Point(NamedTuple):
    """One value for each seed, but for those that are `missing`. Only a `baseline` holds at several places."""

    places: list[Place]
    values: list[float]
    baseline: str = ""
    missing: int = 0

    @property
    def is_drawable(self) -> bool:
        return bool(self.values) and all(map(math.isfinite, self.values))


Looks = dict[str, dict[str, Any]]


@style.styled()
def comparison_figure(panels: dict[str, list[Point]], layout: Layout, warning: str) -> Figure:
    """Draw each list of points in a panel, under its title."""
    points = [point for panel in panels.values() for point in panel]
    series = _series_looks([point for point in points if not point.baseline])
    baselines = _baseline_looks([point for point in points if point.baseline and point.is_drawable])
    width = min(12, max(4.4, 1.2 + 0.3 * len(layout.ticks) * len(series)))
    figure, axes = style.panels(len(panels), columns=3 if width < 6 else 2, size=(width, 3.8))
    for axis, (title, panel) in zip(axes, panels.items(), strict=True):
        models = [point for point in panel if not point.baseline]
        _draw_series(axis, models, layout, series)
        used = [point.places[0] for point in models]
        for point in panel:
            if point.baseline and point.is_drawable:
                _draw_baseline(axis, point, layout, list(series), used, baselines[point.baseline])
        _set_scale(axis, panel)
        _label(axis, title, layout, width)
    _add_legend(figure, series, baselines, layout, has_missing=any(point.missing for point in points))
    figure.suptitle(f"Means ± standard deviations over seeds, and each seed as a dot. {warning}".strip(), wrap=True)
    figure.set_layout_engine("constrained", h_pad=0.1, w_pad=0.1)
    return figure


def _series_looks(points: list[Point]) -> Looks:
    names = dict.fromkeys(point.places[0].series for point in points)
    looks = {}
    for index, name in enumerate(names):
        lap, position = divmod(index, len(COLOURS))
        looks[name] = {"color": COLOURS[position], "marker": MARKERS[(position + lap) % len(MARKERS)]}
    return looks


def _baseline_looks(points: list[Point]) -> Looks:
    names = dict.fromkeys(point.baseline for point in points)
    styles = zip(names, itertools.cycle(GREYS), itertools.cycle(DASHES))
    return {name: {"color": grey, "linestyle": dashes, "linewidth": 1.3} for name, grey, dashes in styles}


def _offset(index: float, count: int) -> float:
    """How far the series with this index is from its tick."""
    return SERIES_WIDTH * ((index + 0.5) / count - 0.5)


def _draw_series(axis: Axes, points: list[Point], layout: Layout, series: Looks) -> None:
    for index, (name, look) in enumerate(series.items()):
        offset = _offset(index, len(series))
        means = [math.nan] * len(layout.ticks)
        for point in points:
            (place,) = point.places
            if place.series == name:
                position = layout.ticks.index(place.tick)
                means[position] = _draw_point(axis, point, position + offset, look)
        if layout.is_ordered:
            places = [position + offset for position in range(len(means))]
            axis.plot(places, means, color=look["color"], linewidth=1, alpha=0.6)


def _draw_point(axis: Axes, point: Point, x: float, look: dict[str, Any]) -> float:
    """Returns the mean, which is NaN if there is none."""
    colour = look["color"]
    by_height = axis.get_xaxis_transform()
    if point.missing:
        axis.plot([x], [0], color=colour, transform=by_height, clip_on=False, zorder=4, **CROSS)
    if not point.is_drawable:
        if point.values:
            axis.text(x, 0.98, "not finite", color=colour, rotation=90, ha="center", va="top", transform=by_height)
        return math.nan
    mean = statistics.fmean(point.values)
    spread = statistics.stdev(point.values) if len(point.values) > 1 else None
    axis.errorbar([x], [mean], spread, markersize=7, capsize=3, elinewidth=1.3, linestyle="", zorder=3, **look)
    if spread is not None:
        axis.plot([x + 0.06] * len(point.values), point.values, ".", color=colour, markersize=6, alpha=0.5)
    return mean


def _draw_baseline(
    axis: Axes, point: Point, layout: Layout, series: list[str], used: list[Place], look: dict[str, Any]
) -> None:
    """A line at its mean, across the places at which it holds. A place that no run has `used` does not break it."""
    mean = statistics.fmean(point.values)
    everywhere = [Place(tick, name) for tick in layout.ticks for name in series if Place(tick, name) in used]

    def x_of(place: Place, side: float) -> float:
        return layout.ticks.index(place.tick) + _offset(series.index(place.series) + side, len(series))

    for holds, group in itertools.groupby(everywhere, key=point.places.__contains__):
        places = list(group)
        if holds:
            axis.plot([x_of(places[0], -0.5), x_of(places[-1], 0.5)], [mean, mean], **look)


def _set_scale(axis: Axes, points: list[Point]) -> None:
    values = [value for point in points if point.is_drawable for value in point.values]
    if not values:
        axis.set_yticks([])
    elif min(values) > 0 and WIDEST_LINEAR_SPAN < max(values) / min(values) < WIDEST_LOGARITHMIC_SPAN:
        axis.set_yscale("log")
        axis.set_ylim(min(values) / 2.5, max(values) * 1.8)
        axis.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.yaxis.set_minor_formatter(NullFormatter())
    else:
        axis.margins(y=0.1)
        axis.ticklabel_format(axis="y", useOffset=False)


def _label(axis: Axes, title: str, layout: Layout, width: float) -> None:
    labels = [_end_of(tick) for tick in layout.ticks]
    is_crowded = max(map(len, labels)) * len(labels) > CHARACTERS_ALONG_AN_INCH * (width - 1)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
    axis.set_xticks(range(len(labels)), labels, **slant)
    axis.set_xlim(-0.5, len(labels) - 0.5)
    axis.set_xlabel(layout.along)
    axis.set_title(style.literal(title, most=48))


def _end_of(text: str, most: int = 28) -> str:
    """Paths and long names differ at their ends, so it is the start that is cut."""
    return style.literal(text if len(text) <= most else "…" + text[1 - most :], most)


def _add_legend(figure: Figure, series: Looks, baselines: Looks, layout: Layout, has_missing: bool) -> None:
    """The legend gets room of its own on the right, so that the panels keep their size."""
    handles = []
    if layout.series_title:
        handles.append(Line2D([], [], linestyle="", label=layout.series_title.replace(", ", ",\n")))
    for name, look in series.items():
        handles.append(Line2D([], [], linestyle="", markersize=7, label=_end_of(name, 36), **look))
    handles += [Line2D([], [], label=textwrap.fill(name, 26), **look) for name, look in baselines.items()]
    if has_missing:
        handles.append(Line2D([], [], linestyle="", label="a seed is missing", color=style.GREY, **CROSS))
    width, height = figure.get_size_inches()
    figure.set_size_inches(width + 2.6, max(height, 0.25 * len(handles) + 1))
    figure.legend(handles=handles, loc="outside right center")
