"""Reading one value as people type or assign it. The key's type decides, so a run named 010 stays "010"."""

import math
import os
import re
import typing
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

from nlm_lightning.activation_names import name_of
from nlm_lightning.config.schema import PAPER_AGES, SETTINGS
from nlm_lightning.errors import UserError, nearest

BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
SYNONYMS = {"off": "disabled", "false": "disabled", "fashion": "fashion-mnist", ".": "point", ",": "comma"}
LARGEST_INT = 10**12
LARGEST_FLOAT = 1e30


def parse(key: str, written: Any) -> Any:
    """The value that `written` means for `key`, checked against the key's limits."""
    if key.startswith("trainer."):
        return _by_spelling(key, written)
    if key not in SETTINGS:
        raise UserError(unknown_setting(key))
    setting = SETTINGS[key]
    if setting.optional and _is_null(written, setting.kind):
        return None
    if written is None:
        raise UserError(f"{key} needs a value.")
    if key == "network.activation":
        written = name_of(written)
    if key == "train.snapshots" and written == "paper":
        return list(PAPER_AGES)
    if typing.get_origin(setting.kind) is list:
        (item_kind,) = typing.get_args(setting.kind)
        items = [_scalar(key, item, item_kind, setting.limits) for item in _items(written, item_kind)]
        return items or None
    return _scalar(key, written, setting.kind, setting.limits)


def parse_pairs(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Parse each key's value. An interpolation such as `${seed}` stays as it is, since it has no value yet."""
    settings = {}
    for key, written in pairs:
        is_known = key in SETTINGS or key.startswith("trainer.")
        is_interpolation = isinstance(written, str) and "${" in written
        settings[key] = written if is_known and is_interpolation else parse(key, written)
    return settings


def parse_assigned(key: str, assigned: Any) -> Any:
    """Parse a value that was assigned in Python. One that is fine as it is comes back unchanged."""
    value = _built_in_form(assigned)
    parsed = parse(key, value)
    kind = SETTINGS[key].kind
    if kind == list[Any] and isinstance(value, list):
        return value  # Class labels have whatever type the data gives them.
    if kind in (int, list[int]) or parsed != value:
        return parsed
    # An int stays an int where a float would do, because the name of a cached autoencoder tells the two apart.
    return value


def _built_in_form(value: Any) -> Any:
    """A path as text, an array or its element as Python's own numbers, and any other collection as a list."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
        return [_built_in_form(item) for item in value]
    return value


def unknown_setting(key: str) -> str:
    """The message for a key that does not exist. It suggests the same name in another section, or a similar key."""
    name = key.split(".")[-1]
    same_name = [known for known in SETTINGS if known.split(".")[-1] == name]
    return f"Unknown setting {key}. Did you mean {nearest(key, same_name or SETTINGS)}?"


def _is_null(written: Any, kind: Any) -> bool:
    if not isinstance(written, str):
        return written is None
    if written.lower() in ("", "null", "~"):
        return True
    # Where the value is text, these two words may be meant as they stand.
    return written.lower() in ("none", "all") and kind not in (str, list[str])


def _items(written: Any, kind: Any) -> list[Any]:
    if isinstance(written, list | tuple):
        return list(written)
    separators = r"[,;\sx×]+" if kind in (int, float) else r"[,;]"
    without_brackets = str(written).strip().strip("[]()")
    items = [item.strip() for item in re.split(separators, without_brackets)]
    return [item.strip("'\"") for item in items if item]


def _scalar(key: str, written: Any, kind: Any, limits: Mapping[str, Any]) -> Any:
    if isinstance(written, list | dict):
        raise UserError(f"{key} takes one value, not {written}.")
    text = str(written)
    if kind is Any:
        is_whole_number = re.fullmatch(r"0|[1-9][0-9]{0,17}", text)
        return int(text) if is_whole_number else text
    if kind is bool:
        return _boolean(key, text)
    if "choices" in limits:
        return _choice(key, text, limits["choices"])
    if kind is str:
        if not text or "\0" in text:
            raise UserError(f"{key} needs a value in plain text.")
        return text
    return number(key, text, kind, limits)


def _boolean(key: str, text: str) -> bool:
    word = text.strip().lower()
    if word not in BOOLEANS:
        raise UserError(f"{key} must be true or false, not {text!r}.")
    return BOOLEANS[word]


def _choice(key: str, text: str, choices: tuple[str, ...]) -> str:
    word = SYNONYMS.get(text.lower(), text.lower())
    for choice in choices:
        if _without_separators(word) == _without_separators(choice):
            return choice
    raise UserError(f"{key} cannot be {text!r}. Did you mean {nearest(text, choices)}? Choices: {', '.join(choices)}.")


def _without_separators(word: str) -> str:
    return re.sub(r"[-_\s]", "", word)


def number(key: str, text: str, kind: type, limits: Mapping[str, Any]) -> Any:
    """The int or float that `text` spells, checked against the limits `least`, `above` and `most`."""
    try:
        exact = Decimal(text.strip().replace("−", "-"))
    except InvalidOperation:
        hint = " Write it with a decimal point and no thousands separator." if "," in text else ""
        raise UserError(f"{key} must be a number, not {text!r}.{hint}") from None
    if not exact.is_finite() or not math.isfinite(exact):
        raise UserError(f"{key} must be a finite number, not {text}.")
    may_mean_thousands = re.fullmatch(r"\d+\.000", text.strip())
    if kind is int and (exact != exact.to_integral_value() or may_mean_thousands):
        raise UserError(f"{key} must be a whole number, without separators, not {text}.")

    value = kind(exact)
    most = limits.get("most", LARGEST_INT if kind is int else LARGEST_FLOAT)
    if value < limits.get("least", -math.inf):
        raise UserError(f"{key} must be at least {limits['least']}, not {text}.")
    if value <= limits.get("above", -math.inf):
        raise UserError(f"{key} must be above {limits['above']}, not {text}.")
    if value > most:
        raise UserError(f"{key} must be at most {most}, not {text}.")
    return value


def _by_spelling(key: str, written: Any) -> Any:
    """Lightning's arguments take several types each, so here the spelling decides."""
    if not isinstance(written, str | list):
        return written
    if isinstance(written, list) or "," in written or written.startswith("["):
        return [_by_spelling(key, item) for item in _items(written, str)]
    words = {"true": True, "false": False, "null": None, "none": None}
    if written.lower() in words:
        return words[written.lower()]
    try:
        value = float(written)
    except ValueError:
        return written
    kind = int if value.is_integer() and "." not in written else float
    return number(key, written, kind, limits={})
