"""Running figures by name."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlm_lightning.paper.claims import verdict
from nlm_lightning.paper.estimate import estimate_seconds
from nlm_lightning.paper.figures import FIGURES
from nlm_lightning.paper.lab import INCIDENTAL, Lab, Plan
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import styled
from nlm_lightning.progress import clock, log


def reproduce(
    names: Sequence[str], scale: Scale, lab: Lab, dry_run: bool = False
) -> Iterator[tuple[Study, list[Path]]]:
    """Say what each figure will cost, then make them one by one. Yields each study and the files written for it."""
    plans = {name: FIGURES[name](scale) for name in names}
    if lab.may_work:
        for name, plan in plans.items():
            estimate = clock(estimate_seconds(plan, lab))
            log.info(f"{name}: estimated time {estimate}. Changed from the paper: {_changes(plan, scale)}.")
    if dry_run:
        return
    for name, plan in plans.items():
        study = _carry_out(plan, scale, lab)
        yield study, study.save(lab.folder, name)


def _carry_out(plan: Plan, scale: Scale, lab: Lab) -> Study:
    """Make the plan's study, and add its scale, its cost and its verdict to the data."""
    lab.seconds.clear()
    with styled():
        study, checks = plan.make(lab)
    data: dict[str, Any] = {
        "scale": scale.name,
        "changes": _changes(plan, scale),
        "seconds": sum(lab.seconds.values()),
    }
    if checks:
        data |= {"checks": checks, "verdict": verdict(checks)}
    return replace(study, data=data | study.data)


def _changes(plan: Plan, scale: Scale) -> str:
    """How the figure differs from the paper's, in words."""
    changes = [
        scale.pick(paper="", small=plan.changes, toy="everything; this scale only tests the code", thin=plan.thinned)
    ]
    changes += [word for word in scale.overrides if not word.startswith(INCIDENTAL)]
    if scale.max_age:
        changes.append(f"no age beyond {scale.max_age:,}")
    return "; ".join(change for change in changes if change) or "nothing"
