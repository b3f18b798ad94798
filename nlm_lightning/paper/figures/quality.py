"""Figures 5 and 12: how sample quality depends on age, and on the number of classes."""

from functools import partial
from typing import Any

from nlm_lightning.config.schema import PAPER_AGES, Config
from nlm_lightning.evaluation.samples import score
from nlm_lightning.paper import claims
from nlm_lightning.paper.drawing import AAI_RANGE, draw_grades, draw_last_samples, label_grades
from nlm_lightning.paper.generation import QUICK_STEPS, Generation, generate, quickened
from nlm_lightning.paper.grading import Grade, upright
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.scales import SHRUNK, WHOLE, Scale
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import panels

# The paper does not say which digits. With these, three classes is its main experiment.
DIGITS = (1, 3, 6, 0, 2, 4, 5, 7, 8, 9)


def _ages_and_runs(scale: Scale) -> tuple[list[int], list[Config]]:
    """The ages of figure 5, and its runs on a large training set and a small one."""
    ages = scale.ages(scale.pick(paper=PAPER_AGES, small=PAPER_AGES[::2], toy=PAPER_AGES[-2:]))
    large = scale.run("paper", ages[-1])
    small = scale.run("paper", ages[-1], {"data.size": scale.pick(paper=500, small=500, toy=20)})
    return ages, [large, small]


def best_age(scale: Scale) -> Plan:
    """Figure 5: sample quality by age, for a large training set and a small one."""
    ages, runs = _ages_and_runs(scale)
    n = scale.samples(500)
    steps = scale.pick(paper=24_939, small=24_939, toy=17, thin=QUICK_STEPS)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        """Draw both runs' grades in shared panels, and each run's samples in its own."""
        figure, axes = panels(5, columns=3, size=(4.4, 4.4))
        curves = axes[:3]
        summary = {}
        data = {}
        grades_by_run = []
        for run, pictures in zip(runs, axes[3:], strict=True):
            title = f"{run.data.size:,} images"
            by_age = {f"age {age:,}": generate(lab, run, age, n, [steps], quick=scale.name == "thin") for age in ages}
            grades = [generation.last for generation in by_age.values()]
            draw_grades(curves, ages, grades, label=title)
            draw_last_samples(pictures, by_age)
            pictures.set_title(title)
            summary[title] = _best_ages(ages, grades)
            data[title] = {name: generation.numbers()[0] for name, generation in by_age.items()}
            grades_by_run.append(grades)
        label_grades(curves, n, xscale="log", xlabel="age")
        curves[0].legend()
        return Study(figure, summary, data), claims.best_age(*grades_by_run)

    thinned = f"samples after {QUICK_STEPS} BAOAB steps"
    return Plan(f"{SHRUNK}; every second age", runs, 2 * len(ages) * n * steps, make, thinned)


def _best_ages(ages: list[int], grades: list[Grade]) -> dict[str, float]:
    by_error = claims.best(grades, "error")
    by_frechet = claims.best(grades, "frechet")
    return {
        "best_age": ages[grades.index(by_error)],
        "best_error": by_error.error,
        "best_age_by_frechet": ages[grades.index(by_frechet)],
        "best_frechet": by_frechet.frechet,
    }


def ageing(scale: Scale) -> Plan:
    """Not a figure of the paper: whether the smaller set's curve is owed to copying, the sampler or the classes."""
    ages, (_, run) = _ages_and_runs(scale)
    n = scale.samples(500)
    quick_steps = scale.pick(paper=QUICK_STEPS, small=QUICK_STEPS, toy=5)
    euler_steps = scale.steps(24_939)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        by_baoab = {}
        for age in ages:
            measure = partial(_measure_ageing, lab, run, age, n, quick_steps)
            by_baoab[age] = lab.remembered(run, ("ageing", age, n, quick_steps), measure)
        by_euler = {age: generate(lab, run, age, n, [euler_steps]) for age in ages[-4:]}
        return _ageing_study(by_baoab, by_euler, n), {}

    return Plan(f"{SHRUNK}; every second age", [run], n * (len(ages) * quick_steps + 4 * euler_steps), make)


def _measure_ageing(lab: Lab, run: Config, age: int, n: int, quick_steps: int) -> dict[str, Any]:
    """The samples' AAI errors against training and held-out images, and each class's share of the samples."""
    model = quickened(lab.model(run, age))
    split = lab.data(run)
    judge = lab.grader(run).judge
    samples, _ = model.draw(range(n), quick_steps, run.seed)
    classes = split.train.class_shares()
    counts = judge.classes(judge.features(upright(samples))).bincount(minlength=len(classes))
    sides = {"training images": split.train, "held-out images": split.held_out}
    return {
        "errors": {name: score(model.codec, side.values, samples).error for name, side in sides.items()},
        "shares": dict(zip(classes, (counts / n).tolist(), strict=True)),
    }


def _ageing_study(by_baoab: dict[int, dict[str, Any]], by_euler: dict[int, Generation], n: int) -> Study:
    ages = list(by_baoab)
    results = list(by_baoab.values())
    figure, (errors, shares, pictures) = panels(3, size=(4.6, 3.7))
    for side in results[0]["errors"]:
        errors.plot(ages, [result["errors"][side] for result in results], "o-", label=f"BAOAB, against {side}")
    euler_grades = [generation.last for generation in by_euler.values()]
    draw_grades([errors], list(by_euler), euler_grades, label="Euler, against training")
    errors.set(ylabel=f"AAI error (n = {n:,})", ylim=AAI_RANGE)
    for name in results[0]["shares"]:
        shares.plot(ages, [result["shares"][name] for result in results], "o-", label=name)
    shares.set(ylabel="each class's share of the samples", ylim=(0, 1))
    for ax in (errors, shares):
        ax.set(xscale="log", xlabel="age")
        ax.legend()
    draw_last_samples(pictures, {f"age {age:,}": generation for age, generation in by_euler.items()})

    summary = {f"age {age:,}": result["errors"] | result["shares"] for age, result in by_baoab.items()}
    summary |= {f"age {age:,}, Euler": generation.last._asdict() for age, generation in by_euler.items()}
    return Study(figure, summary)


def more_classes(scale: Scale) -> Plan:
    """Figure 12: sample quality by the number of classes in the training set."""
    # The counts start at two, because no single digit has 10,000 images.
    counts = scale.pick(paper=tuple(range(2, 11)), small=(2, 3, 5, 7, 10), toy=(2, 10))
    runs = [scale.whole_run(5000, {"data.classes": list(DIGITS[:count])}) for count in counts]
    n = scale.samples(1000)
    steps = scale.pick(paper=24_939, small=1250, toy=10, thin=QUICK_STEPS)

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        """Draw each run's grades and samples."""
        by_count = {
            f"{count} classes": generate(lab, run, run.train.updates, n, [steps], quick=scale.name == "thin")
            for count, run in zip(counts, runs, strict=True)
        }
        grades = [generation.last for generation in by_count.values()]
        figure, (*curves, pictures) = panels(4, columns=2, size=(5.4, 4.0))
        draw_grades(curves, counts, grades)
        label_grades(curves, n, xlabel="number of classes", xticks=counts)
        draw_last_samples(pictures, by_count)
        summary = {name: generation.last._asdict() for name, generation in by_count.items()}
        return Study(figure, summary), claims.more_classes(grades)

    changes = f"{WHOLE}; five numbers of classes; 256 samples, after 1,250 BAOAB steps"
    return Plan(changes, runs, len(runs) * n * steps, make, f"samples after {QUICK_STEPS} BAOAB steps")
