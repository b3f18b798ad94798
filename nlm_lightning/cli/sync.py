"""Upload a run's model to W&B, with whatever was logged offline or during an outage."""

import argparse

from nlm_lightning.cli import options
from nlm_lightning.errors import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", type=options.path, help="a run folder, the `out` of fit")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="such as wandb.entity=my-team")


def run(arguments: argparse.Namespace) -> None:
    from nlm_lightning.config.ignored import warn_of_words
    from nlm_lightning.jobs.folder.run_folder import RunFolder
    from nlm_lightning.jobs.syncing import sync

    warn_of_words(arguments.overrides, "sync", "wandb.")
    print(f"Sent {counted(sync(RunFolder(arguments.run), arguments.overrides), 'row')}. W&B is up to date.")
