"""Figures 14 and 15: learning from a single chain."""

from collections.abc import Mapping

from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import by_age_numbers, draw_by_steps, draw_last_samples
from nlm_lightning.paper.generation import Generation, generate, main_experiment
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import panels

AGES = (342, 988, 1679, 2854, 14_021)
CHANGES = "14 × 14 images; 256 samples"


def one_sample(scale: Scale) -> Plan:
    """Figure 14: sample quality by age, with one image and one chain in each update."""
    ages = scale.ages(AGES, hurried=False)
    n = scale.samples(1000)
    stops = scale.generation_steps
    run = scale.run("paper-one-sample", ages[-1], hurried=False)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        by_age = {age: generate(lab, run, age, n, stops) for age in ages}
        return _study(by_age, n), claims.one_sample([generation.last for generation in by_age.values()])

    return Plan(CHANGES, [run], len(ages) * n * stops[-1], make)


def time_average(scale: Scale) -> Plan:
    """Figure 15: sample quality by age, when the model phase is one chain's average over time."""
    ages = scale.ages(AGES, hurried=False)
    n = scale.samples(1000)
    stops = scale.generation_steps
    run = scale.run("paper-one-chain", ages[-1], hurried=False)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        by_age = {age: generate(lab, run, age, n, stops) for age in ages}
        many_chains = main_experiment(lab, scale)
        study = _study(by_age, n)
        study.summary["with many chains"] = many_chains.summary()
        return study, claims.one_chain([generation.last for generation in by_age.values()], many_chains.last)

    return Plan(CHANGES, [run, scale.main_run], (len(ages) + 1) * n * stops[-1], make)


def _study(by_age: Mapping[int, Generation], n: int) -> Study:
    figure, (*curves, pictures) = panels(4, columns=2, size=(5.8, 3.7))
    draw_by_steps(curves, by_age, n)
    curves[0].legend(loc="lower left")
    draw_last_samples(pictures, {f"age {age:,}": generation for age, generation in by_age.items()})
    return Study(figure, *by_age_numbers(by_age))
