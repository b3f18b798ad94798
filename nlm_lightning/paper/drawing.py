"""Panels that several figures share."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from matplotlib.axes import Axes

from nlm_lightning.paper.generation import PICTURES, Generation
from nlm_lightning.paper.grading import Grade
from nlm_lightning.plots.landscape import draw_images
from nlm_lightning.plots.style import shades

AAI_RANGE = (-0.005, 0.26)
MEASURES = ("error", "frechet", "negatives")


def draw_grades(axes: Sequence[Axes], places: Sequence[float], grades: Sequence[Grade], **look: Any) -> None:
    """Plot each of `MEASURES` against `places`, in a panel of its own, for as many panels as there are."""
    for ax, name in zip(axes, MEASURES, strict=False):
        ax.plot(places, [getattr(grade, name) for grade in grades], "o-", **look)


def label_grades(axes: Sequence[Axes], n: int, **across: Any) -> None:
    """Label the panels of `draw_grades`, for `n` samples. `across` sets up their shared x axis."""
    labels: list[dict[str, Any]] = [
        {"ylabel": f"AAI error (n = {n:,})", "ylim": AAI_RANGE},
        {"ylabel": "Fréchet distance, %", "ylim": (0, None)},
        {"ylabel": "share of negatives", "ylim": (-0.02, 1.02)},
    ]
    for ax, y_axis in zip(axes, labels, strict=False):
        ax.set(**y_axis, **across)


def draw_by_steps(axes: Sequence[Axes], by_age: Mapping[int, Generation], n: int) -> None:
    """Plot the grades against the generation steps, with a curve for each age."""
    for colour, (age, generation) in zip(shades(len(by_age)), by_age.items(), strict=True):
        draw_grades(axes, generation.steps, generation.grades, color=colour, label=f"age {age:,}")
    label_grades(axes, n, xscale="log", xlabel="generation steps $t_G$")


def draw_last_samples(ax: Axes, rows: Mapping[str, Generation]) -> None:
    """Draw a labelled row of each generation's final samples."""
    generations = list(rows.values())
    images = torch.cat([generation.pictures[-1] for generation in generations])
    draw_images(ax, images, PICTURES, down=list(rows))
    ax.set_title(f"Samples after {generations[0].steps[-1]:,} steps")


def by_age_numbers(by_age: Mapping[int, Generation]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A study's summary and its data."""
    summary = {f"age {age}": generation.summary() for age, generation in by_age.items()}
    data = {f"age {age}": generation.numbers() for age, generation in by_age.items()}
    return summary, data
