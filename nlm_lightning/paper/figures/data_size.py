"""Figures 3, 4 and 7: what changes as the training set grows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from matplotlib.axes import Axes
from torch import Tensor

from nlm_lightning.config.schema import Config
from nlm_lightning.families.recurrent.chains import chains_of
from nlm_lightning.families.recurrent.studies import spectra
from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import label_grades
from nlm_lightning.paper.generation import Generation, generate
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
    """Figure 3: the size of training set at which the machine stops copying it."""
    sizes = scale.pick(paper=PAPER_SIZES, small=SMALL_SIZES, toy=(5, 16), thin=tuple(THIN_CHAINS))
    seeds = range(scale.pick(paper=3, small=3, toy=1, thin=1))
    runs = {size: [_grid_run(scale, size, seed) for seed in seeds] for size in sizes}
    steps = scale.pick(paper=50_000, small=2500, toy=10, thin=1000)
    most_samples = scale.samples(10_000)
    # The classifier's metrics need `LEAST_CHAINS` samples, however small the training set.
    sample_counts = {size: min(max(size, LEAST_CHAINS), most_samples) for size in sizes}
    pictured_sizes = sizes[:: 1 + len(sizes) // 10]

    def generate_by_seed(lab: Lab, size: int) -> list[Generation]:
        n = sample_counts[size]
        return [generate(lab, run, run.train.updates, n, [steps], quick=scale.name == "thin") for run in runs[size]]

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        """Draw training images, samples and grades by size, and find where each seed stops copying."""
        generations = {size: generate_by_seed(lab, size) for size in sizes}
        grades = torch.tensor([[generation.last for generation in generations[size]] for size in sizes])
        metrics = dict(zip(Grade._fields, grades.unbind(2), strict=True))  # Each is sizes × seeds.
        real = {size: _last_training_images(lab, runs[size][0]) for size in pictured_sizes}
        samples = {size: generations[size][0].pictures[0, :SHOWN] for size in pictured_sizes}

        figure, (real_ax, samples_ax, *metric_axes) = panels(6, columns=2, size=(6.0, 3.5))
        _draw_images_by_size(real_ax, "The last five training images", real)
        _draw_images_by_size(samples_ax, "Samples", samples)
        _draw_metrics_by_size(metric_axes, sizes, metrics, most_samples)

        ends = [_crossing(sizes, of_seed) for of_seed in metrics["acc_target"].T]
        checks = claims.memorisation([Grade(*mean) for mean in grades.mean(1).tolist()], ends)
        return Study(figure, {"memorisation_ends_by_seed": ends}, {"sizes": sizes, **metrics}), checks

    changes = f"{WHOLE}; nine sizes; at most 256 samples, after 2,500 BAOAB steps (the time of 50,000 Euler steps)"
    thinned = f"{THINNED}; one seed; at most 1,000 samples, after 1,000 BAOAB steps"
    all_runs = [run for size in sizes for run in runs[size]]
    return Plan(changes, all_runs, steps * len(seeds) * sum(sample_counts.values()), make, thinned)


def _last_training_images(lab: Lab, run: Config) -> Tensor:
    result = lab.remembered(run, ("images",), lambda: {"last": as_bytes(lab.data(run).train.values[-SHOWN:])})
    images: Tensor = result["last"] / 255
    return images


def _draw_images_by_size(ax: Axes, title: str, columns: Mapping[int, Tensor]) -> None:
    images = torch.stack(list(columns.values()), 1).flatten(0, 1)
    draw_images(ax, images, len(columns), [f"{size:,}" for size in columns])
    ax.set(title=title, xlabel="data size")


def _draw_metrics_by_size(axes: Sequence[Axes], sizes: Sequence[int], metrics: Mapping[str, Tensor], n: int) -> None:
    """Plot each metric's mean and range over the seeds."""
    errors, accuracies, distances, negatives = axes
    curves = (
        (errors, metrics["error"], GREEN, "error"),
        (accuracies, metrics["acc_source"], BLUE, "Acc$_S$"),
        (accuracies, metrics["acc_target"], ORANGE, "Acc$_T$"),
        (distances, metrics["frechet"], GREEN, "Fréchet"),
        (negatives, metrics["negatives"], GREEN, "negatives"),
    )
    for ax, values, colour, label in curves:
        ax.plot(sizes, values.mean(1), "o-", color=colour, label=label)
        ax.fill_between(sizes, values.amin(1), values.amax(1), color=colour, alpha=0.2, lw=0)
        ax.set(xscale="log", xlabel="data size")
    label_grades((errors, distances, negatives), n)
    errors.set_ylabel("AAI error")
    seeds = metrics["error"].shape[1]
    if seeds > 1:
        errors.set_title(f"Mean and range of {seeds} seeds")
    accuracies.axvline(PAPER_THRESHOLD, color=GREY, ls="--", lw=1, label="the paper's threshold")
    accuracies.set(ylabel="accuracy", ylim=(-0.03, 1.03))
    accuracies.legend()


