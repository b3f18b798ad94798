"""One look for every figure. Figures are made without pyplot, so they need no display."""

import contextlib
import io
import logging
import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from PIL import Image

from nlm_lightning import files

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
AMBER = "#E69F00"
GREY = "#666666"
STYLE = {
    "font.size": 12,
    "axes.titlesize": 12,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PINK, SKY, AMBER]),
    "legend.frameon": False,
    "legend.fontsize": 10,
    "lines.linewidth": 2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Decorates whatever draws, and leaves the caller's own matplotlib settings alone."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(count: int, columns: int = 4, size: tuple[float, float] = (5.2, 4.0)) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes of `size` inches each, in rows of `columns`."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def shades(count: int) -> list[tuple[float, float, float, float]]:
    """Colours for an ordered series, such as ages: dark first, light last."""
    return [matplotlib.colormaps["viridis"](0.85 * index / max(1, count - 1)) for index in range(count)]


def literal(text: str, most: int = 28) -> str:
    """A user's text, shortened and safe from being read as mathematics."""
    if len(text) > most:
        text = text[: most - 1] + "…"
    return text.replace("$", r"\$")


@styled()
def rendered(figure: Figure) -> Image.Image:
    """The figure as an RGB picture."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110)
    return Image.open(content).convert("RGB")


@styled()
def save(figure: Figure, path: Path) -> None:
    """Write the figure, whole or not at all, in the format that the path's suffix names."""
    with files.writing(path) as file, _quiet_fonts():
        figure.savefig(file, format=path.suffix[1:], dpi=110)


@contextlib.contextmanager
def _quiet_fonts() -> Iterator[None]:
    """Embedding a font in a PDF logs some fifty lines at the level INFO, which would bury a script's progress."""
    logger = logging.getLogger("fontTools.subset")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
