"""Not figures of the paper: its runs again with one thing changed, to find out why a claim does not hold."""

from collections.abc import Mapping
from typing import Any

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
    """The run of figure 14, with each of the switches."""
    return _single_chain(scale, "paper-one-sample", list(SWITCHES))


def time_average(scale: Scale) -> Plan:
    """The run of figure 15, with the switches that apply to it."""
    names = ["as in the figure", "gradient descent", "averaged weights", "a fifth of the rate"]
    return _single_chain(scale, "paper-one-chain", names)


def _single_chain(scale: Scale, preset: str, names: list[str]) -> Plan:
    ages = scale.ages(AGES, hurried=False)
    tried = scale.pick(paper=names, small=names, toy=names[:2])
    runs = {name: scale.run(preset, ages[-1], SWITCHES[name], hurried=False) for name in tried}
    n = scale.samples(1000)
    steps = scale.pick(paper=QUICK_STEPS, small=QUICK_STEPS, toy=5)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        by_switch = {}
        for name, run in runs.items():
            by_switch[name] = {age: generate(lab, run, age, n, [steps], quick=True) for age in ages}
        return _study(by_switch, n), {}

    return Plan("14 × 14 images; 256 samples", list(runs.values()), len(runs) * len(ages) * n * steps, make)


def _study(by_switch: Mapping[str, Mapping[int, Generation]], n: int) -> Study:
    """Draw each switch's grades by age, and its samples at its best age."""
    figure, (*curves, pictures) = panels(4, columns=2, size=(6.2, 3.9))
    summary = {}
    data = {}
    best_samples = {}
    for index, (name, by_age) in enumerate(by_switch.items()):
        grades = {age: generation.last for age, generation in by_age.items()}
        look = {"color": "black"} if index == 0 else {}  # The first run is the figure's own.
        draw_grades(curves, list(grades), list(grades.values()), label=name, **look)
        best_age = min(grades, key=lambda age: grades[age].frechet)
        best_samples[f"{name}, age {best_age:,}"] = by_age[best_age]
        summary[name] = {"best_age": best_age, **grades[best_age]._asdict()}
        data[name] = {age: grade._asdict() for age, grade in grades.items()}
    label_grades(curves, n, xlabel="age")
    curves[0].legend(ncols=2)
    draw_last_samples(pictures, best_samples)
    return Study(figure, summary, data)
