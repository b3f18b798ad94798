"""Mistakes that need no torch to find, and so are refused before the seconds that importing it takes."""

import argparse
from collections.abc import Iterable, Mapping
from typing import Any

from nlm_lightning import files
from nlm_lightning.cli import options
from nlm_lightning.config.loading import parse_words
from nlm_lightning.config.sections.data import TRIAL_TIME
from nlm_lightning.errors import UserError

INPUT_FILES = ("couplings", "input", "mask", "against")


def check_arguments(arguments: argparse.Namespace) -> None:
    """Those that mean the same to every verb that has them."""
    given = vars(arguments)
    if (run := given.get("run")) and not run.exists():
        raise UserError(f"{run} does not exist. Give the `out` folder of a run that fit has saved, or a model's file.")
    for path in filter(None, map(given.get, INPUT_FILES)):
        files.require(path)
    if "config" not in given:  # fit has other processes to tell, and checks its own.
        check_words(given.get("overrides", ()))


def check_words(words: Iterable[str]) -> None:
    for path in data_paths(parse_words(words)):
        if "${" not in path:
            files.require(options.path(path))


def data_paths(settings: Mapping[str, Any]) -> list[str]:
    """The paths of the data and of its stimulus, where the settings give them."""
    paths = [settings.get("data.path")]
    if settings.get("data.inputs") != TRIAL_TIME:
        paths.append(settings.get("data.inputs"))
    return [str(path) for path in paths if path]
