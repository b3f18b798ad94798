"""Choosing a study by name, for a run folder."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from nlm_lightning.config.ignored import warn
from nlm_lightning.config.names import check_study
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.folder.opening import open_run
from nlm_lightning.model.model import Model
from nlm_lightning.model.ordered.model import OrderedModel
from nlm_lightning.model.studies import mixing, paths, spectra
from nlm_lightning.model.studies.likelihood import likelihood
from nlm_lightning.model.studies.row_likelihood import row_likelihood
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
    folder = open_run(run)
    model = model or folder.model(age)
    if what == "likelihood":
        sides = folder.sides(model, None if against is None else Path(against).expanduser(), overrides)
        if isinstance(model, OrderedModel):
            return row_likelihood(model, *sides, n, seed)
        return likelihood(model, *sides, n or 100, steps, seed)
    if against is not None:
        warn(f"--against has no effect on {what}: it is for likelihood.")
    if isinstance(model, OrderedModel):
        reason = "J is triangular, so its eigenvalues are all 0" if what == "spectrum" else "it has no chains to follow"
        other = "table-recurrent" if model.codec.columns else "default"
        raise UserError(f"{what} makes no sense for an ordered network: {reason}. Try likelihood, or --config {other}.")
    if what == "spectrum":
        earlier = [folder.model(kept) for kept in folder.snapshot_ages() if age is None and kept < model.age]
        return spectra.spectrum({f"age {one.age:,}": one for one in (*earlier, model)})
    if what == "mixing":
        return mixing.mixing(model, n or 128, steps, seed)
    if what == "fixed-points":
        return paths.fixed_points(model, n or 100, steps, seed)
    split = folder.data(model, overrides)
    if what == "jacobian":
        return spectra.jacobian({"": (model, split.train)}, examples, steps or 0)
    return paths.trajectory(model, split.train, steps, seed=seed)
