"""The KEY=VALUE words of a command line."""

from collections.abc import Iterable
from typing import Any

from nlm_lightning.config.presets import preset_files
from nlm_lightning.config.values import parse_pairs
from nlm_lightning.errors import UserError


def parse_words(words: Iterable[str]) -> dict[str, Any]:
    """The values of KEY=VALUE words by key, each checked on its own."""
    return parse_pairs(map(_split, words))


def key_of(word: str) -> str:
    """The KEY in KEY=VALUE."""
    return word.partition("=")[0].strip()


def _split(word: str) -> tuple[str, str]:
    key, equals, value = word.partition("=")
    if not equals or not key.strip():
        is_a_source = word in preset_files() or word.endswith((".yaml", ".yml"))
        example = f"--config {word}" if is_a_source else "train.updates=100"
        raise UserError(f"{word!r} is not KEY=VALUE. Write it like {example}, with no spaces around '='.")
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    if is_quoted:
        value = value[1:-1]
    return key.strip(), value
