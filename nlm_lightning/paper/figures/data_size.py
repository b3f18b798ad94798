"""Figures 3, 4 and 7: what changes as the training set grows."""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.config.schema import Config
from nlm_lightning.model.studies import spectra
from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import label_grades
from nlm_lightning.paper.generation import generate
from nlm_lightning.paper.grading import Grade
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.records import as_bytes
from nlm_lightning.paper.scales import WHOLE, Scale
from nlm_lightning.plots.landscape import draw_images
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import BLUE, GREEN, GREY, ORANGE, panels

PAPER_SIZES = tuple(int(5 * 1.5**i) for i in range(20))
SMALL_SIZES = (5, 16, 37, 56, 85, 128, 192, 432, 2189)
# Each size's chains in training. The runs with the paper's 1,000 serve other figures too.
THIN_CHAINS = {16: 128, 85: 128, 192: 128, 288: 1000, 500: 1000, 10_000: 1000}
THINNED = "six sizes, of which the smallest three train with 128 chains"
AGE = 20_000
LEAST_CHAINS = 256
PAPER_THRESHOLD = 85
# Halfway between a copier's Acc_T, 0, and a perfect generator's, ½.
MEMORISED_BELOW = 0.25
SHOWN = 5


def memorisation(scale: Scale) -> Plan:
    sizes = scale.pick(PAPER_SIZES, SMALL_SIZES, (5, 16), thin=tuple(THIN_CHAINS))
    seeds = range(scale.pick(3, 3, 1, thin=1))
    runs = [[_grid_run(scale, size, seed) for seed in seeds] for size in sizes]
    steps, most = scale.pick(50_000, 2500, 10, thin=1000), scale.samples(10_000)
    counts = [min(max(size, LEAST_CHAINS), most) for size in sizes]  # The classifier's measures need that many.

    def training_images(lab: Lab, run: Config) -> Tensor:
        kept = lab.remembered(run, ("images",), lambda: {"last": as_bytes(lab.data(run).train.values[-SHOWN:])})
        images: Tensor = kept["last"] / 255
        return images

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        results = [
            [generate(lab, run, run.train.updates, n, [steps], quick=scale.name == "thin") for run in row]
            for row, n in zip(runs, counts, strict=True)
        ]
        grades = torch.tensor([[one.last for one in row] for row in results])
        error, source, target, frechet, _, negatives = grades.unbind(2)
        figure, (real, generated, errors, accuracies, distances, signs) = panels(6, columns=2, size=(6.0, 3.5))
        shown = range(0, len(sizes), 1 + len(sizes) // 10)
        for ax, title, images in (
            (
                real,
                "The last five training images",
                [training_images(lab, runs[index][0]) for index in shown],
            ),
            (generated, "Samples", [results[index][0].pictures[0, :SHOWN] for index in shown]),
        ):
            draw_images(ax, torch.stack(images, 1).flatten(0, 1), len(shown), [f"{sizes[i]:,}" for i in shown])
            ax.set(title=title, xlabel="data size")
        curves = (
            (errors, error, GREEN, "error"),
            (accuracies, source, BLUE, "Acc$_S$"),
            (accuracies, target, ORANGE, "Acc$_T$"),
            (distances, frechet, GREEN, "Fréchet"),
            (signs, negatives, GREEN, "negatives"),
        )
        for ax, values, colour, label in curves:
            ax.plot(sizes, values.mean(1), "o-", color=colour, label=label)
            ax.fill_between(sizes, values.amin(1), values.amax(1), color=colour, alpha=0.2, lw=0)
            ax.set(xscale="log", xlabel="data size")
        label_grades((errors, distances, signs), most)
        errors.set(ylabel="AAI error", title=f"Mean and range of {len(seeds)} seeds" * (len(seeds) > 1))
        accuracies.axvline(PAPER_THRESHOLD, color=GREY, ls="--", lw=1, label="the paper's threshold")
        accuracies.set(ylabel="accuracy", ylim=(-0.03, 1.03))
        accuracies.legend()
        ends = [_crossing(sizes, column) for column in target.T]
        data = {"sizes": sizes, **dict(zip(Grade._fields, grades.unbind(2), strict=True))}
        checks = claims.memorisation([Grade(*mean) for mean in grades.mean(1).tolist()], ends)
        return Study(figure, {"memorisation_ends_by_seed": ends}, data), checks

    changes = f"{WHOLE}; nine sizes; at most 256 samples, after 2,500 BAOAB steps (the time of 50,000 Euler steps)"
    thinned = f"{THINNED}; one seed; at most 1,000 samples, after 1,000 BAOAB steps"
    return Plan(changes, [run for row in runs for run in row], steps * len(seeds) * sum(counts), make, thinned)


def stability(scale: Scale) -> Plan:
    runs = {size: scale.whole_run(AGE, {"data.size": size}) for size in (16, 192)}

    def measure(lab: Lab, size: int) -> dict[str, Any]:
        found, insets = spectra.jacobian_spectra(
            {f"{size} images, ": (lab.model(runs[size]), lab.data(runs[size]).train)}
        )
        return {title: {"eigenvalues": found[title], "image": as_bytes(insets[title])} for title in found}

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        few, many = (
            lab.remembered(run, ("jacobians", run.train.updates), partial(measure, lab, size))
            for size, run in runs.items()
        )
        both = (few | many).items()
        study = spectra.jacobian_study(
            {title: one["eigenvalues"] for title, one in both}, {title: one["image"] / 255 for title, one in both}
        )
        return study, claims.stability(*([study.summary[title] for title in side] for side in (few, many)))

    return Plan(WHOLE, list(runs.values()), 0, make)


def spectrum_by_size(scale: Scale) -> Plan:
    sizes = scale.pick(
        (*PAPER_SIZES[::3], PAPER_SIZES[-1]), SMALL_SIZES[:3] + SMALL_SIZES[4:], (5, 16), thin=tuple(THIN_CHAINS)
    )
    runs = {size: _grid_run(scale, size) for size in sizes}

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        found = {f"{size:,} images": lab.eigenvalues(run, run.train.updates) for size, run in runs.items()}
        return spectra.spectrum_study(found), claims.changing_shape(list(found.values()), "sickle")

    return Plan(WHOLE, list(runs.values()), 0, make, THINNED)


def _grid_run(scale: Scale, size: int, seed: int = 0) -> Config:
    thinned = {"train.chains": THIN_CHAINS[size]} if scale.name == "thin" else {}
    return scale.whole_run(AGE, {"data.size": size, "seed": seed, **thinned})


def _crossing(sizes: tuple[int, ...], acc_target: Tensor) -> int | None:
    """Where Acc_T last rises through `MEMORISED_BELOW`, interpolated on the logarithmic axis."""
    below = (acc_target < MEMORISED_BELOW).nonzero()
    if not len(below) or (last := int(below[-1])) == len(sizes) - 1:
        return None
    share = float((MEMORISED_BELOW - acc_target[last]) / (acc_target[last + 1] - acc_target[last]))
    return round(sizes[last] * math.pow(sizes[last + 1] / sizes[last], share))
