"""The measurement behind most figures: grades and pictures along chains that start from noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.config.schema import Config
from nlm_lightning.model.model import Model
from nlm_lightning.paper.grading import Grade
from nlm_lightning.paper.lab import Lab
from nlm_lightning.paper.records import as_bytes
from nlm_lightning.paper.scales import Scale

PICTURES = 10
QUICK_STEPS = 500


class Generation(NamedTuple):
    """A grade for each number of steps, and a few samples at the last, or at each."""

    steps: list[int]
    grades: list[Grade]
    pictures: Tensor

    @property
    def last(self) -> Grade:
        return self.grades[-1]

    @property
    def errors(self) -> list[float]:
        return [one.error for one in self.grades]

    def summary(self) -> dict[str, float]:
        best = min(self.errors)
        found = {"best_error": best, "best_steps": self.steps[self.errors.index(best)], "last_error": self.last.error}
        return found | {f"last_{name}": getattr(self.last, name) for name in ("frechet", "precision", "negatives")}

    def numbers(self) -> list[dict[str, float]]:
        return [{"steps": steps, **one._asdict()} for steps, one in zip(self.steps, self.grades, strict=True)]


def quickened(model: Model) -> Model:
    """With BAOAB. Its step is 30 times Euler's, and with this friction it gets as far in a fiftieth of the steps."""
    dynamics = replace(model.dynamics, integrator="baoab", dt=0.3, friction=0.15, stale_field=False)
    return replace(model, dynamics=dynamics)


def generate(
    lab: Lab, config: Config, age: int, n: int, stops: Sequence[int], *, film: bool = False, quick: bool = False
) -> Generation:
    """`film` keeps pictures at every stop. `quick` takes BAOAB steps, which say nothing of the paper's t_G."""

    def measure() -> dict[str, Any]:
        model, real, grader = lab.model(config, age), lab.data(config).train.values, lab.grader(config)
        if quick:
            model = quickened(model)
        grades, pictures = [], []
        with progress.task(f"Generating at age {age:,}", max(n, PICTURES) * stops[-1]) as task:
            for chains in model.evolve(range(max(n, PICTURES)), stops, config.seed, tick=task.advance):
                samples = model.decode(chains.x)
                grades.append(grader.grade(real, samples[:n], model.codec.kind == "pixels")._asdict())
                pictures.append(as_bytes(samples[:PICTURES]))
        return {"grades": grades, "pictures": torch.stack(pictures if film else pictures[-1:])}

    kept = lab.remembered(config, ("generation", age, n, tuple(stops), film, quick), measure)
    return Generation(list(stops), [Grade(**one) for one in kept["grades"]], kept["pictures"] / 255)


def main_experiment(lab: Lab, scale: Scale) -> Generation:
    """The pixel machine at age 4,852, which other protocols are compared with."""
    return generate(lab, scale.main_run, scale.main_run.train.updates, scale.samples(1000), scale.generation_steps)
