"""From presets, files and KEY=VALUE words to one checked `Config`, and back to a file."""

import dataclasses
import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nlm_lightning import files
from nlm_lightning.config.checks import check, needing_recurrence
from nlm_lightning.config.presets import preset_files
from nlm_lightning.config.schema import Config
from nlm_lightning.config.values import parse
from nlm_lightning.errors import UserError, nearest

HEADER = "# The settings of one nlm-lightning run. `nlm fit --config` on this file repeats it.\n"
# What a preset says about its own data set does not apply to the user's.
PRESET_SELECTION = ("data.classes", "data.size", "data.per_class")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".pq", ".csv.gz", ".tsv.gz")
RECURRENT_TABLE = "table-recurrent"
# Among a `Config`'s inherited settings: the preset that they came from, and whether the user named it.
PRESET, IS_NAMED = "(preset)", "(named)"


class _Layer(NamedTuple):
    settings: dict[str, Any]
    preset: str | None = None
    is_complete: bool = False
    is_saved_run: bool = False


def configure(*sources: str | Path, overrides: Iterable[str] | Mapping[str, Any] = ()) -> Config:
    """Settings from presets and YAML files, then `overrides`. Later ones win.

    `overrides` is a mapping such as `{"train.updates": 100}`, or words such as `"train.updates=100"`.
    With no preset among the sources, `default` comes first, or `table` if the data is one.
    """
    groups = [_layers(str(source)) for source in sources]
    last = _Layer(_parsed(_flatten(overrides) if isinstance(overrides, Mapping) else map(_split, overrides)))
    if not (is_named := any(group[0].is_complete for group in groups)):
        given = _merge([*(layer for group in groups for layer in group), last])
        groups.insert(0, _layers("table" if _names_a_table(given) else "default"))
    # A preset is a whole recipe: two of them do not mix, and the last one counts.
    last_recipe = [group for group in groups if group[0].is_complete][-1]
    layers = [*(layer for group in groups for layer in group if not layer.preset or group is last_recipe), last]

    config = _build(_merge(layers, without_preset=_beside_the_point(_merge(layers))))
    config.out = _expand_home("out", config.out)
    config.data.root = str(Path(_expand_home("data.root", config.data.root)).absolute())
    if config.data.path is not None:
        config.data.path = str(Path(_expand_home("data.path", config.data.path)).absolute())
    chosen = {key for layer in layers for key in _chosen_in(layer)}
    if config.network.family and "network.ordered" not in chosen:
        config.network.ordered = config.network.family == "ordered"
    inherited = {key: value for key, value in flat(config).items() if key not in chosen}
    preset = [layer.preset for layer in last_recipe if layer.preset][-1:]
    config = dataclasses.replace(config, inherited=inherited | {PRESET: next(iter(preset), None), IS_NAMED: is_named})
    config = with_recurrence_if_needed(config)
    check(config)
    return config


def preset_of(config: Config) -> tuple[str | None, bool]:
    """The preset behind the settings that the user did not choose, and whether the user named it."""
    inherited = vars(config).get("inherited") or {}
    return inherited.get(PRESET), inherited.get(IS_NAMED, True)


def with_preset(config: Config, preset: str) -> Config:
    """What the user chose, over another preset. The run's folder and its data stay."""
    theirs, ours = flat(configure(preset)), flat(config)
    taken = {
        key: theirs[key]
        for key, value in ours.items()
        if config.has_inherited(key, value) and key != "out" and (key == "data.kind" or not key.startswith("data."))
    }
    inherited = vars(config)["inherited"] | taken | {PRESET: preset}
    return dataclasses.replace(from_flat(ours | taken), inherited=inherited)


def with_recurrence_if_needed(config: Config) -> Config:
    """Settings that only a recurrent network can follow bring the table preset that has one."""
    is_refused = config.network.family_name == "recurrent"
    is_impossible = not config.network.family and config.has_inherited("network.ordered", True)
    is_impossible = is_impossible and bool(needing_recurrence(config))
    if preset_of(config)[0] in ("table", "spikes") and (is_refused or is_impossible):
        return with_preset(config, RECURRENT_TABLE)
    return config


def from_flat(settings: Mapping[str, Any], chosen: Iterable[str] = ()) -> Config:
    """The inverse of `flat`. Missing settings get their defaults, and only the keys in `chosen` are the user's."""
    inherited = flat(Config()) | dict(settings)
    for key in chosen:
        inherited.pop(key, None)
    config = Config(inherited=inherited)
    for key, value in settings.items():
        section, _, name = key.partition(".")
        if section == "trainer":
            config.trainer[name] = value
        else:
            setattr(getattr(config, section) if name else config, name or section, value)
    return config


def flat(config: Config) -> dict[str, Any]:
    """The settings by dotted key."""
    return dict(_flatten(dataclasses.asdict(config)))


def to_yaml(config: Config) -> str:
    def escaped(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: escaped(item) for key, item in value.items()}
        if isinstance(value, list):
            return [escaped(item) for item in value]
        return value.replace("${", "\\${") if isinstance(value, str) else value

    tree = {"base": None, **escaped(dataclasses.asdict(config))}
    return HEADER + yaml.safe_dump(tree, sort_keys=False, allow_unicode=True)


