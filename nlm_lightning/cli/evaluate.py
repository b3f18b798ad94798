"""Judge fresh samples against training and held-out data."""

import argparse
import json

from nlm_lightning.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_data_overrides(parser)
    parser.add_argument("--n", type=options.numeric(int, least=2), default=1000, help="samples (default: 1000)")
    parser.add_argument("--filling", action="store_true", help="instead, hide parts of held-out data and fill them in")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> None:
    from nlm_lightning.runs.evaluation import TITLES, evaluate_samples
    from nlm_lightning.runs.filling_errors import filling_errors
    from nlm_lightning.runs.folder import RunFolder

    model = options.load_model(arguments)
    split = RunFolder(arguments.run).data(model, arguments.overrides)
    if arguments.filling:
        errors = filling_errors(model, split, arguments.n, arguments.seed, arguments.steps)
        lines = [
            f"Mean squared error, filling by {name.replace('_', ' ') + ':':20}{error:.4f}"
            for name, error in errors.items()
        ]
        print(json.dumps(errors, indent=2) if arguments.json else "\n".join(lines))
        return
    n = min(arguments.n, max(len(split.train), len(split.held_out), 64))
    samples = model.sample(n, arguments.seed, steps=arguments.steps)
    evaluation = evaluate_samples(samples, model.codec, split, arguments.seed)
    if arguments.json:
        print(json.dumps({"age": model.age, **evaluation.as_dict()}, indent=2))
        return
    print(f"{'':32}{'n':>6}{'Acc_S':>8}{'Acc_T':>8}{'AAI error':>11}")
    for name, (error, source, target) in evaluation.scores.items():
        print(f"{TITLES[name]:32}{evaluation.counts[name]:6}{source:8.3f}{target:8.3f}{error:11.4f}")
    print(f"\nVerdict: {evaluation.verdict}. {evaluation.reason}")
    if evaluation.distance_ratio is not None:
        print(
            f"Samples lie {evaluation.distance_ratio:.2f} times as far from the training set as its examples lie apart."
        )
