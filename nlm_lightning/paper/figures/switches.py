"""Not figures of the paper: its runs again with one thing changed, to find out why a claim does not hold."""

from collections.abc import Mapping, Sequence
from typing import Any

from nlm_lightning.config.schema import Config
from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import draw_grades, draw_last_samples, label_grades
from nlm_lightning.paper.generation import QUICK_STEPS, Generation, generate
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import panels

AGES = (988, 1679, 2854)
# Where the paper's text and its code differ, and then two ways to quieten the noise of a single chain.
SWITCHES: dict[str, dict[str, Any]] = {
    "as in the figure": {},
    "gradient descent": {"train.optimizer": "sgd"},
    "a warm-up": {"train.warmup_steps": 150},
    "the stale field": {"dynamics.stale_field": True},
    "self-couplings": {"network.self_couplings": True},
    "averaged weights": {"train.average": 0.005},
    "a fifth of the rate": {"train.learning_rate": 1e-4},
}


def one_sample(scale: Scale) -> Plan:
    return _single_chain(scale, "paper-one-sample", list(SWITCHES))


def time_average(scale: Scale) -> Plan:
    names = ["as in the figure", "gradient descent", "averaged weights", "a fifth of the rate"]
    return _single_chain(scale, "paper-one-chain", names)


def _single_chain(scale: Scale, preset: str, names: list[str]) -> Plan:
    ages, tried = scale.ages(AGES, hurried=False), scale.pick(names, names, names[:2])
    return _compared(scale, {name: scale.run(preset, ages[-1], SWITCHES[name], hurried=False) for name in tried}, ages)


def _compared(scale: Scale, runs: Mapping[str, Config], ages: Sequence[int]) -> Plan:
    n, steps = scale.samples(1000), scale.pick(QUICK_STEPS, QUICK_STEPS, 5)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        figure, (*curves, pictures) = panels(4, columns=2, size=(6.2, 3.9))
        summary, data = {}, {}
        rows: dict[str, Generation] = {}
        for name, run in runs.items():
            by_age = {age: generate(lab, run, age, n, [steps], quick=True) for age in ages}
            look = {} if rows else {"color": "black"}  # The first run is the figure's own.
            draw_grades(curves, ages, [one.last for one in by_age.values()], label=name, **look)
            age, best = min(by_age.items(), key=lambda pair: pair[1].last.frechet)
            rows[f"{name}, age {age:,}"], summary[name] = best, {"best_age": age, **best.last._asdict()}
            data[name] = {age: one.last._asdict() for age, one in by_age.items()}
        label_grades(curves, n, xlabel="age")
        curves[0].legend(ncols=2)
        draw_last_samples(pictures, rows)
        return Study(figure, summary, data), {}

    return Plan("14 × 14 images; 256 samples", list(runs.values()), len(runs) * len(ages) * n * steps, make)
