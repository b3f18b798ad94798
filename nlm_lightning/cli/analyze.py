"""Study a trained network, and write a plot with its numbers."""

import argparse
import json

from nlm_lightning import overwriting
from nlm_lightning.cli import options
from nlm_lightning.cli.printing import print_study
from nlm_lightning.config.ignored import warn, warn_of_words
from nlm_lightning.config.names import check_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The model, the study, and the study's size."""
    options.add_model(parser, steps="steps for which chains are followed, or levels of annealing for the likelihood")
    parser.add_argument(
        "what", metavar="WHAT", help="spectrum, jacobian, mixing, fixed-points, trajectory, likelihood or couplings"
    )
    options.add_data_overrides(parser)
    parser.add_argument("--n", type=options.numeric(int, least=2), help="how many chains, starts or examples")
    parser.add_argument(
        "--examples",
        type=options.counts(least=0),
        metavar="I,J,…",
        help="the training examples at which the Jacobian is taken (default: the first of each class)",
    )
    options.add_against(parser)
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument(
        "--out", type=options.path, metavar="DIR", help="the folder for the results (default: RUN/analysis)"
    )


def run(arguments: argparse.Namespace) -> None:
    """Make the study, save it, and print its summary."""
    check_study(arguments.what)

    from nlm_lightning.jobs.analyzing import analyze
    from nlm_lightning.jobs.folder.opening import open_run
    from nlm_lightning.outputs.sample_files import check_target
    from nlm_lightning.plots.study import StudyFiles

    warn_of_words(arguments.overrides, "analyze", "data.")
    if arguments.replicas and arguments.what not in ("mixing", "trajectory"):
        warn(f"--replicas has no effect on {arguments.what}: it is for mixing and trajectory.")
    model = options.load_model(arguments)
    out = arguments.out or open_run(arguments.run).analysis
    check_target(out / "study.png", (".png",))
    name = arguments.what if arguments.age is None else f"{arguments.what}-age-{arguments.age}"
    overwriting.refuse(StudyFiles.named(out, name))
    settings = {
        name: getattr(arguments, name) for name in ("age", "n", "steps", "examples", "seed", "overrides", "against")
    }
    study = analyze(arguments.run, arguments.what, model=model, **settings)
    written = study.save(out, name)
    if arguments.json:
        print(json.dumps(study.summary, indent=2))
    else:
        print_study(study.summary, written)
