"""Compare runs in a table and a figure, with means and spreads over seeds, and the baselines.

There is a row for each combination of settings and for each baseline, and a column for each setting that differs. A run
that has no current evaluation is evaluated first. Runs that failed, diverged or are unfinished are listed as such.
"""

import argparse
from pathlib import Path

from nlm_lightning import files
from nlm_lightning.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", type=options.path, metavar="DIR_OR_RUNS", help="a sweep's folder, or runs")
    parser.add_argument(
        "--out",
        type=options.path,
        metavar="DIR",
        help="the folder for compare.csv and the figure (default: DIR if you give only one, or else here)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Print the table, and say where the files are."""
    for path in arguments.runs:
        files.require(path)

    from nlm_lightning.jobs.sweeps.compare import compare, comparison_files

    first, *others = arguments.runs
    out = arguments.out or (first if first.is_dir() and not others else Path())
    print(compare(arguments.runs, out), end="\n\n")
    print(*comparison_files(out), sep="\n")
