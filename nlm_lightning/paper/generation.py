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
        return [grade.error for grade in self.grades]

    def summary(self) -> dict[str, float]:
        """The lowest AAI error and when it was reached, and the metrics at the last step."""
        best_error = min(self.errors)
        return {
            "best_error": best_error,
            "best_steps": self.steps[self.errors.index(best_error)],
            "last_error": self.last.error,
            "last_frechet": self.last.frechet,
            "last_precision": self.last.precision,
            "last_negatives": self.last.negatives,
        }

    def numbers(self) -> list[dict[str, float]]:
        """A row of metrics for each number of steps."""
        return [{"steps": steps, **grade._asdict()} for steps, grade in zip(self.steps, self.grades, strict=True)]


def quickened(model: Model) -> Model:
    """The model with BAOAB, whose step is 30 times Euler's. With this friction it needs a fiftieth of the steps."""
    dynamics = replace(model.dynamics, integrator="baoab", dt=0.3, friction=0.15, stale_field=False)
    return replace(model, dynamics=dynamics)


def generate(
    lab: Lab, config: Config, age: int, n: int, stops: Sequence[int], *, film: bool = False, quick: bool = False
) -> Generation:
    """Run `n` chains from noise on the machine at `age`, and grade them after each number of steps in `stops`.

    `film` keeps pictures at every stop. `quick` takes BAOAB steps, which say nothing of the paper's t_G.
    """

    def measure() -> dict[str, Any]:
        """The grade at each stop, and the pictures that are kept."""
        model = lab.model(config, age)
        real = lab.data(config).train.values
        grader = lab.grader(config)
        if quick:
            model = quickened(model)
        has_negatives = model.codec.kind == "pixels"
        grades = []
        pictures = []
        with progress.task(f"Generating at age {age:,}", max(n, PICTURES) * stops[-1]) as task:
            for chains in model.evolve(range(max(n, PICTURES)), stops, config.seed, tick=task.advance):
                samples = model.decode(chains.x)
                grades.append(grader.grade(real, samples[:n], has_negatives)._asdict())
                pictures.append(as_bytes(samples[:PICTURES]))
        return {"grades": grades, "pictures": torch.stack(pictures if film else pictures[-1:])}

    result = lab.remembered(config, ("generation", age, n, tuple(stops), film, quick), measure)
    return Generation(list(stops), [Grade(**grade) for grade in result["grades"]], result["pictures"] / 255)


def main_experiment(lab: Lab, scale: Scale) -> Generation:
    """The pixel machine at age 4,852, which other protocols are compared with."""
    run = scale.main_run
    return generate(lab, run, run.train.updates, scale.samples(1000), scale.generation_steps)
