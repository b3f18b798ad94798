"""Comparing runs: find them, evaluate those that have no current evaluation, and write the table and the figure."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlm_lightning import files, overwriting, progress
from nlm_lightning.activation_names import check_known
from nlm_lightning.config.grid import as_text
from nlm_lightning.errors import DivergenceError, UserError
from nlm_lightning.evaluation.comparison import Comparison
from nlm_lightning.evaluation.comparison_rows import Run
from nlm_lightning.evaluation.final_measurements import FinalMeasurements
from nlm_lightning.evaluation.kinds import assessment_for
from nlm_lightning.jobs.evaluating import METHOD, USUAL_NAME, current_evaluation
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.folder.run_inputs import run_inputs
from nlm_lightning.jobs.sweeps.finding_runs import find_runs
from nlm_lightning.outputs.csv_files import write_csv
from nlm_lightning.plots import style
from nlm_lightning.tensor_files import DAMAGE

AnyPath = str | os.PathLike[str]
NOT_EVALUATED = "not evaluated"


def compare(runs: AnyPath | Iterable[AnyPath], out: AnyPath | None = None) -> Comparison:
    """Compare runs by their measures, with means and spreads over seeds, and beside the baselines.

    `runs` is a sweep, a folder of runs, a run, or a list of these. With `out`, this also writes `compare.csv`,
    `compare.png` and `compare.pdf` into that folder.
    """
    named = [runs] if isinstance(runs, str | os.PathLike) else list(runs)
    if not named:
        raise UserError("There are no runs to compare. Give the `out` folder of a sweep, or those of some runs.")
    found, axes = find_runs(Path(name).expanduser() for name in named)
    with overwriting.protecting(lambda: _inputs_of(found)):
        targets = comparison_files(Path(out).expanduser()) if out is not None else []
        overwriting.refuse(targets)
        comparison = Comparison(_evaluated(found), axes)
        for path in targets:
            _save(comparison, path)
    return comparison


def comparison_files(folder: Path) -> list[Path]:
    return [folder / f"compare.{suffix}" for suffix in ("csv", "png", "pdf")]


def _inputs_of(runs: list[Run]) -> Iterator[Path]:
    for run in runs:
        yield from run_inputs(run.path)


def _evaluated(runs: list[Run]) -> list[Run]:
    _require_one_kind(runs)
    evaluated = []
    with progress.task("Evaluating", len(runs)) as task:
        for run in runs:
            evaluated.append(_with_evaluation(run) if run.status == "finished" else run)
            task.advance()
    refused = [run for run in evaluated if run.status == NOT_EVALUATED]
    if refused and not any(run.evaluation for run in evaluated):
        raise UserError(f"{refused[0].path} cannot be evaluated. {refused[0].reason}")
    return evaluated


def _require_one_kind(runs: list[Run]) -> None:
    """Pictures and tables, say, are judged by different measures."""
    examples: dict[type, Path] = {}
    for run in runs:
        if run.status != "finished":
            continue
        try:
            examples.setdefault(assessment_for(RunFolder(run.path).model()), run.path)
        except UserError:  # Its evaluation will say why.
            continue
    if len(examples) > 1:
        first, second, *_ = examples.values()
        raise UserError(
            f"{first} and {second} learned different kinds of data, such as pictures and a table, "
            "which have different measures. Compare each kind on its own."
        )


def _with_evaluation(run: Run) -> Run:
    try:
        evaluation = _saved_with_own_activation(run) or current_evaluation(run.path)
    except DivergenceError as error:
        return replace(run, status="diverged", reason=str(error))
    except UserError as error:
        return replace(run, status=NOT_EVALUATED, reason=str(error))
    conditions = evaluation["conditions"]
    return replace(run, evaluation=evaluation, data=(conditions["training_data"], conditions["held_out_data"]))


def _saved_with_own_activation(run: Run) -> dict[str, Any] | None:
    """Without its activation's code a model does not open, so its saved evaluation is checked by its age alone."""
    with contextlib.suppress(UserError):
        check_known(run.settings["network.activation"])
        return None
    folder = RunFolder(run.path)
    with contextlib.suppress(*DAMAGE):
        saved = dict(json.loads(files.read(folder.analysis / USUAL_NAME)))
        is_of_last_model = saved["age"] == FinalMeasurements.read(folder.measurements_file).age
        if is_of_last_model and saved["conditions"]["method"] == METHOD:
            return saved
    return None


def _save(comparison: Comparison, path: Path) -> None:
    if path.suffix != ".csv":
        style.save(comparison.figure, path)
        return
    records = comparison.records()
    write_csv(path, {column: [_cell(record[column]) for record in records] for column in records[0]})


def _cell(value: Any) -> str:
    return "" if value is None else as_text(value)
