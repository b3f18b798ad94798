"""Reading a run's data again, as the release that trained it did."""

import contextlib
from pathlib import Path
from typing import Any

from nlm_lightning.compat.numeric_tables import read_as_before
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split, split_frame, split_python, split_table_file
from nlm_lightning.data.split import Split
from nlm_lightning.data.table_sources import asks_for_images, holds_images
from nlm_lightning.errors import UserError
from nlm_lightning.readers import corrections
from nlm_lightning.readers.file_kinds import file_kind
from nlm_lightning.readers.tables.frames import is_frame


def split_as_trained(
    config: DataConfig,
    fingerprint: str | None,
    hold_out: bool,
    all_columns: bool,
    data: Any = None,
    targets: Any = None,
) -> Split:
    """Returns the split of a run whose training examples had `fingerprint`, from its file or from Python `data`.

    That is today's reading, unless only an earlier one gives the run's examples: that of numeric tables, or the one
    that took spike times and padding for rows, and learned identifiers. A new run has no fingerprint, and always
    gets today's.
    """

    def read(screen: bool) -> Split:
        if data is None:
            return load_split(config, hold_out, all_columns, screen)
        return split_python(data, targets, config, hold_out, all_columns, screen)

    def as_it_was_read() -> Split | None:
        if fingerprint is None or config.is_recording:
            return None
        earlier = _split_as_before(config, hold_out, all_columns, data, targets)
        if earlier is None or earlier.train.fingerprint != fingerprint:
            with contextlib.suppress(UserError):
                earlier = read(screen=False)
        return earlier if earlier and earlier.train.fingerprint == fingerprint else None

    try:
        split = read(screen=True)
    except UserError:
        if earlier := as_it_was_read():
            return earlier
        raise
    if fingerprint in (None, split.train.fingerprint):
        return split
    return as_it_was_read() or split


@corrections.turned_off()
def earlier_split_with_columns(
    names: list[str], config: DataConfig, data: Any, targets: Any, all_columns: bool
) -> Split | None:
    """The earlier reading of a frame, if that gives the columns that a machine has learned."""

    def has_the_names(split: Split | None) -> bool:
        return bool(split and split.train.columns and split.train.columns.names == names)

    earlier = _split_as_before(config, True, all_columns, data, targets)
    if not has_the_names(earlier):
        with contextlib.suppress(UserError):
            earlier = split_python(data, targets, config, all_columns=all_columns, screen=False)
    return earlier if has_the_names(earlier) else None


def _split_as_before(config: DataConfig, hold_out: bool, all_columns: bool, data: Any, targets: Any) -> Split | None:
    """Returns `None` if the data was not read as a numeric table, or cannot be."""
    try:
        if data is not None:
            if is_frame(data) and not all_columns and not holds_images(data, config, find_spikes=False):
                return split_frame(read_as_before, data, targets, config, hold_out)
        elif config.path and (asks_for_images(config) or not all_columns):
            path = Path(config.path)
            if file_kind(path) == "table":
                return split_table_file(read_as_before, path, config, hold_out)
    except UserError:
        pass
    return None
