"""From presets, files and KEY=VALUE words to one checked `Config`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from nlm_lightning.activation_names import check_known
from nlm_lightning.config.checks import check
from nlm_lightning.config.flattening import dotted, flat, from_flat
from nlm_lightning.config.layers import Layer, build, chosen_keys, merge, read_layers
from nlm_lightning.config.recipes import automatic_preset, preset_of, with_preset, with_recurrence_if_needed
from nlm_lightning.config.schema import Config
from nlm_lightning.config.section import Origin
from nlm_lightning.config.values import parse_pairs
from nlm_lightning.config.words import key_of, parse_words
from nlm_lightning.config.yaml_files import HEADER, to_yaml

__all__ = [
    "HEADER",
    "configure",
    "flat",
    "from_flat",
    "key_of",
    "parse_words",
    "preset_of",
    "to_yaml",
    "with_preset",
    "with_recurrence_if_needed",
]


def configure(*sources: str | Path, overrides: Iterable[str] | Mapping[str, Any] = ()) -> Config:
    """Settings from presets and YAML files, then `overrides`. Later ones win.

    `overrides` is a mapping such as `{"train.updates": 100}`, or words such as `"train.updates=100"`.
    With no preset among the sources, `default` comes first, or `table` if the data is one.
    """
    stacks = [read_layers(str(source)) for source in sources]
    stacks.append([_layer_of(overrides)])
    is_named = any(stack[0].is_complete for stack in stacks)
    if not is_named:
        given = merge([layer for stack in stacks for layer in stack])
        stacks.insert(0, read_layers(automatic_preset(given)))

    layers = _with_one_recipe(stacks)
    presets = [layer.preset for layer in layers if layer.preset]
    preset = presets[-1] if presets else None
    config = build(layers)
    config.start_record(Origin(flat(config), preset, is_named), chosen_keys(layers))
    config = with_recurrence_if_needed(config)
    check(config)
    # A run's settings can be read without the code of its activation.
    if not any(layer.is_saved_run for layer in layers):
        check_known(config.network.activation)
    return config


def _layer_of(overrides: Iterable[str] | Mapping[str, Any]) -> Layer:
    if isinstance(overrides, Mapping):
        return Layer(parse_pairs(dotted(overrides)))
    return Layer(parse_words(overrides))


def _with_one_recipe(stacks: list[list[Layer]]) -> list[Layer]:
    """The layers of all the sources, in order. Two presets do not mix, so only the last recipe keeps its presets."""
    recipes = [stack for stack in stacks if stack[0].is_complete]
    layers = []
    for stack in stacks:
        if stack is recipes[-1]:
            layers += stack
        else:
            layers += [layer for layer in stack if not layer.preset]
    return layers
