"""List what can follow --config."""

import argparse

from nlm_lightning.config.presets import description, preset_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> None:
    for name, path in preset_files().items():
        print(f"{name:18}{description(path)}")
