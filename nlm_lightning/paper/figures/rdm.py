"""Figure 2: a machine trained on chains of k steps from noise is best when sampled the same way."""

from dataclasses import asdict

from nlm_lightning.analysis.mixing import Mixing
from nlm_lightning.model.studies.mixing import model_mixing
from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import by_age_numbers, draw_by_steps
from nlm_lightning.paper.generation import generate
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
    ages, n, stops = scale.ages((581, 1679, 4852, 8248, 14_021)), scale.samples(10_000), scale.generation_steps
    run = scale.run("paper-rdm", ages[-1], {"train.chains": scale.pick(1000, 64, 8, thin=64)})
    mixing_setup = (scale.pick(10_000, 64, 4, thin=128), scale.pick(100_000, 40_000, 40), scale.steps(10_000))

    filmed = (scale.age(1679), ages[-1])

    def mixing(lab: Lab, age: int) -> Mixing:
        what = ("rho", age, *mixing_setup)
        return Mixing(**lab.remembered(run, what, lambda: asdict(model_mixing(lab.model(run, age), *mixing_setup))))

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        by_age = {age: generate(lab, run, age, n, stops, film=age in filmed) for age in ages}
        curves = {age: mixing(lab, age) for age in ages}
        figure, (*grades, memory, younger, older) = panels(6, columns=2, size=(6.2, 3.7))
        draw_by_steps(grades, by_age, n)
        for ax in grades:
            ax.axvline(run.train.steps, color=GREY, ls="--", lw=1, label=f"k = {run.train.steps}")
        grades[0].legend()
        for colour, (age, curve) in zip(shades(len(ages)), curves.items(), strict=True):
            label = f"age {age:,}: $t_R$ = {curve.time_within:,.0f}"
            memory.plot(curve.lags, curve.rho_within, color=colour, label=label)
        label_mixing(memory)
        for ax, age in zip((younger, older), filmed, strict=True):
            shown = slice(len(stops) // 4, None, 2)
            images = by_age[age].pictures[shown, :5].transpose(0, 1)
            draw_images(ax, images.flatten(0, 1), images.shape[1], [f"{steps:,}" for steps in stops[shown]])
            ax.set(title=f"Five chains at age {age:,}", xlabel="generation steps $t_G$")
        summary, data = by_age_numbers(by_age)
        for age, curve in curves.items():
            summary[f"age {age}"] |= {"paper_t_R": curve.time_within, "mixing_time": curve.describe()}
        data["mixing"] = {age: asdict(curve) for age, curve in curves.items()}
        oldest = dict(zip(stops, by_age[ages[-1]].grades, strict=True))
        times = [curve.time_within for curve in curves.values()][:4]
        return Study(figure, summary, data), claims.out_of_equilibrium(oldest, run.train.steps, times)

    work = len(ages) * (n * stops[-1] + mixing_setup[0] * sum(mixing_setup[1:]))
    return Plan(CHANGES, [run], work, make, "64 chains in training; 1,000 samples; mixing on 128 chains")
