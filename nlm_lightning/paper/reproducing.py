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
    """Say what each figure will cost, then make them one by one."""
    plans = {name: FIGURES[name](scale) for name in names}
    for name, plan in plans.items() if lab.may_work else ():
        estimate = clock(estimate_seconds(plan, lab))
        log.info(f"{name}: estimated time {estimate}. Changed from the paper: {_changes(plan, scale)}.")
    for name, plan in () if dry_run else plans.items():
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
        study = replace(study, data=data | study.data)
        yield study, study.save(lab.folder, name)


def _changes(plan: Plan, scale: Scale) -> str:
    own = scale.pick("", plan.changes, "everything; this scale only tests the code", thin=plan.thinned)
    asked = [word for word in scale.overrides if not word.startswith(INCIDENTAL)]
    limit = f"no age beyond {scale.max_age:,}" if scale.max_age else ""
    return "; ".join(filter(None, [own, *asked, limit])) or "nothing"
