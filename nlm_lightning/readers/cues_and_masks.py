"""Reading more examples for a trained model, in its shape and units: cues and masks, or a held-out file."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.progress import log
from nlm_lightning.readers.arrays.examples_and_labels import array_labels, read_arrays
from nlm_lightning.readers.arrays.images_or_table import interpret
from nlm_lightning.readers.arrays.recordings import as_rows, labels_of_rows
from nlm_lightning.readers.examples import Columns, Examples
from nlm_lightning.readers.file_kinds import file_kind
from nlm_lightning.readers.image_scaling import USUAL_RANGES, Range
from nlm_lightning.readers.pictures.picture_sets import open_pictures
from nlm_lightning.readers.tables.conversions import from_array, numeric_columns
from nlm_lightning.readers.tables.named_columns import Table
from nlm_lightning.readers.tables.numeric_view import read_all_as_numbers, read_numeric, read_numeric_like
from nlm_lightning.readers.tables.typed_table import read_like

CUES_TO_JUDGE_BY = 256


class Cues(NamedTuple):
    """A stack of examples. `is_single` if the file held one unstacked; `table` if it had other columns to keep."""

    values: Tensor
    is_single: bool = False
    table: Table | None = None
    labels: list[str] | None = None


def read_cues(
    path: Path,
    shape: tuple[int, ...],
    columns: Columns | None,
    config: DataConfig,
    trained_range: Sequence[float] | None = None,
) -> Cues:
    """Reads examples to restore.

    `shape` and `columns` are those of the model's own data, and `trained_range` is its black and white.
    """
    kind = file_kind(path)
    if columns is None:
        return _image_cues(path, kind, shape, config, Range(*trained_range) if trained_range else None)
    if kind == "pictures":
        raise UserError(f"{path} is not what this model restores. Give a table or an array of rows.")
    if kind == "array":
        return _rows_of_array(path, columns, config)
    if columns.kinds:
        examples, table = read_like(path, columns, config, keep_empty_rows=True, may_lack=True)
        labels = None
    else:
        examples, table = read_numeric_like(path, columns, config)
        labels = table.columns.get(columns.label or "")
    _warn(examples.notes)
    return Cues(examples.values, table=table, labels=labels)


def read_whole_examples(
    path: Path,
    shape: tuple[int, ...],
    columns: Columns | None,
    config: DataConfig,
    trained_range: Sequence[float] | None = None,
) -> Examples:
    """Like `read_cues`, for examples that are to be compared with the model's: nothing may be left out of them."""
    if columns and columns.kinds and file_kind(path) == "table":
        examples, _ = read_like(path, columns, config)
        _warn(examples.notes)
        return examples
    cues = read_cues(path, shape, columns, config, trained_range)
    if columns and columns.kinds:
        provided = len(numeric_columns(columns)) + (1 if cues.labels else 0)
        if provided < len(columns.names):
            raise UserError(f"{path} is an array, but all of {listed(columns.names)} are needed. Give a table.")
    if not columns and cues.values.isnan().any():
        raise UserError(f"{path} has pixels that are NaN. Remove those images, or fill them with `nlm restore`.")
    return Examples(cues.values, columns=columns)


def read_mask(path: Path, cues: Tensor, config: DataConfig) -> Tensor:
    """Returns true where a value is to be filled in: white in a picture, not zero in an array or table."""
    kind = file_kind(path)
    if kind == "pictures":
        with open_pictures(path, replace(config, grey=True, range=None, skip_damaged=False)) as pictures:
            shades = pictures.read_all().values
        mask = shades > shades.max() / 2
    elif kind == "table":
        mask = read_all_as_numbers(path).nan_to_num(0.0) != 0
    else:
        array = read_arrays(path, DataConfig(shape=list(cues.shape[1:]), neuron_axis=config.neuron_axis))[0]
        if array.dtype.kind not in "biuf":
            raise UserError(f"{path} must hold zeros and ones, not {array.dtype}.")
        if array.size == cues.numel() and array.ndim > 1:  # Laid out as the cues were.
            array = as_rows(array, str(path), config)
        mask = torch.from_numpy(np.array(array != 0))
    if not mask.any():
        raise UserError(f"The mask in {path} marks nothing. Make it white, or not zero, where values are missing.")
    example = tuple(cues.shape[1:])
    for part in (example, example[:2], (math.prod(example),)):  # Whole, without its channels, or flat.
        if mask.shape in (part, (1, *part), (len(cues), *part)):
            shape = example if math.prod(part) == math.prod(example) else (*part, 1)
            return mask.reshape(-1, *shape).expand_as(cues)
    raise UserError(
        f"The mask in {path} has shape {tuple(mask.shape)}. It needs {example}, or one such for each example."
    )


