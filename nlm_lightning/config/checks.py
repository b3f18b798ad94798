"""Checking a whole `Config`: first each value on its own, then the sections' settings together."""

import math
import warnings
from dataclasses import fields

from nlm_lightning.config.schema import SECTIONS, SETTINGS, Config
from nlm_lightning.config.values import parse_assigned, unknown_setting
from nlm_lightning.errors import IgnoredSetting, UserError

# An ordered network can follow these settings only at their defaults.
RECURRENT_ONLY = (
    "train.protocol",
    "dynamics.temperature",
    "dynamics.integrator",
    "dynamics.stale_field",
    "dynamics.replicas",
    "network.bottleneck",
    "network.layers",
    "network.hidden_to_hidden",
    "network.self_couplings",
    "network.learn_precision",
)


def check(config: Config) -> None:
    """Raise a `UserError` that names the first setting that cannot be followed."""
    check_values(config)
    _warn_of_unknown_attributes(config)
    config.network.check_family(needing_recurrence(config))
    config.train.check(config.network, config.dynamics)
    config.dynamics.check()
    config.network.check()
    config.autoencoder.check()
    config.data.check()


def check_values(config: Config) -> None:
    """Check each value as if it had been typed, and store it in its setting's own type, such as text for a `Path`."""
    for name, kind in SECTIONS.items():
        if not isinstance(getattr(config, name), kind):
            raise UserError(f"config.{name} must stay a {kind.__name__}. Assign its settings one by one.")
    for key in SETTINGS:
        section, name = config.locate(key)
        assigned = getattr(section, name)
        try:
            parsed = parse_assigned(key, assigned)
        except UserError as mistake:
            if not _may_be_meant(key, assigned):
                raise
            warnings.warn(f"{mistake} It is used as you assigned it.", stacklevel=3)
            continue
        # A list that is fine stays the same object, as the caller may go on to edit it.
        if repr(parsed) != repr(assigned):
            section.set_unrecorded(name, parsed)


def _may_be_meant(key: str, assigned: object) -> bool:
    """Whether it is a number that a program could want although it is beyond the limits, like a learning rate of 0."""
    kind = SETTINGS[key].kind
    if isinstance(assigned, int) and kind in (int, float):
        return assigned >= 0 or key == "seed"
    return isinstance(assigned, float) and kind is float and 0 <= assigned < math.inf


def _warn_of_unknown_attributes(config: Config) -> None:
    """Python lets a misspelt name be assigned. It is no error, because a program may keep its own notes there."""
    sections = {"": config} | {f"{name}.": getattr(config, name) for name in SECTIONS}
    for prefix, section in sections.items():
        known = {field.name for field in fields(section)}
        for name in sorted(vars(section).keys() - known):
            warnings.warn(unknown_setting(prefix + name), IgnoredSetting, stacklevel=3)


def needing_recurrence(config: Config) -> list[str]:
    """The keys of the settings whose values only a recurrent network can follow."""
    keys = []
    for key in RECURRENT_ONLY:
        section, name = config.locate(key)
        if getattr(section, name) != SETTINGS[key].default:
            keys.append(key)
    best_by = config.monitor.keep_best
    if best_by is not None and best_by.startswith("mixing/"):
        keys.append("monitor.keep_best")
    return keys
