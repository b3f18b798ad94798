"""Write a run's couplings and biases as J.npy and B.npy, in the format of the paper's authors."""

import argparse

from nlm_lightning.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run(parser)
    options.add_age(parser)
    parser.add_argument("--out", required=True, type=options.path, metavar="DIR", help="the folder to write them to")


def run(arguments: argparse.Namespace) -> None:
    from nlm_lightning.jobs.folder.opening import load
    from nlm_lightning.paper.authors_files import export_network

    print(*export_network(load(arguments.run, arguments.age), arguments.out), sep="\n")
