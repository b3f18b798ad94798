"""Figures 1, 6 and 9: a walk between digits, the spectrum of J, and the fixed points."""

from typing import Any

from nlm_lightning.analysis.trajectory import Trajectory
from nlm_lightning.config.schema import PAPER_AGES
from nlm_lightning.model.studies import paths, spectra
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
    return _wandering(scale, 1)


def wandering_chains(scale: Scale) -> Plan:
    """Not a figure of the paper: how many chains change their class, and the first that does. It has no verdict."""
    return _wandering(scale, scale.pick(64, 64, 2))


def _wandering(scale: Scale, count: int) -> Plan:
    run = scale.run("paper", scale.age(20_000), {"data.size": 288})
    window = scale.steps(30_000), scale.steps(120_000)

    def measure(lab: Lab) -> dict[str, Any]:
        train = lab.data(run).train
        followed = list(paths.follow_chains(lab.model(run), train, *window, count=count))
        changed = [number for number, (path, _) in enumerate(followed) if path.summary()["class_changes"]]
        path, images = followed[min(changed, default=0)]
        frames = as_bytes(images[:: max(1, len(images) // (FRAMES - 1))])
        grade = lab.grader(run).grade(train.values, images)
        return {"path": vars(path), "frames": frames, "grade": grade, "changed": changed}

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        what = ("trajectory" if count == 1 else f"trajectories-{count}", run.train.updates, *window)
        found = lab.remembered(run, what, lambda: measure(lab))
        study = paths.trajectory_study(Trajectory(**found["path"]), found["frames"] / 255)
        grade = Grade(*found["grade"])
        study.summary.update(precision=grade.precision, negatives=grade.negatives)
        if count == 1:
            return study, claims.wandering(study.summary["class_changes"], grade)
        study.summary.update(chains=count, chains_that_change=len(found["changed"]))
        return study, {}

    return Plan(SHRUNK, [run], count * 150_000, make)


def spectrum_by_age(scale: Scale) -> Plan:
    ages = scale.ages(PAPER_AGES)
    run = scale.run("paper", ages[-1])

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        found = {f"age {age:,}": lab.eigenvalues(run, age) for age in ages}
        return spectra.spectrum_study(found), claims.changing_shape(list(found.values()), "disc")

    return Plan(SHRUNK, [run], 0, make)


def fixed_points(scale: Scale) -> Plan:
    run, starts, steps = scale.whole_run(4852, {}), scale.samples(1000), scale.steps(paths.MOST_STEPS_OF_DESCENT)

    def measure(lab: Lab) -> dict[str, Any]:
        study = paths.fixed_points(lab.model(run), starts, steps)
        corner = study.data["distances"][:POINTS_SHOWN, :POINTS_SHOWN]
        return {"summary": study.summary, "data": study.data | {"distances": corner}}

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        found = lab.remembered(run, ("fixed-points", run.train.updates, starts, steps), lambda: measure(lab))
        return Study(landscape.fixed_points(found["data"]), **found), claims.fixed_points(found["summary"])

    return Plan(f"{WHOLE}; 256 starts, descending with momentum", [run], starts * steps // 4, make)
