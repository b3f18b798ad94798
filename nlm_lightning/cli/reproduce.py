"""Repeat figures of the paper. Figures share their runs, and the same command resumes."""

import argparse

from nlm_lightning import overwriting
from nlm_lightning.cli import options
from nlm_lightning.cli.early_checks import check_words
from nlm_lightning.cli.printing import print_study
from nlm_lightning.config.names import EXTRA_FIGURES, figure_names
from nlm_lightning.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The figures, their scale, and where their runs are kept."""
    parser.add_argument(
        "words",
        nargs="+",
        metavar="FIG",
        help=f"fig1 to fig15, all, {', '.join(EXTRA_FIGURES)}; KEY=VALUE changes every run",
    )
    parser.add_argument(
        "--scale",
        choices=("small", "thin", "paper", "toy"),
        default="small",
        help="small is a quick look, thin a cheaper form of the paper's settings, and toy a test (default: small)",
    )
    parser.add_argument(
        "--out", type=options.path, metavar="DIR", help="the folder for the figures (default: figures/SCALE)"
    )
    parser.add_argument(
        "--max-age",
        type=options.numeric(int, least=1),
        help="stop training after this many updates, counted as at the paper's scale",
    )
    parser.add_argument("--dry-run", action="store_true", help="only print the estimated times")
    parser.add_argument("--redraw", action="store_true", help="only draw from the measurements that are kept in --out")
    options.add_device(parser)


def run(arguments: argparse.Namespace) -> None:
    """Make each figure, and print which of its claims hold."""
    names = figure_names([word for word in arguments.words if "=" not in word])
    overrides = tuple(word for word in arguments.words if "=" in word)
    if not names:
        raise UserError("Name at least one figure, or all.")
    if any(word.startswith(("out=", "train.updates=", "trainer.devices=")) for word in overrides):
        raise UserError("The figures set out, train.updates and trainer.devices. Use --out, --max-age and --device.")
    check_words(overrides)

    from nlm_lightning.paper.lab import Lab
    from nlm_lightning.paper.reproducing import reproduce
    from nlm_lightning.paper.scales import Scale
    from nlm_lightning.plots.study import StudyFiles

    device = options.choose_device(arguments)
    kind, _, index = device.partition(":")
    placement = (f"trainer.accelerator={kind}", f"trainer.devices={f'[{index}]' if index else 1}")
    lab = Lab(arguments.out or options.path("figures") / arguments.scale, device, may_work=not arguments.redraw)
    for name in names:
        overwriting.refuse(StudyFiles.named(lab.folder, name))
    if arguments.scale == "toy":
        lab.reference_size = None
    for study, written in reproduce(
        names, Scale(arguments.scale, overrides, arguments.max_age, placement), lab, arguments.dry_run
    ):
        checks = [f"{'holds' if holds else 'FAILS'}: {part}" for part, holds in study.data.get("checks", {}).items()]
        print_study(study.summary, [*checks, f"Verdict: {study.data['verdict']}.", *written] if checks else written)
