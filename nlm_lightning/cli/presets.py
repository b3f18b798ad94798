"""List the presets that --config accepts, grouped by what they are for."""

import argparse

from nlm_lightning.config.presets import AUDIENCES, description, preset_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> None:
    paths = preset_files()
    others = [name for name in paths if not any(name in group for group in AUDIENCES.values())]
    width = max(map(len, paths)) + 2
    blocks = [
        "\n".join([f"{title}:", *(f"{name:{width}}{description(paths[name])}" for name in names)])
        for title, names in {**AUDIENCES, "Others": others}.items()
        if names
    ]
    print(*blocks, sep="\n\n")
