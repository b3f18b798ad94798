"""Running figures by name."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from nlm_lightning.model.studies.study import Study
from nlm_lightning.paper.estimate import estimate_seconds
from nlm_lightning.paper.figures import FIGURES
from nlm_lightning.paper.lab import INCIDENTAL, Lab
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.style import styled
from nlm_lightning.progress import clock, log


def reproduce(
    names: Sequence[str], scale: Scale, lab: Lab, dry_run: bool = False
) -> Iterator[tuple[Study, list[Path]]]:
    """Say what each figure will cost, then make them one by one."""
    plans = {name: FIGURES[name](scale) for name in names}
    changes = {
        name: scale.pick("", plan.changes, "everything; this scale only tests the code") for name, plan in plans.items()
    }
    for name, plan in plans.items():
        extra = [
            *(word for word in scale.overrides if not word.startswith(INCIDENTAL)),
            *([f"no age beyond {scale.max_age:,}"] if scale.max_age else []),
        ]
        changes[name] = "; ".join(filter(None, [changes[name], *extra])) or "nothing"
        log.info(
            f"{name}: estimated time {clock(estimate_seconds(plan, lab))}. Changed from the paper: {changes[name]}."
        )
    for name, plan in () if dry_run else plans.items():
        with styled():
            study = plan.make(lab)
        study = replace(study, data={"scale": scale.name, "changes": changes[name], **study.data})
        yield study, study.save(lab.folder, name)
