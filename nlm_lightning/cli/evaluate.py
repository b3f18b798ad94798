"""Judge fresh samples against training and held-out data."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlm_lightning.cli import options
from nlm_lightning.config.ignored import warn_of_words
from nlm_lightning.errors import UserError, listed
from nlm_lightning.progress import log

if TYPE_CHECKING:
    from nlm_lightning.model.evaluation.rows import RowEvaluation
    from nlm_lightning.model.evaluation.samples import Evaluation


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    from nlm_lightning.data.split import Split
    from nlm_lightning.jobs.folder.opening import open_run
    from nlm_lightning.model.evaluation.filling_errors import filling_errors
    from nlm_lightning.model.evaluation.rows import evaluate_rows
    from nlm_lightning.model.evaluation.samples import (
        LEAST_SAMPLES,
        USUAL_SAMPLES,
        evaluate_samples,
        for_validation,
        usual_count,
    )

    warn_of_words(arguments.overrides, "evaluate", "data.")
    model, folder = options.load_model(arguments), open_run(arguments.run)
    train, held_out = folder.sides(model, arguments.against, arguments.overrides)
    if arguments.validation:
        held_out = for_validation(held_out)
    if train is None and (arguments.filling or not model.codec.columns):
        raise UserError("This needs the training data. Add data.path=FILE.")
    split = train and Split(str(arguments.against), train, held_out)
    if arguments.filling and split:
        errors = filling_errors(model, split, arguments.n or USUAL_SAMPLES, arguments.seed, arguments.steps)
        lines = [
            f"Mean squared error, filling by {name.replace('_', ' ') + ':':20}{error:.4f}"
            for name, error in errors.items()
        ]
        print(json.dumps(errors, indent=2) if arguments.json else "\n".join(lines))
        return
    largest = max(len(train or ()), len(held_out))
    n = min(arguments.n, max(largest, LEAST_SAMPLES)) if arguments.n else usual_count(model.codec, largest)
    samples, _ = model.draw(range(n), model.steps if arguments.steps is None else arguments.steps, arguments.seed)
    found: dict[str, Any] = {"age": model.age, "validation": arguments.validation}
    if split and (arguments.json or not (model.codec.readouts and model.codec.columns)):
        for_aai = samples[: arguments.n or USUAL_SAMPLES]
        evaluation = evaluate_samples(for_aai, model.codec, split, arguments.seed, thorough=True)
        found |= evaluation.as_dict()
        if not arguments.json:
            _print_scores(evaluation)
            if not model.codec.columns:
                _print_verdict(evaluation)
    if model.codec.columns:
        rows = evaluate_rows(
            samples, model.codec, train.values if train else None, held_out.values, bool(arguments.against)
        )
        if split and not model.codec.readouts and rows.verdict()[0] == "unjudged":  # Neighbours need fewer rows.
            rows = replace(rows, fallback=(evaluation.verdict, evaluation.reason))
        found |= rows.as_dict()
        if not arguments.json:
            _show_rows(rows, folder.analysis)
    if arguments.json:
        print(json.dumps(found, indent=2))


def _show_rows(evaluation: "RowEvaluation", folder: Path) -> None:
    from nlm_lightning.model.evaluation import row_exhibits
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
    from nlm_lightning.model.evaluation.samples import TITLES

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
