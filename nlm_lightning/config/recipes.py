"""Choosing the preset behind the settings that the user left open, by the data and the family that they ask for."""

import copy
from collections.abc import Mapping
from typing import Any

from nlm_lightning.config.checks import check_values, needing_recurrence
from nlm_lightning.config.flattening import flat
from nlm_lightning.config.layers import build, read_layers
from nlm_lightning.config.schema import Config

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".pq", ".feather", ".arrow", ".csv.gz", ".tsv.gz")
RECURRENT_TABLE = "table-recurrent"
# With this friction, little of a velocity survives one step of any preset.
OVERDAMPED_FRICTION = 10.0
RECORDING = "recording"
# The preset that takes the place of an ordered one, if the settings or the data need a recurrent network.
RECURRENT_TWINS = {"table": RECURRENT_TABLE, "spikes": RECURRENT_TABLE, RECORDING: "recording-recurrent"}


def automatic_preset(settings: Mapping[str, Any]) -> str:
    """The preset to start from when the user has named none, as far as can be told without reading the data."""
    if settings.get("data.time_axis") is not None or settings.get("data.bin") is not None:
        return RECORDING
    kind = settings.get("data.kind", "auto")
    if kind == "table":
        return "table"
    is_a_table_file = str(settings.get("data.path")).lower().endswith(TABLE_SUFFIXES)
    is_read_as_images = any(settings.get(key) for key in ("data.shape", "data.resize", "data.range"))
    if kind == "auto" and is_a_table_file and not is_read_as_images:
        return "table"
    return "default"


def preset_of(config: Config) -> tuple[str | None, bool]:
    """The preset behind the settings that the user did not choose, and whether the user named it."""
    origin = config.record.origin
    if origin is None:
        return None, True
    return origin.preset, origin.is_named


def is_family_chosen(config: Config) -> bool:
    """Whether the user asked for a family, in either of the two ways."""
    return config.network.family is not None or config.was_chosen("network.ordered")


def for_a_table(config: Config, is_binary: bool = False) -> Config:
    """The settings, should the data prove to be a table. Those that ask for a recurrent network keep it."""
    config = with_recurrence_if_needed(config)
    preset, is_named = preset_of(config)
    if is_named or preset == RECURRENT_TABLE or is_family_chosen(config):
        return config
    as_a_table = with_preset(config, "spikes" if is_binary else "table")
    if needing_recurrence(as_a_table):
        return config
    return as_a_table


def for_a_recording(config: Config, is_signal: bool) -> Config:
    """The settings, once the data has proved to be a recording. A continuous signal needs a recurrent network."""
    preset, is_named = preset_of(config)
    if not is_named and preset not in (RECORDING, RECURRENT_TWINS[RECORDING]):
        config = with_preset(config, RECORDING)
    if is_signal and preset_of(config)[0] == RECORDING and not is_family_chosen(config):
        return with_preset(config, RECURRENT_TWINS[RECORDING])
    return with_recurrence_if_needed(config)


def with_recurrence_if_needed(config: Config) -> Config:
    """Replace an ordered preset with its recurrent twin, if the settings ask for a recurrent network."""
    check_values(config)
    config = _with_flag_of_family(config)
    preset, _ = preset_of(config)
    if preset not in RECURRENT_TWINS:
        return config
    if is_family_chosen(config):
        wants_recurrence = config.network.family_name == "recurrent"
    else:
        wants_recurrence = bool(needing_recurrence(config))
    return with_preset(config, RECURRENT_TWINS[preset]) if wants_recurrence else config


def with_damping_if_needed(config: Config) -> Config:
    """Without the Onsager term, replace a preset's friction by one that overdamps the chains, as in the paper.

    The force is then no gradient, and it drives chains that have inertia into ever wider orbits.
    """
    dynamics = config.dynamics
    if dynamics.onsager or dynamics.integrator != "baoab" or config.was_chosen("dynamics.friction"):
        return config
    return with_inherited(config, {"dynamics.friction": OVERDAMPED_FRICTION})


def _with_flag_of_family(config: Config) -> Config:
    """Make `network.ordered` agree with `network.family`, unless the user assigned it and `check` must object."""
    network = config.network
    is_ordered = network.family_name == "ordered"
    if network.ordered == is_ordered or "ordered" in network.record.assigned:
        return config
    return with_inherited(config, {"network.ordered": is_ordered})


def with_preset(config: Config, preset: str) -> Config:
    """A copy with another preset behind what the user chose. The run's folder and its data stay."""
    values = flat(build(read_layers(preset)))
    taken = {key: value for key, value in values.items() if _follows_the_preset(key) and not config.was_chosen(key)}
    return with_inherited(config, taken, preset)


def _follows_the_preset(key: str) -> bool:
    if key.startswith("data."):
        return key == "data.kind"
    return key != "out"


def with_inherited(config: Config, values: Mapping[str, Any], preset: str | None = None) -> Config:
    """A copy in which these dotted keys have new values, as if its preset, or else `preset`, had given them."""
    config = copy.deepcopy(config)
    for key, value in values.items():
        section, name = config.locate(key)
        section.set_unrecorded(name, copy.deepcopy(value))
    origin = config.record.origin
    if origin is not None:
        origin = origin._replace(values={**origin.values, **values}, preset=preset or origin.preset)
        config.record = config.record._replace(origin=origin)
    return config
