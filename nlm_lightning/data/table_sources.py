"""Frames and arrays as tables: whether they are any, and their rows with the labels that came beside them."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.examples_and_labels import array_labels
from nlm_lightning.readers.arrays.images_or_table import LEAST_FLAT_IMAGE, ArraySource, interpret
from nlm_lightning.readers.arrays.python_objects import as_numpy
from nlm_lightning.readers.examples import Columns, Examples
from nlm_lightning.readers.tables.conversions import from_array, with_label_column
from nlm_lightning.readers.tables.typed_table import describe_kinds


def asks_for_images(config: DataConfig) -> bool:
    return config.kind == "images" or (config.kind == "auto" and bool(config.shape or config.resize or config.range))


def holds_images(frame: Any, config: DataConfig, find_spikes: bool) -> bool:
    """Whether a frame has a column for each pixel."""
    if asks_for_images(config):
        return True
    if config.kind == "table" or not hasattr(frame, "to_numpy"):
        return False
    if len(frame.shape) != 2 or frame.shape[1] < LEAST_FLAT_IMAGE:
        return False
    array = frame.to_numpy()
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        return False
    return interpret(array, "the given data", config, find_spikes=find_spikes).scale is not None


def labelled(table: Examples, given: Any, name: str) -> Examples:
    """Returns a frame's rows with the labels that came beside it."""
    assert table.columns
    if table.labels is not None or "label" in table.columns.names:
        raise UserError("The frame has a label column and targets too. Leave out one of them.")
    labels, classes = array_labels(as_numpy(given), len(table), name)
    assert labels is not None
    table = replace(table, labels=labels, classes=classes)
    return _with_labels_as_column(table, labels, classes) if table.has_kinds else table


def _with_labels_as_column(table: Examples, labels: Tensor, classes: list[str]) -> Examples:
    assert table.columns
    values = torch.cat([table.values, labels[:, None].double()], 1)
    return replace(table, values=values, columns=with_label_column(table.columns, classes))


def read_typed_rows(
    source: ArraySource, columns: Columns, labels: Tensor | None, classes: list[str], rows: Tensor
) -> Examples:
    """Returns rows of an array as a table with kinds, and with its labels as a last column."""
    table = source.read(rows)
    notes = [*table.notes, describe_kinds(columns.kinds or [])]
    table = replace(table, values=from_array(table.values, columns), columns=columns, notes=notes, row_numbers=rows)
    return table if labels is None else _with_labels_as_column(table, labels[rows], classes)
