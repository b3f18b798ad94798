"""Settings by dotted key: a `Config` as one flat dictionary, and back."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from nlm_lightning.config.schema import Config
from nlm_lightning.config.section import Origin


def flat(config: Config) -> dict[str, Any]:
    """A copy of the settings, by dotted key."""
    return dict(dotted(dataclasses.asdict(config)))


def from_flat(settings: Mapping[str, Any], chosen: Iterable[str] = ()) -> Config:
    """The inverse of `flat`. Missing settings get their defaults, and only the keys in `chosen` are the user's."""
    config = Config()
    for key, value in settings.items():
        if key.startswith("trainer."):
            config.trainer[key.removeprefix("trainer.")] = value
        else:
            section, name = config.locate(key)
            section.set_unrecorded(name, value)
    config.start_record(Origin(flat(config)), chosen)
    return config


def dotted(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the leaves of nested mappings, each with its dotted key."""
    for name, value in tree.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping):
            yield from dotted(value, f"{key}.")
            continue
        # In a YAML file, a heading with nothing under it reads as an empty text.
        is_empty_heading = not prefix and isinstance(value, str) and not value and key not in ("out", "seed")
        if not is_empty_heading:
            yield key, value
