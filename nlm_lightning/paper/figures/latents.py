"""Figures 8 and 13: the machine on an autoencoder's latents, beside one Gaussian through the same decoder."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.analysis.gaussians import gaussian_samples
from nlm_lightning.config.schema import PAPER_AGES, Config
from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import by_age_numbers, draw_by_steps
from nlm_lightning.paper.generation import PICTURES, Generation, generate, main_experiment
from nlm_lightning.paper.grading import Grade
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.records import as_bytes
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.landscape import draw_images
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import ORANGE, panels

CHANGES = "256 chains and batch; 1,000 samples; a tenth of each age at ten times the learning rate"


def fashion(scale: Scale) -> Plan:
    """Figure 8: the machine on the latents of Fashion-MNIST."""
    return _latent_plan(scale, "paper-ae-fashion", scale.pick(paper=10_000, small=1000, toy=16), against_pixels=False)


def digits(scale: Scale) -> Plan:
    """Figure 13: the machine on the latents of MNIST, compared with the one on pixels."""
    return _latent_plan(scale, "paper-ae-mnist", scale.pick(paper=1000, small=1000, toy=16), against_pixels=True)


def _latent_plan(scale: Scale, preset: str, n: int, against_pixels: bool) -> Plan:
    ages = scale.ages(PAPER_AGES[::3])
    stops = scale.generation_steps
    run = scale.run(preset, ages[-1])

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        """Draw the figure, and compare the best age with the pixel machine or with the Gaussian."""
        by_age = {age: generate(lab, run, age, n, stops) for age in ages}
        baseline = lab.remembered(run, ("gaussian", n), lambda: _measure_gaussian(lab, run, n))
        gaussian = Grade(*baseline["grade"])
        study = _study(by_age, n, gaussian, baseline["pictures"] / 255)
        best = min(by_age.values(), key=lambda generation: generation.last.error)
        if not against_pixels:
            return study, claims.relaxing(best.grades, gaussian)
        pixels = main_experiment(lab, scale)
        study.summary["in pixel space"] = pixels.summary()
        return study, claims.latents_beat_pixels(best.last, pixels.last)

    runs = [run, scale.main_run] if against_pixels else [run]
    return Plan(CHANGES, runs, len(ages) * n * stops[-1], make)


def _measure_gaussian(lab: Lab, run: Config, n: int) -> dict[str, Any]:
    codec = lab.model(run).codec
    real = lab.data(run).train.values
    samples = codec.decode(gaussian_samples(codec.encode_all(real), n, run.seed))
    grade = lab.grader(run).grade(real, samples, has_negatives=False)
    return {"grade": grade, "pictures": as_bytes(samples[:PICTURES])}


def _study(by_age: Mapping[int, Generation], n: int, gaussian: Grade, gaussian_pictures: Tensor) -> Study:
    figure, (*curves, pictures) = panels(3, size=(4.8, 3.9))
    draw_by_steps(curves, by_age, n)
    for ax, level in zip(curves, (gaussian.error, gaussian.frechet), strict=True):
        ax.axhline(level, color=ORANGE, ls="--", lw=1.5, label="one Gaussian")
    curves[0].legend(loc="lower left", ncols=2)

    rows = {f"age {age:,}": generation.pictures[-1] for age, generation in by_age.items()}
    rows["one Gaussian"] = gaussian_pictures
    draw_images(pictures, torch.cat(list(rows.values())), PICTURES, down=list(rows))
    steps = by_age[max(by_age)].steps[-1]
    pictures.set_title(f"Samples after {steps:,} steps")

    summary, data = by_age_numbers(by_age)
    summary |= {"one_gaussian_error": gaussian.error, "one_gaussian_frechet": gaussian.frechet}
    return Study(figure, summary, data)
