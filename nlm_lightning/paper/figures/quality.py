"""Figures 5 and 12: how sample quality depends on age, and on the number of classes."""

from functools import partial
from typing import Any

from nlm_lightning.config.schema import PAPER_AGES, Config
from nlm_lightning.model.evaluation.samples import score
from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import AAI_RANGE, draw_grades, draw_last_samples, label_grades
from nlm_lightning.paper.generation import QUICK_STEPS, generate, quickened
from nlm_lightning.paper.grading import upright
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.scales import SHRUNK, WHOLE, Scale
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import panels

# The paper does not say which digits. With these, three classes is its main experiment.
DIGITS = (1, 3, 6, 0, 2, 4, 5, 7, 8, 9)


def _ages_and_runs(scale: Scale) -> tuple[list[int], list[Config]]:
    ages = scale.ages(scale.pick(PAPER_AGES, PAPER_AGES[::2], PAPER_AGES[-2:]))
    return ages, [scale.run("paper", ages[-1]), scale.run("paper", ages[-1], {"data.size": scale.pick(500, 500, 20)})]


def best_age(scale: Scale) -> Plan:
    ages, runs = _ages_and_runs(scale)
    n, steps = scale.samples(500), scale.pick(24_939, 24_939, 17, thin=QUICK_STEPS)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        figure, axes = panels(5, columns=3, size=(4.4, 4.4))
        summary, data, sides = {}, {}, []
        for run, pictures in zip(runs, axes[3:], strict=True):
            results = {f"age {age:,}": generate(lab, run, age, n, [steps], quick=scale.name == "thin") for age in ages}
            grades, title = [one.last for one in results.values()], f"{run.data.size:,} images"
            draw_grades(axes[:3], ages, grades, label=title)
            draw_last_samples(pictures, results)
            pictures.set_title(title)
            by_aai, by_frechet = (grades.index(claims.best(grades, name)) for name in ("error", "frechet"))
            summary[title] = {"best_age": ages[by_aai], "best_error": grades[by_aai].error}
            summary[title] |= {"best_age_by_frechet": ages[by_frechet], "best_frechet": grades[by_frechet].frechet}
            data[title] = {name: one.numbers()[0] for name, one in results.items()}
            sides.append(grades)
        label_grades(axes[:3], n, xscale="log", xlabel="age")
        axes[0].legend()
        return Study(figure, summary, data), claims.best_age(*sides)

    thinned = f"samples after {QUICK_STEPS} BAOAB steps"
    return Plan(f"{SHRUNK}; every second age", runs, 2 * len(ages) * n * steps, make, thinned)


def ageing(scale: Scale) -> Plan:
    """Not a figure of the paper: whether the smaller set's curve is owed to copying, the sampler or the classes."""
    ages, (_, run) = _ages_and_runs(scale)
    n, quick_steps, euler_steps = scale.samples(500), scale.pick(QUICK_STEPS, QUICK_STEPS, 5), scale.steps(24_939)

    def measure(lab: Lab, age: int) -> dict[str, Any]:
        model, split, judge = quickened(lab.model(run, age)), lab.data(run), lab.grader(run).judge
        samples, _ = model.draw(range(n), quick_steps, run.seed)
        found = judge.classes(judge.features(upright(samples))).bincount(minlength=len(split.train.class_shares()))
        sides = {"training images": split.train, "held-out images": split.held_out}
        return {
            "errors": {name: score(model.codec, side.values, samples).error for name, side in sides.items()},
            "shares": dict(zip(split.train.class_shares(), (found / n).tolist(), strict=True)),
        }

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        by_age = [lab.remembered(run, ("ageing", age, n, quick_steps), partial(measure, lab, age)) for age in ages]
        by_euler = {age: generate(lab, run, age, n, [euler_steps]) for age in ages[-4:]}
        figure, (errors, shares, pictures) = panels(3, size=(4.6, 3.7))
        for ax, part, label in ((errors, "errors", "BAOAB, against {}"), (shares, "shares", "{}")):
            for name in by_age[0][part]:
                ax.plot(ages, [one[part][name] for one in by_age], "o-", label=label.format(name))
        draw_grades([errors], list(by_euler), [one.last for one in by_euler.values()], label="Euler, against training")
        errors.set(ylabel=f"AAI error (n = {n:,})", ylim=AAI_RANGE)
        shares.set(ylabel="each class's share of the samples", ylim=(0, 1))
        for ax in (errors, shares):
            ax.set(xscale="log", xlabel="age")
            ax.legend()
        draw_last_samples(pictures, {f"age {age:,}": one for age, one in by_euler.items()})
        summary = {f"age {age:,}": one["errors"] | one["shares"] for age, one in zip(ages, by_age, strict=True)}
        summary |= {f"age {age:,}, Euler": one.last._asdict() for age, one in by_euler.items()}
        return Study(figure, summary), {}

    return Plan(f"{SHRUNK}; every second age", [run], n * (len(ages) * quick_steps + 4 * euler_steps), make)


def more_classes(scale: Scale) -> Plan:
    # No single digit has 10,000 images.
    counts = scale.pick(tuple(range(2, 11)), (2, 3, 5, 7, 10), (2, 10))
    runs = [scale.whole_run(5000, {"data.classes": list(DIGITS[:count])}) for count in counts]
    n, steps = scale.samples(1000), scale.pick(24_939, 1250, 10, thin=QUICK_STEPS)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        results = {
            f"{count} classes": generate(lab, run, run.train.updates, n, [steps], quick=scale.name == "thin")
            for count, run in zip(counts, runs, strict=True)
        }
        figure, (*curves, pictures) = panels(4, columns=2, size=(5.4, 4.0))
        draw_grades(curves, counts, grades := [one.last for one in results.values()])
        label_grades(curves, n, xlabel="number of classes", xticks=counts)
        draw_last_samples(pictures, results)
        return Study(figure, {name: one.last._asdict() for name, one in results.items()}), claims.more_classes(grades)

    changes = f"{WHOLE}; five numbers of classes; 256 samples, after 1,250 BAOAB steps"
    return Plan(changes, runs, len(runs) * n * steps, make, f"samples after {QUICK_STEPS} BAOAB steps")