def _warn(notes: list[str]) -> None:
    for note in notes:
        log.warning(note)


def _rows_of_array(path: Path, columns: Columns, config: DataConfig) -> Cues:
    """An array has only the numeric columns. In a table with kinds, the others are then empty."""
    shape = (len(numeric_columns(columns) if columns.kinds else columns.names),)
    layout = replace(config, kind="table", shape=list(shape))
    array, given, _ = read_arrays(path, layout)
    rows, is_single = _as_stack(as_rows(array, str(path), layout), shape)
    numbers = _read_all(rows, path, layout)
    if not columns.kinds:
        _require_shape(numbers, shape, path)
        return Cues(numbers, is_single)
    labels = None
    if given is not None and columns.label is not None:
        if config.neuron_axis is not None:
            given = labels_of_rows(given, array.shape, config.neuron_axis)
        indices, classes = array_labels(given, len(numbers), str(path))
        labels = [classes[index] for index in np.asarray(indices)]
    return Cues(from_array(numbers, columns, labels), is_single, labels=labels)


def _image_cues(path: Path, kind: str, shape: tuple[int, ...], config: DataConfig, trained: Range | None) -> Cues:
    config = replace(config, grey=len(shape) == 2)
    if kind == "pictures":
        with open_pictures(path, config) as pictures:
            values = pictures.read_all(None if trained in USUAL_RANGES[:3] else trained).values
        if pictures.damaged:
            log.warning(pictures.damage_note())
        is_single = path.is_file() and len(values) == 1
    else:
        layout = replace(config, kind="images", shape=list(shape))
        if kind == "array":
            array = as_rows(read_arrays(path, layout)[0], str(path), layout)
        else:
            array = read_numeric(path, config).values.numpy()
        array, is_single = _as_stack(array, shape)
        values = _read_all(array, path, replace(layout, range=_range_of_cues(array, config, trained)))
    if values.ndim == 3 and len(shape) == 3:
        values = values[..., None].expand(*values.shape, shape[2])
    _require_shape(values, shape, path, f" Add data.resize={shape[0]},{shape[1]}.")
    return Cues(values, is_single)


def _as_stack(array: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, bool]:
    """Returns a stack of examples, and whether the array was a single one."""
    channels_first = (*shape[2:], *shape[:2])
    is_single = array.shape in (shape, (math.prod(shape),), channels_first)
    return (array[None] if is_single else array), is_single


def _read_all(array: np.ndarray, path: Path, layout: DataConfig) -> Tensor:
    return interpret(array, str(path), layout, gaps_in_images=True).read(torch.arange(len(array))).values


def _range_of_cues(array: np.ndarray, config: DataConfig, trained: Range | None) -> list[float] | None:
    """A cue is in the training data's units or, like a sample, in [0, 1]. Noise spills over both ends."""
    if array.dtype.kind not in "fiu":
        return config.range
    first = array[:CUES_TO_JUDGE_BY]
    known = first[np.isfinite(first)]
    if not len(known):
        return config.range
    low, high = np.quantile(known, (0.2, 0.99))
    own = Range(*config.range) if config.range else trained
    candidates = [Range(0, 1), own] if own else [Range(0, 1)]
    fitting = [r for r in candidates if low > r.low - _width(r) / 2 and high < r.high + _width(r)]
    if not fitting or (array.dtype == np.uint8 and fitting[0].high > 255):
        return config.range
    return list(min(fitting, key=_width))


def _width(values: Range) -> float:
    return values.high - values.low


def _require_shape(values: Tensor, shape: tuple[int, ...], path: Path, hint: str = "") -> None:
    if values.shape[1:] != shape:
        raise UserError(f"{path} holds examples of shape {tuple(values.shape[1:])}, but the model takes {shape}.{hint}")
