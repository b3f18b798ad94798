"""Show how `fit` would read your data, and the settings that change each guess. Nothing is trained or written."""

import argparse

from nlm_lightning.cli import options
from nlm_lightning.cli.early_checks import check_words
from nlm_lightning.config.loading import configure, parse_words
from nlm_lightning.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs="*", metavar="FILE [KEY=VALUE]", help="a file or a folder, and fit's settings")
    options.add_config(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print what was read, and then refuse it if `fit` would."""
    words = _as_settings(arguments.words)
    check_words(words)
    config = configure(*arguments.config, overrides=words)
    if config.data.path is None:
        raise UserError("Give the file or the folder to inspect, as in `nlm inspect table.csv`.")

    from nlm_lightning.jobs.inspecting import Inspection

    inspection = Inspection.of(config)
    print(inspection.describe(), flush=True)
    inspection.check()


def _as_settings(words: list[str]) -> list[str]:
    """The first word is the data's path, unless it is a setting, as in a command copied from `fit`."""
    if not words or ("=" in words[0] and not options.path(words[0]).exists()):
        return words
    if "data.path" in parse_words(words[1:]):
        raise UserError(f"Both {words[0]} and data.path name the data. Give only one of them.")
    return [f"data.path={words[0]}", *words[1:]]
