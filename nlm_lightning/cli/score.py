"""Classify examples, and say how novel each one is.

The CSV file has a row for each example, in the input's order: its file or row, its novelty (higher is stranger) and,
if the model has classes, the likeliest class and the probability of each.
"""

import argparse

from nlm_lightning.cli import options
from nlm_lightning.config.ignored import warn_of_words
from nlm_lightning.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run(parser)
    parser.add_argument("input", metavar="FILE", type=options.path, help="a picture, a folder, an array or a table")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="how to read FILE, such as data.resize=28")
    parser.add_argument(
        "--out", type=options.path, default="scores.csv", metavar="FILE", help="a .csv file (default: scores.csv)"
    )
    options.add_age(parser)
    options.add_device(parser)


def run(arguments: argparse.Namespace) -> None:
    """Read the examples as the model's own data was read, score them, and print the file that was written."""
    from nlm_lightning.jobs.folder.opening import load, open_run
    from nlm_lightning.model.uses import assess
    from nlm_lightning.outputs.sample_files import check_target
    from nlm_lightning.outputs.score_files import save_scores
    from nlm_lightning.readers.new_examples import read_new_examples

    warn_of_words(arguments.overrides, "score", "data.")
    check_target(arguments.out, (".csv",))
    model = load(arguments.run, arguments.age).to(options.choose_device(arguments))
    model.codec.require_separate_examples()
    if model.classes and (reason := model.sampler.why_no_classes()):
        log.warning(f"{reason} Only the novelty is written.")
    reading = open_run(arguments.run).reading_settings(arguments.overrides)
    examples = read_new_examples(arguments.input, model.codec.shape, model.codec.columns, reading, model.value_range)
    save_scores(arguments.out, examples.places, assess(model, examples.values), list(model.classes))
    print(arguments.out)
