"""Presets and files as layers of settings, and the `Config` that a stack of layers makes."""

import copy
import functools
from pathlib import Path
from typing import Any, NamedTuple, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nlm_lightning.config.flattening import dotted, flat
from nlm_lightning.config.presets import preset_files
from nlm_lightning.config.schema import Config
from nlm_lightning.config.values import parse_pairs
from nlm_lightning.config.yaml_files import read_yaml
from nlm_lightning.errors import UserError, nearest

# What a preset says about its own data set does not apply to the user's.
PRESET_SELECTION = ("data.classes", "data.size", "data.per_class")


class Layer(NamedTuple):
    """What one preset, one file or the overrides say."""

    settings: dict[str, Any]
    preset: str | None = None
    is_saved_run: bool = False

    @property
    def is_complete(self) -> bool:
        """Whether the layer is a whole recipe, which needs no preset under it."""
        return self.preset is not None or self.is_saved_run


def read_layers(source: str) -> list[Layer]:
    """The layer of a preset or file, after those of the presets that it builds on."""
    presets = preset_files()
    preset = source.lower() if source.lower() in presets else None
    path = presets[preset] if preset else Path(_expand_home("--config", source))
    if not path.is_file():
        raise UserError(f"No preset or file named {source}. Did you mean {nearest(path.stem, presets)}?")
    try:
        tree = read_yaml(path)
        base = tree.pop("base", None)
        settings = parse_pairs(dotted(tree))
    except UserError as error:
        raise UserError(f"{path}: {error}") from None

    if base is None:
        return [Layer(settings, preset)]
    if base in ("", "null"):
        return [Layer(settings, preset, is_saved_run=True)]
    if str(base) not in presets:
        raise UserError(f"{path}: base must be a preset. Did you mean {nearest(str(base), presets)}?")
    return [*read_layers(base), Layer(settings, preset)]


def merge(layers: list[Layer], not_from_presets: tuple[str, ...] = ()) -> dict[str, Any]:
    """The settings of all the layers, where later ones win. Presets have no say in the keys of `not_from_presets`."""
    merged = {}
    for layer in layers:
        for key, value in layer.settings.items():
            if not (layer.preset and key in not_from_presets):
                merged[key] = value
    return merged


def build(layers: list[Layer]) -> Config:
    """The `Config` that the layers make, with interpolations resolved and the data's paths made absolute."""
    config = _resolve(merge(layers, _not_from_presets(merge(layers))))
    config.out = _expand_home("out", config.out)
    config.data.root = _absolute("data.root", config.data.root)
    if config.data.path is not None:
        config.data.path = _absolute("data.path", config.data.path)
    if config.data.stimulus_file is not None:
        config.data.inputs = _absolute("data.inputs", config.data.stimulus_file)
    return config


def chosen_keys(layers: list[Layer]) -> set[str]:
    """The keys that the user chose in these layers."""
    chosen: set[str] = set()
    for layer in layers:
        if layer.is_saved_run:
            # A run's `config.yaml` lists everything, so only what no preset would give can be told to be a choice.
            chosen.update(key for key, value in layer.settings.items() if not _is_usual(key, value))
        elif not layer.preset:
            chosen.update(layer.settings)
    return chosen


def _is_usual(key: str, value: Any) -> bool:
    return any(key in settings and settings[key] == value for settings in _defaults_and_presets())


@functools.cache
def _defaults_and_presets() -> list[dict[str, Any]]:
    presets = [read_layers(name)[-1].settings for name in preset_files()]
    return [flat(Config()), *presets]


def _not_from_presets(settings: dict[str, Any]) -> tuple[str, ...]:
    """The keys that a preset sets for its own data or protocol, where the user has brought another."""
    keys: tuple[str, ...] = ()
    if settings.get("data.path") is not None:
        keys += PRESET_SELECTION
    if settings.get("train.renew_every") is not None and settings.get("train.protocol", "pcd") != "pcd":
        keys += ("train.settle_steps",)
    return keys


@functools.cache
def _typed_defaults() -> DictConfig:
    """Making this takes five times as long as copying it, and a sweep needs one for each trial."""
    return cast(DictConfig, OmegaConf.structured(Config))


def _resolve(settings: dict[str, Any]) -> Config:
    typed = copy.deepcopy(_typed_defaults())
    key = ""
    try:
        for key, value in settings.items():
            OmegaConf.update(typed, key, value, merge=False)
        config = cast(Config, OmegaConf.to_object(typed))
    except OmegaConfBaseException as error:
        first_line = str(error).splitlines()[0]
        raise UserError(f"{error.full_key or key}: {first_line}") from None
    # Interpolations have values to check only now.
    parse_pairs((key, value) for key, value in flat(config).items() if "${" in str(settings.get(key)))
    return config


def _absolute(key: str, path: str) -> str:
    return str(Path(_expand_home(key, path)).absolute())


def _expand_home(key: str, path: str) -> str:
    try:
        return str(Path(path).expanduser())
    except RuntimeError:
        raise UserError(f"{key}: there is no home folder for {path}.") from None
