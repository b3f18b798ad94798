"""Figure 2: a machine trained on chains of k steps from noise is best when sampled the same way."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from matplotlib.axes import Axes

from nlm_lightning.analysis.mixing import Mixing
from nlm_lightning.families.recurrent.chains import chains_of
from nlm_lightning.families.recurrent.studies.mixing import chain_mixing
from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import by_age_numbers, draw_by_steps
from nlm_lightning.paper.generation import Generation, generate
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.charts import label_mixing
from nlm_lightning.plots.landscape import draw_images
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import GREY, panels, shades

CHANGES = (
    "14 × 14 images; 64 chains, a batch of 256 and 256 samples; a tenth of each age at ten times the learning rate; "
    "mixing on 64 chains for 40,000 steps"
)


def out_of_equilibrium(scale: Scale) -> Plan:
    """Figure 2: sample quality along the chains, and the chains' autocorrelation, at five ages."""
    ages = scale.ages((581, 1679, 4852, 8248, 14_021))
    filmed_ages = (scale.age(1679), ages[-1])
    n = scale.samples(10_000)
    stops = scale.generation_steps
    run = scale.run("paper-rdm", ages[-1], {"train.chains": scale.pick(paper=1000, small=64, toy=8, thin=64)})
    mixing_chains = scale.pick(paper=10_000, small=64, toy=4, thin=128)
    mixing_steps = scale.pick(paper=100_000, small=40_000, toy=40)
    transient = scale.steps(10_000)

    def mixing(lab: Lab, age: int) -> Mixing:
        def measure() -> dict[str, Any]:
            sampler = chains_of(lab.model(run, age).sampler)
            return asdict(chain_mixing(sampler, mixing_chains, mixing_steps, transient))

        return Mixing(**lab.remembered(run, ("rho", age, mixing_chains, mixing_steps, transient), measure))

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        """Draw the grades, the autocorrelations and two films, and judge the oldest machine."""
        by_age = {age: generate(lab, run, age, n, stops, film=age in filmed_ages) for age in ages}
        curves = {age: mixing(lab, age) for age in ages}

        figure, (*grade_axes, mixing_ax, younger_ax, older_ax) = panels(6, columns=2, size=(6.2, 3.7))
        _draw_grades(grade_axes, by_age, n, run.train.steps)
        _draw_mixing(mixing_ax, curves)
        for ax, age in zip((younger_ax, older_ax), filmed_ages, strict=True):
            _draw_film(ax, by_age[age], age)

        oldest = dict(zip(stops, by_age[ages[-1]].grades, strict=True))
        times = [curve.time_within for curve in curves.values()][:4]
        return Study(figure, *_numbers(by_age, curves)), claims.out_of_equilibrium(oldest, run.train.steps, times)

    chain_steps = len(ages) * (n * stops[-1] + mixing_chains * (mixing_steps + transient))
    return Plan(CHANGES, [run], chain_steps, make, "64 chains in training; 1,000 samples; mixing on 128 chains")


def _draw_grades(axes: Sequence[Axes], by_age: Mapping[int, Generation], n: int, k: int) -> None:
    draw_by_steps(axes, by_age, n)
    for ax in axes:
        ax.axvline(k, color=GREY, ls="--", lw=1, label=f"k = {k}")
    axes[0].legend()


def _draw_mixing(ax: Axes, curves: Mapping[int, Mixing]) -> None:
    for colour, (age, curve) in zip(shades(len(curves)), curves.items(), strict=True):
        label = f"age {age:,}: $t_R$ = {curve.time_within:,.0f}"
        ax.plot(curve.lags, curve.rho_within, color=colour, label=label)
    label_mixing(ax)


def _draw_film(ax: Axes, generation: Generation, age: int) -> None:
    """Draw five chains, a row each, at every second stop after the first quarter."""
    stops = slice(len(generation.steps) // 4, None, 2)
    images = generation.pictures[stops, :5].transpose(0, 1)
    labels = [f"{steps:,}" for steps in generation.steps[stops]]
    draw_images(ax, images.flatten(0, 1), images.shape[1], labels)
    ax.set(title=f"Five chains at age {age:,}", xlabel="generation steps $t_G$")


def _numbers(by_age: Mapping[int, Generation], curves: Mapping[int, Mixing]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The study's summary and its data."""
    summary, data = by_age_numbers(by_age)
    for age, curve in curves.items():
        summary[f"age {age}"] |= {"paper_t_R": curve.time_within, "mixing_time": curve.describe()}
    data["mixing"] = {age: asdict(curve) for age, curve in curves.items()}
    return summary, data
