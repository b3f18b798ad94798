"""Write a run's report.html again."""

import argparse

from nlm_lightning import overwriting
from nlm_lightning.cli import options
from nlm_lightning.config.ignored import warn_of_words


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run(parser)
    options.add_data_overrides(parser)


def run(arguments: argparse.Namespace) -> None:
    """Write the report of a run again, and print its path."""
    from nlm_lightning.jobs.folder.opening import open_run
    from nlm_lightning.jobs.report import rewrite_report

    warn_of_words(arguments.overrides, "report", "data.", "monitor.samples", "monitor.steps")
    folder = open_run(arguments.run)
    overwriting.refuse([folder.samples_file, folder.report_file])
    rewrite_report(folder, arguments.overrides)
    print(folder.report_file)
