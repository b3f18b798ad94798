"""The words after `--given`, as `Model.sample_frame` takes them."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from nlm_lightning.errors import UserError

if TYPE_CHECKING:
    from nlm_lightning.readers.examples import Columns


def from_words(words: Iterable[str], columns: "Columns | None") -> dict[str, Any]:
    """Words are like `sex=Female` and `age=30..39`. Names and categories may hold = and .. too."""
    kinds = {}
    if columns and columns.kinds:
        kinds = {column.name: column.kind for column in columns.kinds}
    given: dict[str, Any] = {}
    for word in words:
        name, value = _split(word, kinds)
        if name in given:
            raise UserError(f"--given names {name} twice. For a range, write {name}=LOW..HIGH.")
        if ".." in value and kinds.get(name) != "category":
            low, high = value.split("..", 1)
            given[name] = (low.strip() or None, high.strip() or None)
        else:
            given[name] = value or None
    return given


def _split(word: str, kinds: Mapping[str, str]) -> tuple[str, str]:
    """At the = after the longest column's name that the word starts with, or else at its first."""
    names = [name for name in kinds if word.startswith(f"{name}=")]
    name = max(names, key=len, default=word.partition("=")[0])
    if name == word:
        raise UserError(f"--given {word} is not COLUMN=VALUE or COLUMN=LOW..HIGH.")
    return name.strip(), word[len(name) + 1 :].strip()
