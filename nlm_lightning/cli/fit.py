"""Train a network, and write it to the folder `out`. Run the same command again to resume."""

import argparse
import os
from pathlib import Path

from nlm_lightning import files
from nlm_lightning.cli import options
from nlm_lightning.config.loading import configure
from nlm_lightning.config.trainer_settings import check_settings
from nlm_lightning.errors import UserError

LAUNCHED = {"WORLD_SIZE", "SLURM_STEP_ID", "NODE_RANK", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "JSM_NAMESPACE_SIZE"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="settings to change, such as out=runs/mine train.updates=1000"
    )


def run(arguments: argparse.Namespace) -> None:
    """Check the settings, train, and say where the results are."""
    try:
        config = configure(*arguments.config, overrides=arguments.overrides)
        check_settings(config.trainer)
        if config.data.path and not LAUNCHED & os.environ.keys():  # There it is told when the processes meet.
            files.require(Path(config.data.path))
    except (UserError, OSError) as error:
        if LAUNCHED & os.environ.keys():  # Other nodes may have the file that this one lacks.
            from nlm_lightning.jobs.launching.meeting import tell_the_others

            tell_the_others(error)
        raise

    from nlm_lightning.jobs.fit import run_job
    from nlm_lightning.jobs.folder.run_folder import RunFolder

    trained, is_first_process = run_job(config, owns_process=True)
    if is_first_process:
        folder = RunFolder(config.out)
        out = folder.path
        print(f"Finished {out}." if trained else f"{out} is already finished. Raise train.updates to go on.")
        print(f"Samples: {folder.samples_file}\nReport:  {folder.report_file}")
        if config.monitor.keep_best and folder.best_file.exists():
            print(f"Best:    {folder.best_file}")
