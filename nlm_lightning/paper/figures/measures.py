"""Not a figure of the paper: whether the measures order samples as the eye does."""

from typing import Any

import torch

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
    run, ages, n, steps = (
        scale.main_run,
        scale.ages(AGES)[::-1],
        scale.samples(1000),
        scale.pick(QUICK_STEPS, QUICK_STEPS, 5),
    )

    def real_rows(lab: Lab) -> dict[str, Any]:
        split, codec = lab.data(run), lab.model(run).codec
        images = split.held_out.values[:n]
        noise = torch.randn(len(images), codec.size, generator=torch.Generator().manual_seed(0))
        rows = {"held out": images, "the same at T = 1": codec.decode(codec.encode(images) + noise)}
        grader = lab.grader(run)
        return {name: [grader.grade(split.train.values, row), as_bytes(row[:PICTURES])] for name, row in rows.items()}

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        real = lab.remembered(run, ("real", n), lambda: real_rows(lab))
        rows = {name: (Grade(*grade), pictures / 255) for name, (grade, pictures) in real.items()}
        for age in ages:
            found = generate(lab, run, age, n, [steps], quick=True)
            rows[f"age {age:,}"] = found.last, found.pictures[-1]
        figure, (ax,) = panels(1, size=(9.5, 5.6))
        figure.set_layout_engine("compressed")  # The usual engine cuts the labels off.
        labels = [f"{name}\nAAI {one.error:.3f}, Fréchet {one.frechet:.1f}%" for name, (one, _) in rows.items()]
        draw_images(ax, torch.cat([pictures for _, pictures in rows.values()]), PICTURES, down=labels)
        return Study(figure, {name: one._asdict() for name, (one, _) in rows.items()}), {}

    return Plan(SHRUNK, [run], len(ages) * n * steps, make)