def _chosen_in(layer: _Layer) -> list[str]:
    """A run's `config.yaml` lists everything, so there only what no preset would give counts as a choice."""
    if layer.preset:
        return []
    usual = _usual_settings() if layer.is_saved_run else []
    return [key for key, value in layer.settings.items() if not any(key in one and one[key] == value for one in usual)]


@functools.cache
def _usual_settings() -> list[dict[str, Any]]:
    return [flat(Config()), *(_layers(name)[-1].settings for name in preset_files())]


def _beside_the_point(settings: dict[str, Any]) -> tuple[str, ...]:
    """What a preset says for its own data or protocol, where the user has brought another."""
    has_own_data = settings.get("data.path") is not None
    cannot_renew = settings.get("train.renew_every") is not None and settings.get("train.protocol", "pcd") != "pcd"
    return PRESET_SELECTION * has_own_data + ("train.settle_steps",) * cannot_renew


def _names_a_table(settings: dict[str, Any]) -> bool:
    in_a_table_file = str(settings.get("data.path")).lower().endswith(TABLE_SUFFIXES)
    as_images = any(settings.get(key) for key in ("data.shape", "data.resize", "data.range"))
    kind = settings.get("data.kind", "auto")
    return bool(kind == "table" or (kind == "auto" and in_a_table_file and not as_images))


def _merge(layers: list[_Layer], without_preset: tuple[str, ...] = ()) -> dict[str, Any]:
    return {
        key: value
        for layer in layers
        for key, value in layer.settings.items()
        if not (layer.preset and key in without_preset)
    }


def _build(settings: dict[str, Any]) -> Config:
    typed = OmegaConf.structured(Config)
    key = ""
    try:
        for key, value in settings.items():
            OmegaConf.update(typed, key, value, merge=False)
        config = cast(Config, OmegaConf.to_object(typed))
    except OmegaConfBaseException as error:
        raise UserError(f"{error.full_key or key}: {str(error).splitlines()[0]}") from None
    # Interpolations have values only now.
    _parsed((key, value) for key, value in flat(config).items() if "${" in str(settings.get(key)))
    return config


def _parsed(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    settings = {}
    for key, written in pairs:
        interpolated = isinstance(written, str) and "${" in written
        try:
            settings[key] = parse(key, written)
        except UserError as error:
            if not interpolated or str(error).startswith("Unknown"):
                raise
        if interpolated:
            settings[key] = written
    return settings


def parse_words(words: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE words, each checked on its own."""
    return _parsed(map(_split, words))


def key_of(word: str) -> str:
    """The KEY in KEY=VALUE."""
    return word.partition("=")[0].strip()


def _split(word: str) -> tuple[str, str]:
    key, equals, value = word.partition("=")
    if not equals or not key.strip():
        hint = f"--config {word}" if word in preset_files() or word.endswith((".yaml", ".yml")) else "train.updates=100"
        raise UserError(f"{word!r} is not KEY=VALUE. Write it like {hint}, with no spaces around '='.")
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    return key.strip(), value


def _flatten(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif prefix or value != "" or name in ("out", "seed"):  # A heading with nothing under it says nothing.
            yield f"{prefix}{name}", value


def _layers(source: str) -> list[_Layer]:
    """The source, after the presets that it builds on."""
    presets = preset_files()
    is_preset = source.lower() in presets
    path = presets[source.lower()] if is_preset else Path(_expand_home("--config", source))
    if not path.is_file():
        raise UserError(f"No preset or file named {source}. Did you mean {nearest(path.stem, presets)}?")
    try:
        tree = _read_yaml(path)
        base = tree.pop("base", None)
        layer = _Layer(
            _parsed(_flatten(tree)), path.stem if is_preset else None, is_complete=is_preset or base is not None
        )
        if base in (None, "", "null"):
            return [layer._replace(is_saved_run=base is not None)]
        if str(base) not in presets:
            raise UserError(f"base must be a preset. Did you mean {nearest(str(base), presets)}?")
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return [*_layers(base), layer]


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text, and refuses a key that is given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        names = [str(key.value) for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if names[index] in names[:index]:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


def _read_yaml(path: Path) -> dict[str, Any]:
    content = files.read(path)
    encoding = files.unicode_encoding(content)
    text = content.decode(encoding or "ascii", errors="replace").replace("\xa0", " ").rstrip("\x1a")
    for number, line in enumerate(text.splitlines(), start=1):
        if re.match(r"\s*[\w.]+\s*=", line):
            raise UserError(f"line {number} is `key = value`, but the file must be YAML. Write `key: value`.")
        if "\ufffd" in line.partition("#")[0]:
            raise UserError(f"line {number} is not Unicode text. Save the file as UTF-8.")
    try:
        tree = yaml.load(re.sub(r"(?m)[ \t]+(?=\r?$)", "", text).expandtabs(2), _TextLoader)
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}" if error.problem_mark else "the file"
        raise UserError(f"{where} is not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError):
        raise UserError("this is not a YAML text file.") from None
    if not isinstance(tree, dict):
        raise UserError("the file holds no settings. Write lines of `key: value`.")
    return tree


def _expand_home(key: str, path: str) -> str:
    try:
        return str(Path(path).expanduser())
    except RuntimeError:
        raise UserError(f"{key}: there is no home folder for {path}.") from None
