"""Panels that several figures share."""

from collections.abc import Mapping
from typing import Any

import torch
from matplotlib.axes import Axes

from nlm_lightning.paper.generation import PICTURES, Generation
from nlm_lightning.plots.landscape import draw_images
from nlm_lightning.plots.style import shades

AAI_RANGE = (-0.005, 0.26)


def draw_aai_by_steps(ax: Axes, by_age: Mapping[int, Generation], n: int) -> None:
    for colour, (age, generation) in zip(shades(len(by_age)), by_age.items(), strict=True):
        ax.plot(generation.steps, generation.errors, "o-", color=colour, label=f"age {age:,}")
    ax.set(xscale="log", xlabel="generation steps $t_G$", ylabel=f"AAI error (n = {n:,})", ylim=AAI_RANGE)


def draw_last_samples(ax: Axes, rows: Mapping[str, Generation]) -> None:
    draw_images(ax, torch.cat([generation.pictures[-1] for generation in rows.values()]), PICTURES, down=list(rows))
    ax.set_title(f"Samples after {next(iter(rows.values())).steps[-1]:,} steps")


def by_age_numbers(by_age: Mapping[int, Generation]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A study's summary and its data."""
    summary = {f"age {age}": generation.summary() for age, generation in by_age.items()}
    return summary, {f"age {age}": generation.numbers() for age, generation in by_age.items()}
