"""Save a W&B workspace with sections for samples, AAI, spectrum, mixing and speed."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="where to save it: wandb.project and wandb.entity"
    )


def run(arguments: argparse.Namespace) -> None:
    """Save the workspace, and print its address."""
    from nlm_lightning.callbacks.loggers.wandb_environment import with_wandb_variables
    from nlm_lightning.callbacks.loggers.wandb_workspace import save_workspace
    from nlm_lightning.config.ignored import warn_of_words
    from nlm_lightning.config.loading import configure

    config = configure(overrides=arguments.overrides)
    warn_of_words(arguments.overrides, "dashboard", "wandb.project", "wandb.entity")
    print(save_workspace(with_wandb_variables(config).wandb))
