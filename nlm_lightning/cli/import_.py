"""Make a run folder from couplings and biases in the format of the paper's authors."""

import argparse

from nlm_lightning import files
from nlm_lightning.cli import options
from nlm_lightning.config.ignored import warn_of_words
from nlm_lightning.config.loading import configure
from nlm_lightning.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("couplings", metavar="J.npy", type=options.path, help="the matrix of couplings")
    parser.add_argument(
        "rest", nargs="*", metavar="B.npy", help="the biases, if any; then KEY=VALUE changes to the `paper` preset"
    )
    parser.add_argument("--out", required=True, metavar="RUN", help="the run folder to make")


def run(arguments: argparse.Namespace) -> None:
    """Tell the file of biases from the settings, write the run folder, and print its name."""
    biases = [word for word in arguments.rest if "=" not in word or options.path(word).is_file()]
    if len(biases) > 1:
        raise UserError(f"Give one file of biases, not {' and '.join(biases)}.")
    overrides = [word for word in arguments.rest if word not in biases]
    config = configure("paper", overrides=[*overrides, f"out={arguments.out}"])
    warn_of_words(overrides, "import", "data.", "dynamics.", "sample.", "monitor.")
    biases_file = options.path(biases[0]) if biases else None
    if biases_file:
        files.require(biases_file)

    from nlm_lightning.paper.authors_files import import_network

    import_network(arguments.couplings, biases_file, config)
    print(config.out)