def stability(scale: Scale) -> Plan:
    """Figure 4: the Jacobian's spectrum at training images, for a small training set and a larger one."""
    runs = {size: scale.whole_run(AGE, {"data.size": size}) for size in (16, 192)}

    def jacobians(lab: Lab, size: int) -> dict[str, Any]:
        run = runs[size]

        def measure() -> dict[str, Any]:
            sampler = chains_of(lab.model(run).sampler)
            eigenvalues, images = spectra.jacobian_spectra(sampler, lab.data(run).train, prefix=f"{size} images, ")
            return {
                title: {"eigenvalues": values, "image": as_bytes(images[title])}
                for title, values in eigenvalues.items()
            }

        return lab.remembered(run, ("jacobians", run.train.updates), measure)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        """Draw both machines' spectra, and compare their summaries."""
        few = jacobians(lab, 16)
        many = jacobians(lab, 192)
        eigenvalues = {title: panel["eigenvalues"] for title, panel in (few | many).items()}
        images = {title: panel["image"] / 255 for title, panel in (few | many).items()}
        study = spectra.jacobian_study(eigenvalues, images)
        checks = claims.stability([study.summary[title] for title in few], [study.summary[title] for title in many])
        return study, checks

    return Plan(WHOLE, list(runs.values()), 0, make)


def spectrum_by_size(scale: Scale) -> Plan:
    """Figure 7: the spectrum of J for each size of training set."""
    sizes = scale.pick(
        paper=(*PAPER_SIZES[::3], PAPER_SIZES[-1]),
        thin=tuple(THIN_CHAINS),
        small=SMALL_SIZES[:3] + SMALL_SIZES[4:],
        toy=(5, 16),
    )
    runs = {size: _grid_run(scale, size) for size in sizes}

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        eigenvalues = {f"{size:,} images": lab.eigenvalues(run, run.train.updates) for size, run in runs.items()}
        return spectra.spectrum_study(eigenvalues), claims.changing_shape(list(eigenvalues.values()), "sickle")

    return Plan(WHOLE, list(runs.values()), 0, make, THINNED)


def _grid_run(scale: Scale, size: int, seed: int = 0) -> Config:
    thinned = {"train.chains": THIN_CHAINS[size]} if scale.name == "thin" else {}
    return scale.whole_run(AGE, {"data.size": size, "seed": seed, **thinned})


def _crossing(sizes: tuple[int, ...], acc_target: Tensor) -> int | None:
    """Where Acc_T last rises through `MEMORISED_BELOW`, interpolated on the logarithmic axis."""
    below = (acc_target < MEMORISED_BELOW).nonzero()
    if not len(below):
        return None
    last = int(below[-1])
    if last == len(sizes) - 1:
        return None
    share = float((MEMORISED_BELOW - acc_target[last]) / (acc_target[last + 1] - acc_target[last]))
    return round(sizes[last] * math.pow(sizes[last + 1] / sizes[last], share))
