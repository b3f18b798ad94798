"""A sweep's grid: the values that each setting takes, and the `Config` of each combination."""

import copy
import itertools
import math
import typing
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nlm_lightning import files
from nlm_lightning.activation_names import check_known, name_of
from nlm_lightning.config.checks import check
from nlm_lightning.config.flattening import dotted
from nlm_lightning.config.loading import configure
from nlm_lightning.config.recipes import with_recurrence_if_needed
from nlm_lightning.config.schema import SETTINGS, Config
from nlm_lightning.config.trainer_settings import check_settings
from nlm_lightning.config.values import parse, parse_assigned, parse_pairs
from nlm_lightning.config.words import key_of, parse_words
from nlm_lightning.errors import UserError
from nlm_lightning.progress import log

MOST_TRIALS = 10_000
# The values of each setting, by its dotted key.
Grid = dict[str, list[Any]]


class Combinations(NamedTuple):
    """The checked settings of every trial. `axes` are the keys that have several values."""

    axes: list[str]
    configs: list[Config]


def combinations_of_words(sources: Iterable[str], words: Iterable[str]) -> Combinations:
    """The trials that a command line asks for. Each has the settings that `fit` would take from the same words."""
    grid = {key_of(word): _single_words(word) for word in words}
    for key, choices in grid.items():
        _check_values(key, [parse_words([word])[key] for word in choices])
    return _combine(grid, lambda point: configure(*sources, overrides=list(point.values())), describe=_words)


def combinations_of(base: Config | str | Path, values: Mapping[str, Any]) -> Combinations:
    """The trials that Python asks for. `base` is a `Config`, a preset's name or a YAML file."""
    grid = {key: values_in(given) for key, given in dotted(values)}
    for key, choices in grid.items():
        _check_values(key, [parse_pairs([(key, value)])[key] for value in choices])
    if isinstance(base, Config):
        return _combine(grid, lambda point: _assigned(base, point), describe=_pairs)
    return _combine(grid, lambda point: configure(base, overrides=point), describe=_pairs)


def as_text(value: Any) -> str:
    """A setting's value as it is typed on the command line."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_text, value))}]"
    return str(value)


def _single_words(word: str) -> list[str]:
    """One KEY=VALUE word for each value in KEY=A,B."""
    key = key_of(word)
    text = word.partition("=")[2]
    if "," not in text or text == "," or key == "out":
        return [word]
    values = _split_at_commas(text)
    if "" in values:
        raise UserError(f"{word} has an empty value. Write the values with commas between them, and no spaces.")
    is_list = key in SETTINGS and typing.get_origin(SETTINGS[key].kind) is list
    if is_list and len(values) > 1 and "[" not in text:
        log.warning(f"{word} is {len(values)} values to try in turn. For one list, write {key}=[{text}].")
    return [f"{key}={value}" for value in values]


def _split_at_commas(text: str) -> list[str]:
    """Commas inside brackets, or inside a quoted value, do not count."""
    values = [""]
    depth = 0
    for character in text:
        if character == "," and depth == 0 and not _has_open_quote(values[-1]):
            values.append("")
            continue
        values[-1] += character
        if character in "[({":
            depth += 1
        elif character in "])}":
            depth = max(0, depth - 1)
    return [value.strip() for value in values]


def _has_open_quote(value: str) -> bool:
    return value.startswith(("'", '"')) and value.count(value[0]) == 1


def values_in(given: Any) -> list[Any]:
    """The values that an entry of a grid lists. A lone value stands for a list of one."""
    if hasattr(given, "tolist"):
        given = given.tolist()
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return list(given)
    return [given]


def _check_values(key: str, values: list[Any]) -> None:
    if not values:
        raise UserError(f"{key} has no values to try.")
    if key == "out" and len(values) > 1:
        raise UserError("out takes one folder. The sweep makes a folder in it for each trial.")
    texts = [as_text(value) for value in values]
    for text in texts:
        if texts.count(text) > 1:
            raise UserError(f"{key} has the value {text} twice. Give each value once.")


def _combine(
    grid: Grid, config_at: Callable[[dict[str, Any]], Config], describe: Callable[[dict[str, Any]], str]
) -> Combinations:
    count = math.prod(map(len, grid.values()))
    if count > MOST_TRIALS:
        raise UserError(f"This grid has {count:,} combinations, and a sweep takes {MOST_TRIALS:,}. Give fewer values.")
    axes = [key for key, values in grid.items() if len(values) > 1]
    configs = []
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        try:
            configs.append(_checked(config_at(point)))
        except UserError as error:
            if not axes:
                raise
            where = describe({key: point[key] for key in axes})
            raise UserError(f"{error}\nThis is the trial with {where}. No trial was started.") from None
    return Combinations(axes, configs)


def _checked(config: Config) -> Config:
    check_settings(config.trainer)
    check_known(config.network.activation)
    if config.data.path:
        files.require(Path(config.data.path))
    return config


def _assigned(base: Config, point: dict[str, Any]) -> Config:
    config = copy.deepcopy(base)
    for key, value in point.items():
        if key.startswith("trainer."):
            config.trainer[key.removeprefix("trainer.")] = parse(key, value)
        else:
            section, name = config.locate(key)
            setattr(section, name, parse_assigned(key, value))
    config = with_recurrence_if_needed(config)
    check(config)
    return config


def _words(point: dict[str, Any]) -> str:
    return " ".join(point.values())


def _pairs(point: dict[str, Any]) -> str:
    return " ".join(f"{key}={as_text(name_of(value))}" for key, value in point.items())
