"""Reading the YAML files that people write, and writing a run's own."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import yaml

from nlm_lightning import files
from nlm_lightning.config.schema import Config
from nlm_lightning.errors import UserError

HEADER = "# The settings of one nlm-lightning run. `nlm fit --config` on this file repeats it.\n"


def to_yaml(config: Config) -> str:
    """The text of a run's `config.yaml`. It lists every setting, so it builds on no preset."""
    tree = {"base": None, **_without_interpolations(dataclasses.asdict(config))}
    return HEADER + yaml.safe_dump(tree, sort_keys=False, allow_unicode=True)


def _without_interpolations(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_interpolations(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_interpolations(item) for item in value]
    if isinstance(value, str):
        return value.replace("${", "\\${")
    return value


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's nested keys, with every value left as text for its key's type to interpret."""
    text = _decoded(files.read(path))
    _check_lines(text)
    # YAML refuses tabs, which editors put in unseen.
    text = re.sub(r"(?m)[ \t]+(?=\r?$)", "", text).expandtabs(2)
    try:
        tree = yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}" if error.problem_mark else "the file"
        raise UserError(f"{where} is not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError):
        raise UserError("this is not a YAML text file.") from None
    if not isinstance(tree, dict):
        raise UserError("the file holds no settings. Write lines of `key: value`.")
    return tree


def _decoded(content: bytes) -> str:
    """The text, without the no-break spaces of pasted text or the end-of-file mark of old Windows tools."""
    encoding = files.unicode_encoding(content) or "ascii"
    text = content.decode(encoding, errors="replace")
    return text.replace("\xa0", " ").rstrip("\x1a")


def _check_lines(text: str) -> None:
    for number, line in enumerate(text.splitlines(), start=1):
        if re.match(r"\s*[\w.]+\s*=", line):
            raise UserError(f"line {number} is `key = value`, but the file must be YAML. Write `key: value`.")
        before_comment = line.partition("#")[0]
        if "\ufffd" in before_comment:
            raise UserError(f"line {number} is not Unicode text. Save the file as UTF-8.")


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text, and refuses a key that is given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)
