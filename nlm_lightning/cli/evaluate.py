"""Judge fresh samples against training and held-out data."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from nlm_lightning.cli import options
from nlm_lightning.config.ignored import warn_of_words
from nlm_lightning.errors import UserError, listed
from nlm_lightning.progress import log

if TYPE_CHECKING:
    from nlm_lightning.data.split import Split
    from nlm_lightning.evaluation.rows import RowEvaluation
    from nlm_lightning.evaluation.samples import Evaluation
    from nlm_lightning.model.model import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The model, the data to compare with, and what to measure."""
    options.add_model(parser)
    options.add_data_overrides(parser)
    parser.add_argument("--n", type=options.numeric(int, least=2), help="samples (default: 1,000, or 10,000 rows)")
    options.add_against(parser)
    parser.add_argument("--filling", action="store_true", help="instead, hide parts of held-out data and fill them in")
    parser.add_argument(
        "--validation", action="store_true", help="for tuning: use the other half of the held-out examples"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> None:
    """Draw samples, compare them with the data, and print the result."""
    from nlm_lightning.data.split import Split
    from nlm_lightning.evaluation.measures import measure, sample_count
    from nlm_lightning.evaluation.samples import for_validation
    from nlm_lightning.jobs.folder.opening import open_run

    warn_of_words(arguments.overrides, "evaluate", "data.")
    model = options.load_model(arguments)
    folder = open_run(arguments.run)
    train, held_out = folder.sides(model, arguments.against, arguments.overrides)
    if arguments.validation:
        held_out = for_validation(held_out)
    if train is None and (arguments.filling or not model.codec.columns):
        raise UserError("This needs the training data. Add data.path=FILE.")
    if train is not None and arguments.filling:
        _print_filling(arguments, model, Split(str(arguments.against), train, held_out))
        return

    n = sample_count(model.codec, train, held_out, arguments.n)
    samples = model.draw(range(n), arguments.steps, arguments.seed).values
    measures = measure(
        samples,
        model.codec,
        train,
        held_out,
        n=arguments.n,
        seed=arguments.seed,
        is_users_own=bool(arguments.against),
        # Distances mean little among categories and dates, so whole rows get an AAI error only in the JSON.
        with_neighbours=arguments.json or not model.codec.keeps_all_columns,
    )
    if arguments.json:
        print(json.dumps({"age": model.age, "validation": arguments.validation, **measures.as_dict()}, indent=2))
        return
    if measures.by_neighbours:
        _print_scores(measures.by_neighbours)
    if measures.by_rows:
        _show_rows(measures.by_rows, folder.analysis)
    elif measures.by_neighbours:
        _print_verdict(measures.by_neighbours)


def _print_filling(arguments: argparse.Namespace, model: "Model", split: "Split") -> None:
    from nlm_lightning.evaluation.filling_errors import filling_errors
    from nlm_lightning.evaluation.samples import USUAL_SAMPLES

    errors = filling_errors(model, split, arguments.n or USUAL_SAMPLES, arguments.seed, arguments.steps)
    if arguments.json:
        print(json.dumps(errors, indent=2))
        return
    for name, error in errors.items():
        method = name.replace("_", " ") + ":"
        print(f"Mean squared error, filling by {method:20}{error:.4f}")


def _show_rows(evaluation: "RowEvaluation", folder: Path) -> None:
    from nlm_lightning.evaluation import row_exhibits
    from nlm_lightning.plots import style

    print(*(table.as_text() for table in row_exhibits.text_tables(evaluation)), sep="\n\n")
    print("\nVerdict: {}. {}".format(*evaluation.verdict()))
    if copies := evaluation.copies:
        by_chance = "" if copies.held_out is None else f", as are {copies.held_out:.1%} of the held-out rows"
        print(f"{copies.samples:.1%} of samples are equal to a training row{by_chance}.")
    try:
        for name, (figure, _) in row_exhibits.figures(evaluation).items():
            style.save(figure, folder / f"{name}.png")
            print(folder / f"{name}.png")
    except UserError as error:
        log.warning(error)


def _print_scores(evaluation: "Evaluation") -> None:
    from nlm_lightning.evaluation.samples import TITLES

    heading = f"{'':30}{'n':>6}{'Acc_S':>7}{'Acc_T':>7}{'AAI error':>11}"
    if evaluation.fidelities:
        print(f"{'':{len(heading)}}{'in a small classifier':>30}")
        heading += f"{'Fréchet %':>11}{'precision':>11}{'recall':>8}"
    print(heading)
    for name, (error, source, target) in evaluation.scores.items():
        line = f"{TITLES[name]:30}{evaluation.counts[name]:6}{source:7.3f}{target:7.3f}{error:11.4f}"
        if judged := evaluation.fidelities.get(name):
            line += f"{judged.frechet_distance:11.2f}{judged.precision:11.2f}{judged.recall:8.2f}"
        print(line)
    print()


def _print_verdict(evaluation: "Evaluation") -> None:
    print(f"Verdict: {evaluation.verdict}. {evaluation.reason}")
    if (ratio := evaluation.distance_ratio) is not None:
        print(f"Samples lie {ratio:.2f} times as far from the training set as its examples lie apart.")
    if near := evaluation.nearer_to_training:
        anchors = f"new ones would give 50%, and copies {near.share_if_all_were_copies:.0%}"
        print(f"{near.share:.0%} are nearer to {near.n:,} training examples than to as many held out: {anchors}.")
    if shares := evaluation.class_shares:
        each = [f"{name}: {share.samples:.0%} ({share.data:.0%})" for name, share in shares.items()]
        print(f"Classes among the samples (and in the data): {listed(each)}.")
