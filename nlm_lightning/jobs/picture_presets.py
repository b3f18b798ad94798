"""Telling a user who gave a table to a preset for pictures. A table may also have a picture in each row."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from nlm_lightning.config.recipes import preset_of
from nlm_lightning.config.schema import Config, DataConfig
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.images_or_table import LEAST_FLAT_IMAGE
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.file_kinds import file_kind

FOR_TABLES = "--config table"

Read = Callable[[DataConfig], Split]


def read_unless_a_table(read: Read, config: Config, is_new_run: bool) -> Split:
    """Reads the data. If only the preset says that it is pictures, and it is an ordinary table, says so."""
    preset, _ = preset_of(config)
    data = config.data
    if not preset or not data.path or data.kind != "images" or config.was_chosen("data.kind") or data.shape:
        return read(data)
    try:
        split = read(data)
    except UserError:
        _check_as_a_table(read, data, preset)
        raise
    # Four measurements would pass for a picture of 2 × 2.
    if is_new_run and split.train.values[0].numel() < LEAST_FLAT_IMAGE:
        notes = split.train.notes + _check_as_a_table(read, data, preset)
        return replace(split, train=replace(split.train, notes=notes))
    return split


def _check_as_a_table(read: Read, data: DataConfig, preset: str) -> list[str]:
    """Refuses what is plainly a table. Returns a note if it may be either."""
    path = Path(str(data.path))
    try:
        if path.exists() and file_kind(path) == "pictures":
            return []
        split = read(replace(data, kind="auto", resize=None, range=None))
    except UserError:
        return []
    columns = split.train.columns
    if not columns:
        return []
    if _may_be_pixels(columns):
        return [f"Each row is read as a picture, which the preset {preset} needs. For a table, use {FOR_TABLES}."]
    raise UserError(
        f"The preset {preset} is for pictures, but {split.source} is a table. Use {FOR_TABLES}.\n"
        "If each row is a picture, give its height and width with data.shape=H,W."
    ) from None


def _may_be_pixels(columns: Columns) -> bool:
    """Whether the columns fill a square, and are numbered as in `pixel7` or `3x4`."""
    names = [name for name in columns.names if name != columns.label]
    are_numbered = all(any(map(str.isdigit, name)) for name in names)
    return are_numbered and math.isqrt(len(names)) ** 2 == len(names)
