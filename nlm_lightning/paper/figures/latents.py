"""Figures 8 and 13: the machine on an autoencoder's latents, beside one Gaussian through the same decoder."""

from typing import Any

import torch

from nlm_lightning.config.schema import PAPER_AGES
from nlm_lightning.model.evaluation.gaussian_baselines import gaussian_samples
from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import by_age_numbers, draw_by_steps
from nlm_lightning.paper.generation import PICTURES, generate, main_experiment
from nlm_lightning.paper.grading import Grade
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.records import as_bytes
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.landscape import draw_images
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import ORANGE, panels

CHANGES = "256 chains and batch; 1,000 samples; a tenth of each age at ten times the learning rate"


def fashion(scale: Scale) -> Plan:
    return _latent_plan(scale, "paper-ae-fashion", scale.pick(10_000, 1000, 16), against_pixels=False)


def digits(scale: Scale) -> Plan:
    return _latent_plan(scale, "paper-ae-mnist", scale.pick(1000, 1000, 16), against_pixels=True)


def _latent_plan(scale: Scale, preset: str, n: int, against_pixels: bool) -> Plan:
    ages, stops = scale.ages(PAPER_AGES[::3]), scale.generation_steps
    run = scale.run(preset, ages[-1])

    def measure_gaussian(lab: Lab) -> dict[str, Any]:
        codec, real = lab.model(run).codec, lab.data(run).train.values
        samples = gaussian_samples(codec, codec.encode_all(real), n, run.seed)
        return {"grade": lab.grader(run).grade(real, samples, False), "pictures": as_bytes(samples[:PICTURES])}

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        by_age = {age: generate(lab, run, age, n, stops) for age in ages}
        kept = lab.remembered(run, ("gaussian", n), lambda: measure_gaussian(lab))
        gaussian = Grade(*kept["grade"])
        figure, (*curves, pictures) = panels(3, size=(4.8, 3.9))
        draw_by_steps(curves, by_age, n)
        for ax, level in zip(curves, (gaussian.error, gaussian.frechet), strict=True):
            ax.axhline(level, color=ORANGE, ls="--", lw=1.5, label="one Gaussian")
        curves[0].legend(loc="lower left", ncols=2)
        rows = [*(one.pictures[-1] for one in by_age.values()), kept["pictures"] / 255]
        draw_images(pictures, torch.cat(rows), PICTURES, down=[*(f"age {age:,}" for age in ages), "one Gaussian"])
        pictures.set_title(f"Samples after {stops[-1]:,} steps")
        summary, data = by_age_numbers(by_age)
        summary |= {"one_gaussian_error": gaussian.error, "one_gaussian_frechet": gaussian.frechet}
        best = min(by_age.values(), key=lambda one: one.last.error)
        if not against_pixels:
            return Study(figure, summary, data), claims.relaxing(best.grades, gaussian)
        pixels = main_experiment(lab, scale)
        summary["in pixel space"] = pixels.summary()
        return Study(figure, summary, data), claims.latents_beat_pixels(best.last, pixels.last)

    return Plan(CHANGES, [run, *[scale.main_run] * against_pixels], len(ages) * n * stops[-1], make)
