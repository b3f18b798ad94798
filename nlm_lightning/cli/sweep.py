"""Train one run for each combination of values, such as train.steps=2,10 seed=0,1,2.

Each trial gets a folder under `out`. A list stays in brackets: data.classes=[1,3],[4,9] is two values. The same command
resumes the sweep, also with more values. The exit code is 1 if a trial did not finish.
"""

import argparse
import shlex

from nlm_lightning.cli import options
from nlm_lightning.config.grid import combinations_of_words


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "grid",
        nargs="*",
        metavar="KEY=VALUES",
        help="settings and their values, such as train.steps=2,10 seed=0,1 out=runs/steps",
    )
    parser.add_argument(
        "--jobs",
        type=options.numeric(int, least=1),
        help="how many runs train at once (default: one for each GPU, or each core)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Check every combination, run the trials, and say how they ended."""
    combinations = combinations_of_words(arguments.config, arguments.grid)

    from nlm_lightning.jobs.sweeps.sweep import run_sweep

    sweep = run_sweep(combinations, arguments.jobs)
    print(sweep)
    if sweep.failures:
        print("Each trial's messages are in log.txt in its folder. The same command tries these trials again.")
    print(f"Compare them with `nlm compare {shlex.quote(str(sweep.path))}`.")
    return 1 if sweep.failures else 0
