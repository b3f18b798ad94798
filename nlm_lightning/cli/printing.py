"""Showing a study's headline numbers and where its files went."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def print_study(summary: Mapping[str, Any], written: Sequence[Path | str]) -> None:
    for name, value in summary.items():
        print(f"{name.replace('_', ' ')}: {_text(value)}")
    print(*written, sep="\n", flush=True)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name.replace('_', ' ')} {_text(item)}" for name, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
