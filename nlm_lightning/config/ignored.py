"""Saying so when a setting that the user chose has no effect. A preset's unused settings pass in silence."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from nlm_lightning.config.flattening import flat
from nlm_lightning.config.schema import SETTINGS, Config
from nlm_lightning.config.section import Origin
from nlm_lightning.config.words import key_of
from nlm_lightning.errors import IgnoredSetting

# Why some settings have no effect, and their keys. A key that ends in a dot stands for its section.
Unused = Mapping[str, Iterable[str]]


def unused_in_training(config: Config, is_table: bool, has_gaps: bool) -> Unused:
    """The settings that a machine of any family has no use for, whoever runs it."""
    unused: dict[str, list[str]] = {}
    unused.update(config.dynamics.unused())
    unused.update(config.network.unused())
    unused.update(config.train.unused(config.network, has_gaps))
    unused.update(config.sample.unused(config.train, config.dynamics, is_table))
    return unused


def warn_of(config: Config, unused: Unused) -> None:
    """Warn of the unused settings that the user chose. Each is named once, with the first reason that applies."""
    remaining = [key for key, value in flat(config).items() if _asks_for_something(config, key, value)]
    for reason, keys in unused.items():
        sections = tuple(key for key in keys if key.endswith("."))
        ignored = [key for key in remaining if key in keys or key.startswith(sections)]
        if ignored:
            verb = "has" if len(ignored) == 1 else "have"
            warn(f"{', '.join(ignored)} {verb} no effect: {reason}.")
            remaining = [key for key in remaining if key not in ignored]


def _asks_for_something(config: Config, key: str, value: Any) -> bool:
    if not config.was_chosen(key):
        return False
    default = SETTINGS[key].default if key in SETTINGS else None
    if value != default:
        return True
    # Switching off what is off anyway asks for nothing, and neither do the defaults of a bare `Config()`.
    is_off = not value or value == "disabled"
    is_bare = config.record.origin is None
    return not is_off and not is_bare


def acknowledged(config: Config, but: Iterable[str] = ()) -> Config:
    """A copy of the settings, of which only those in `but` count as chosen and can still bring a warning."""
    config = copy.deepcopy(config)
    config.start_record(Origin(flat(config)), chosen=but)
    return config


def warn_of_words(words: Iterable[str], verb: str, *used: str) -> None:
    """Warn of the KEY=VALUE words that a verb does not read. It reads the keys that start with one of `used`."""
    for key in map(key_of, words):
        if not key.startswith(used):
            warn(f"{key} has no effect on {verb}. See `nlm {verb} --help`.")


def warn(message: str) -> None:
    """Issue an `IgnoredSetting` warning."""
    warnings.warn(message, IgnoredSetting, stacklevel=3)
