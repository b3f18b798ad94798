"""Figures 8 and 13: the machine on an autoencoder's latents, beside one Gaussian through the same decoder."""

import torch

from nlm_lightning.config.schema import PAPER_AGES
from nlm_lightning.model.evaluation.gaussian_baselines import gaussian_samples
from nlm_lightning.model.evaluation.samples import score
from nlm_lightning.model.studies.study import Study
from nlm_lightning.paper.drawing import by_age_numbers, draw_aai_by_steps
from nlm_lightning.paper.generation import PICTURES, generate
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.landscape import draw_images
from nlm_lightning.plots.style import ORANGE, panels

CHANGES = "256 chains and batch; 1,000 samples; a tenth of each age at ten times the learning rate"


def fashion(scale: Scale) -> Plan:
    return _latent_plan(scale, "paper-ae-fashion", scale.pick(10_000, 1000, 16))


def digits(scale: Scale) -> Plan:
    return _latent_plan(scale, "paper-ae-mnist", scale.pick(1000, 1000, 16))


def _latent_plan(scale: Scale, preset: str, n: int) -> Plan:
    ages, stops = scale.ages(PAPER_AGES[::3]), scale.generation_steps
    run = scale.run(preset, ages[-1])

    def make(lab: Lab) -> Study:
        by_age = {age: generate(lab, run, age, n, stops) for age in ages}
        codec, real = lab.model(run).codec, lab.data(run).train.values
        gaussian = gaussian_samples(codec, codec.encode_all(real), n, run.seed)
        reference = score(codec, real, gaussian).error
        figure, (curves, pictures) = panels(2, size=(6.2, 4.3))
        draw_aai_by_steps(curves, by_age, n)
        curves.axhline(reference, color=ORANGE, ls="--", lw=1.5, label="one Gaussian")
        curves.legend(loc="lower left", ncols=2)
        rows = [*(one.pictures[-1] for one in by_age.values()), gaussian[:PICTURES]]
        draw_images(pictures, torch.cat(rows), PICTURES, down=[*(f"age {age:,}" for age in ages), "one Gaussian"])
        pictures.set_title(f"Samples after {stops[-1]:,} steps")
        summary, data = by_age_numbers(by_age)
        return Study(figure, {**summary, "one_gaussian_error": reference}, data)

    return Plan(CHANGES, [run], len(ages) * n * stops[-1], make)
