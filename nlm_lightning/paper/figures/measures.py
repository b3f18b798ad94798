"""Not a figure of the paper: whether the measures order samples as the eye does."""

from typing import Any

import torch
from torch import Tensor

from nlm_lightning.config.schema import Config
from nlm_lightning.paper import claims
from nlm_lightning.paper.generation import PICTURES, QUICK_STEPS, generate
from nlm_lightning.paper.grading import Grade
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.records import as_bytes
from nlm_lightning.paper.scales import SHRUNK, Scale
from nlm_lightning.plots.landscape import draw_images
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import panels

AGES = (4852, 1679, 988, 581, 342, 201)


def ordering(scale: Scale) -> Plan:
    """Rows of real digits and of samples from ever younger machines, each with its metrics."""
    run = scale.main_run
    ages = scale.ages(AGES)[::-1]
    n = scale.samples(1000)
    steps = scale.pick(paper=QUICK_STEPS, small=QUICK_STEPS, toy=5)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        real = lab.remembered(run, ("real", n), lambda: _measure_real_rows(lab, run, n))
        rows = {name: (Grade(*grade), pictures / 255) for name, (grade, pictures) in real.items()}
        for age in ages:
            generation = generate(lab, run, age, n, [steps], quick=True)
            rows[f"age {age:,}"] = generation.last, generation.pictures[-1]
        return _study(rows), {}

    return Plan(SHRUNK, [run], len(ages) * n * steps, make)


def _measure_real_rows(lab: Lab, run: Config, n: int) -> dict[str, Any]:
    """The grade and a few pictures of held-out images, as they are and with thermal noise."""
    split = lab.data(run)
    codec = lab.model(run).codec
    images = split.held_out.values[:n]
    noise = torch.randn(len(images), codec.size, generator=torch.Generator().manual_seed(0))
    rows = {"held out": images, "the same at T = 1": codec.decode(codec.encode(images) + noise)}
    grader = lab.grader(run)
    return {name: [grader.grade(split.train.values, row), as_bytes(row[:PICTURES])] for name, row in rows.items()}


def _study(rows: dict[str, tuple[Grade, Tensor]]) -> Study:
    grades = {name: grade for name, (grade, _) in rows.items()}
    images = torch.cat([pictures for _, pictures in rows.values()])
    labels = [f"{name}\nAAI {grade.error:.3f}, Fréchet {grade.frechet:.1f}%" for name, grade in grades.items()]
    figure, (ax,) = panels(1, size=(9.5, 5.6))
    figure.set_layout_engine("compressed")  # The usual engine cuts the labels off.
    draw_images(ax, images, PICTURES, down=labels)
    return Study(figure, {name: grade._asdict() for name, grade in grades.items()})
