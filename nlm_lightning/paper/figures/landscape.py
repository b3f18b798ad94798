"""Figures 1, 6 and 9: a walk between digits, the spectrum of J, and the fixed points."""

from typing import Any

from nlm_lightning.analysis.trajectory import Trajectory
from nlm_lightning.config.schema import PAPER_AGES, Config
from nlm_lightning.families.recurrent.chains import chains_of
from nlm_lightning.families.recurrent.studies import paths, spectra
from nlm_lightning.paper import claims
from nlm_lightning.paper.grading import Grade
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.records import as_bytes
from nlm_lightning.paper.scales import SHRUNK, WHOLE, Scale
from nlm_lightning.plots import landscape
from nlm_lightning.plots.study import Study

FRAMES = 101
POINTS_SHOWN = 100


def wandering_chain(scale: Scale) -> Plan:
    """Figure 1: one chain's walk among the digits."""
    return _wandering(scale, 1)


def wandering_chains(scale: Scale) -> Plan:
    """Not a figure of the paper: how many chains change their class, and the first that does. It has no verdict."""
    return _wandering(scale, scale.pick(paper=64, small=64, toy=2))


def _wandering(scale: Scale, count: int) -> Plan:
    run = scale.run("paper", scale.age(20_000), {"data.size": 288})
    window = (scale.steps(30_000), scale.steps(120_000))

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        """Draw the walk. Only a single chain is the paper's experiment, and gets a verdict."""
        name = "trajectory" if count == 1 else f"trajectories-{count}"
        result = lab.remembered(run, (name, run.train.updates, *window), lambda: _measure_walk(lab, run, window, count))
        study = paths.trajectory_study(Trajectory(**result["path"]), result["frames"] / 255)
        grade = Grade(*result["grade"])
        study.summary.update(precision=grade.precision, negatives=grade.negatives)
        if count == 1:
            return study, claims.wandering(study.summary["class_changes"], grade)
        study.summary.update(chains=count, chains_that_change=len(result["changed"]))
        return study, {}

    return Plan(SHRUNK, [run], count * 150_000, make)


def _measure_walk(lab: Lab, run: Config, window: tuple[int, int], count: int) -> dict[str, Any]:
    """Follow `count` chains, and keep the first that changes its class, or else the first of all."""
    train = lab.data(run).train
    followed = list(paths.follow_chains(chains_of(lab.model(run).sampler), train, *window, count=count))
    changed = [number for number, (path, _) in enumerate(followed) if path.summary()["class_changes"]]
    path, images = followed[min(changed, default=0)]
    stride = max(1, len(images) // (FRAMES - 1))
    grade = lab.grader(run).grade(train.values, images)
    return {"path": vars(path), "frames": as_bytes(images[::stride]), "grade": grade, "changed": changed}


def spectrum_by_age(scale: Scale) -> Plan:
    """Figure 6: the spectrum of J at each age."""
    ages = scale.ages(PAPER_AGES)
    run = scale.run("paper", ages[-1])

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        eigenvalues = {f"age {age:,}": lab.eigenvalues(run, age) for age in ages}
        return spectra.spectrum_study(eigenvalues), claims.changing_shape(list(eigenvalues.values()), "disc")

    return Plan(SHRUNK, [run], 0, make)


def fixed_points(scale: Scale) -> Plan:
    """Figure 9: where descents at zero temperature end, and how far apart."""
    run = scale.whole_run(4852, {})
    starts = scale.samples(1000)
    steps = scale.steps(paths.MOST_STEPS_OF_DESCENT)

    def measure(lab: Lab) -> dict[str, Any]:
        study = paths.fixed_points(lab.model(run).sampler, starts, steps)
        corner = study.data["distances"][:POINTS_SHOWN, :POINTS_SHOWN]
        return {"summary": study.summary, "data": study.data | {"distances": corner}}

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        result = lab.remembered(run, ("fixed-points", run.train.updates, starts, steps), lambda: measure(lab))
        study = Study(landscape.fixed_points(result["data"]), result["summary"], result["data"])
        return study, claims.fixed_points(study.summary)

    return Plan(f"{WHOLE}; 256 starts, descending with momentum", [run], starts * steps // 4, make)
