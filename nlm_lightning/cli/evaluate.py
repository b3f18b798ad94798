"""Draw fresh samples, and judge them against the training data, the held-out data and simple baselines."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from nlm_lightning.cli import options
from nlm_lightning.config.ignored import warn, warn_of_words
from nlm_lightning.errors import UserError
from nlm_lightning.progress import log

if TYPE_CHECKING:
    from nlm_lightning.evaluation.assessment import Assessment
    from nlm_lightning.jobs.evaluating import EvaluationJob


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The model, the data to compare with, and what to measure."""
    options.add_model(parser)
    options.add_data_overrides(parser)
    parser.add_argument(
        "--n",
        type=options.numeric(int, least=2),
        help="how many samples to draw (default: 1,000, or 10,000 rows of a table)",
    )
    options.add_against(parser)
    parser.add_argument("--filling", action="store_true", help="instead, hide parts of held-out data and fill them in")
    parser.add_argument(
        "--validation", action="store_true", help="for tuning: use the other half of the held-out examples"
    )
    parser.add_argument(
        "--dinov2", action="store_true", help="add a Fréchet distance in a pretrained network's features (a download)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> None:
    """Draw samples, compare them with the data, and save and print the result."""
    from nlm_lightning.jobs.evaluating import EvaluationJob
    from nlm_lightning.jobs.folder.opening import open_run

    warn_of_words(arguments.overrides, "evaluate", "data.")
    model = options.load_model(arguments).with_steps(arguments.steps)
    folder = open_run(arguments.run)
    job = EvaluationJob.read(
        folder, model, arguments.against, arguments.overrides, arguments.n, arguments.seed, arguments.validation
    )
    if arguments.filling:
        _print_filling(arguments, job)
        return
    assessment = job.assess(arguments.dinov2)
    result = job.save(assessment)
    if arguments.json:
        print(json.dumps(result, indent=2))
        return
    print(assessment.as_text())
    _save_figures(assessment, folder.analysis)


def _print_filling(arguments: argparse.Namespace, job: "EvaluationJob") -> None:
    from nlm_lightning.data.split import Split
    from nlm_lightning.evaluation.filling_errors import filling_errors
    from nlm_lightning.evaluation.samples import USUAL_SAMPLES
    from nlm_lightning.jobs.evaluating import NEEDS_TRAINING_DATA

    if arguments.dinov2:
        warn("--dinov2 has no effect with --filling.")
    if job.train is None:
        raise UserError(NEEDS_TRAINING_DATA)
    split = Split(str(arguments.against), job.train, job.held_out)
    errors = filling_errors(job.model, split, arguments.n or USUAL_SAMPLES, arguments.seed, arguments.steps)
    if arguments.json:
        print(json.dumps(errors, indent=2))
        return
    for name, error in errors.items():
        method = name.replace("_", " ") + ":"
        print(f"Mean squared error, filling by {method:20}{error:.4f}")


def _save_figures(assessment: "Assessment", folder: Path) -> None:
    from nlm_lightning.plots import style

    try:
        for name, figure in assessment.figures().items():
            style.save(figure, folder / f"{name}.png")
            print(folder / f"{name}.png")
    except UserError as error:
        log.warning(error)
