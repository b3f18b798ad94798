"""Choosing a study by name, for a run folder."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from nlm_lightning.config.ignored import warn
from nlm_lightning.config.names import check_study
from nlm_lightning.core.network import Network
from nlm_lightning.errors import UserError
from nlm_lightning.families.family import StudyRequest
from nlm_lightning.families.registry import why_no_study
from nlm_lightning.jobs.folder.opening import open_run
from nlm_lightning.jobs.folder.run_inputs import study_inputs
from nlm_lightning.model.model import Model
from nlm_lightning.plots.study import Study


def analyze(
    run: str | Path,
    what: str,
    *,
    age: int | None = None,
    n: int | None = None,
    steps: int | None = None,
    examples: Sequence[int] | None = None,
    seed: int = 0,
    model: Model | None = None,
    overrides: Iterable[str] = (),
    against: str | Path | None = None,
) -> Study:
    """A study that `nlm analyze` offers, on the run's final model, its snapshot at `age`, or an altered `model`.

    `n` counts chains, starts or examples, and `examples` picks training examples for `jacobian`. Without an
    `age`, `spectrum` shows every snapshot. `against` is a file of held-out examples for `likelihood`.
    """
    check_study(what)
    overrides = tuple(overrides)
    folder = open_run(run)
    studied = model or folder.model(age)
    if against is not None and what != "likelihood":
        warn(f"--against has no effect on {what}: it is for likelihood.")
    if what not in studied.studies:
        raise UserError(why_no_study(what, studied.family, studied.codec))

    def networks_by_age() -> dict[int, Network]:
        earlier = [kept for kept in folder.snapshot_ages() if age is None and kept < studied.age]
        return {kept: folder.model(kept).network for kept in earlier} | {studied.age: studied.network}

    held_out_file = None if against is None else Path(against).expanduser()
    request = StudyRequest(
        studied.sampler,
        n,
        steps,
        seed,
        examples,
        training_examples=lambda: folder.data(studied, overrides).train,
        training_and_held_out=lambda: folder.sides(studied, held_out_file, overrides),
        networks_by_age=networks_by_age,
    )
    study = studied.studies[what](request)
    return replace(study, inputs=partial(study_inputs, Path(run).expanduser().absolute(), overrides, held_out_file))
