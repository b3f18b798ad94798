"""Measure how many patterns the memory can store, and how much noise it can remove, beside a Hopfield network."""

import argparse

from nlm_lightning import overwriting
from nlm_lightning.cli import options
from nlm_lightning.cli.printing import print_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="changes to the `memory` preset")
    parser.add_argument(
        "--patterns",
        type=options.counts(least=1),
        default="10,50,100,200,400",
        metavar="N,N,…",
        help="the numbers of patterns to store (default: %(default)s)",
    )
    parser.add_argument(
        "--side",
        type=options.numeric(int, least=2),
        default=28,
        help="a pattern's width and height in pixels (default: 28)",
    )
    parser.add_argument(
        "--out",
        type=options.path,
        default="figures/capacity",
        metavar="DIR",
        help="the folder for the results (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Train a memory for each number of patterns, and save how many each recalls."""
    from nlm_lightning.paper.capacity import capacity
    from nlm_lightning.paper.lab import Lab
    from nlm_lightning.paper.scales import Scale
    from nlm_lightning.plots.study import StudyFiles

    overwriting.refuse(StudyFiles.named(arguments.out, "capacity"))
    scale = Scale("paper", tuple(arguments.overrides), placement=("trainer.devices=1",))
    study = capacity(Lab(arguments.out), scale, sorted(set(arguments.patterns)), arguments.side)
    print_study(study.summary, study.save(arguments.out, "capacity"))
