"""Examples for a trained model to work on, from Python or a file: all of them, in their order, each with its name."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.progress import log
from nlm_lightning.readers.arrays.examples_and_labels import read_arrays
from nlm_lightning.readers.arrays.images_or_table import interpret
from nlm_lightning.readers.arrays.python_objects import as_numpy, from_python
from nlm_lightning.readers.arrays.recordings import as_rows
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.file_kinds import file_kind
from nlm_lightning.readers.image_scaling import USUAL_RANGES, Range
from nlm_lightning.readers.pictures.picture_sets import open_pictures
from nlm_lightning.readers.tables.conversions import from_array, numeric_columns
from nlm_lightning.readers.tables.frames import is_frame
from nlm_lightning.readers.tables.header_and_body import LABEL_NAMES
from nlm_lightning.readers.tables.numeric_view import read_numeric, read_numeric_like
from nlm_lightning.readers.tables.typed_table import read_like

GIVEN_DATA = "the given data"
UNIT_RANGE = Range(0, 1)
# How far pixels may lie outside their range, in widths of it: through rounding, and through added noise.
ROUNDING_SPILL = 1e-3
NOISE_SPILL = 1.0


class NewExamples(NamedTuple):
    """`values` are as a codec takes them. `places` has columns that say where each came from: its file, or its row."""

    values: Tensor
    places: dict[str, list[str]]


def read_new_examples(
    source: Any,
    shape: tuple[int, ...],
    columns: Columns | None,
    config: DataConfig,
    trained_range: Sequence[float] | None = None,
) -> NewExamples:
    """Read a path, a DataFrame, an array, a tensor, a Dataset, a Pillow image or a list of examples.

    `shape` and `columns` are those of the model's own data, and `trained_range` is its black and white.
    """
    if isinstance(source, str | os.PathLike):
        source = Path(source).expanduser()
    if columns is not None:
        return _read_rows(source, columns, config)
    trained = Range(*trained_range) if trained_range else None
    values, places = _read_pictures(source, shape, replace(config, grey=len(shape) == 2), trained)
    if values.ndim == 3 and len(shape) == 3:
        values = values[..., None].expand(*values.shape, shape[2])
    if values.shape[1:] != shape:
        remedy = f"Add data.resize={shape[0]},{shape[1]} to `nlm score`, or resize them."
        raise UserError(f"The model takes pictures of shape {shape}, not {tuple(values.shape[1:])}. {remedy}")
    has_gaps = values.flatten(1).isnan().any(1)
    if has_gaps.any():
        first = int(has_gaps.nonzero()[0])
        raise UserError(f"Picture {first} (counting from 0) has pixels that are NaN. Fill them in with restore.")
    return NewExamples(values, places)


def _numbered(values: Tensor, numbers: Iterable[int] | None = None) -> NewExamples:
    if numbers is None:
        numbers = range(len(values))
    return NewExamples(values, {"row": [str(number) for number in numbers]})


def _read_array(source: Any, config: DataConfig) -> tuple[np.ndarray, str]:
    """Return the numbers in a file or a Python object, and what messages call them."""
    if isinstance(source, Path):
        name = str(source)
        array = read_arrays(source, config)[0]
    else:
        name = GIVEN_DATA
        array = _as_array(source)
    if not array.size:
        raise UserError(f"There are no examples in {name}.")
    if array.dtype.kind not in "biuf":
        raise UserError(f"There are values of type {array.dtype} in {name}. Give numbers, or a DataFrame of a table.")
    if array.dtype.kind == "f" and np.isinf(array).any():
        raise UserError(f"There is an infinite value in {name}. Remove or replace it.")
    return as_rows(array, name, config), name


def _as_array(source: Any) -> np.ndarray:
    if isinstance(source, Image.Image):
        source = [source]
    if isinstance(source, list | tuple) and source and isinstance(source[0], Image.Image):
        # These modes hold indices into a palette, or inks, or an opacity beside a grey.
        source = [image.convert("RGBA") if image.mode in ("P", "LA", "CMYK") else image for image in source]
    if isinstance(source, list | tuple):
        try:
            return np.array([as_numpy(example) for example in source])
        except ValueError:
            raise UserError("The examples differ in shape. Give a list of equal ones, without their labels.") from None
    is_stack = hasattr(source, "__getitem__") or isinstance(source, Iterable)
    if isinstance(source, dict | torch.utils.data.DataLoader) or not is_stack:
        kind = type(source).__name__
        raise UserError(f"Cannot read examples from a {kind}. Give an array, a DataFrame, a Dataset or a path.")
    return from_python(source, None)[0]


# Tables


def _read_rows(source: Any, columns: Columns, config: DataConfig) -> NewExamples:
    kind = "table" if is_frame(source) else "array"
    if isinstance(source, Path):
        kind = file_kind(source)
    if kind == "pictures":
        raise UserError(f"{source} holds pictures, but the model has learned the rows of a table.")
    if kind == "array":
        return _numbered(_rows_of_array(source, columns, config))
    if columns.kinds:
        examples, _ = read_like(source, columns, config, keep_empty_rows=True, needs_label=False)
        assert examples.row_numbers is not None
        numbers = examples.row_numbers.tolist()
    else:
        examples, table = read_numeric_like(source, columns, config)
        numbers = table.rows
    for note in examples.notes:
        log.warning(note)
    return _numbered(examples.values, numbers)


def _rows_of_array(source: Any, columns: Columns, config: DataConfig) -> Tensor:
    """An array has the columns of a sample: the numeric ones, without the label."""
    names = columns.names
    if columns.kinds:
        names = [column.name for column in numeric_columns(columns).values()]
    if others := [name for name in columns.names if name not in names and name != columns.label]:
        raise UserError(f"An array cannot hold the columns {listed(others)}. Give a DataFrame, or a table's file.")
    array, name = _read_array(source, replace(config, kind="table", shape=[len(names)]))
    if array.shape == (len(names),):
        array = array[None]
    if array.ndim == 1 and len(names) == 1:
        array = array[:, None]
    if array.ndim > 2 and math.prod(array.shape[1:]) == len(names):
        array = array.reshape(len(array), -1)
    if array.shape[1:] != (len(names),):
        remedy = "Give a row for each example, or add data.neuron_axis to `nlm score`."
        raise UserError(f"The model takes rows of {len(names)} numbers, but {name} has shape {array.shape}. {remedy}")
    numbers = torch.from_numpy(array.astype(np.float64))
    return from_array(numbers, columns) if columns.kinds else numbers


# Pictures


def _read_pictures(source: Any, shape: tuple[int, ...], config: DataConfig, trained: Range | None) -> NewExamples:
    kind = file_kind(source) if isinstance(source, Path) else "array"
    if kind == "pictures":
        return _read_picture_files(source, config, trained)
    if kind == "table" or is_frame(source):
        name = str(source) if isinstance(source, Path) else GIVEN_DATA
        array = _flat_pictures(source, name, config)
    else:
        array, name = _read_array(source, replace(config, kind="images", shape=config.shape or list(shape)))

    size = math.prod(shape)
    if array.shape in (shape, (size,), (*shape[2:], *shape[:2])):  # One picture, which is not in a stack.
        array = array[None]
    layout = replace(config, kind="images")
    if array.shape[1:] == (size,):
        layout = replace(layout, shape=config.shape or list(shape))
    elif array.ndim < 3 and not config.resize:
        raise UserError(f"The model takes pictures of shape {shape}, but {name} has shape {array.shape}.")
    layout = replace(layout, range=list(_black_and_white(array, name, config, trained)))
    return _numbered(interpret(array, name, layout, gaps_in_images=True).read(torch.arange(len(array))).values)


def _flat_pictures(source: Any, name: str, config: DataConfig) -> np.ndarray:
    """Return a table that has a column for each pixel, and perhaps a label."""
    table = read_numeric(source, config)
    assert table.columns
    _, cells = read_numeric_like(source, table.columns, config)
    if len(cells.rows) != len(table):
        raise UserError(f"There are empty rows among the pictures in {name}. Remove them.")
    # In a few rows, the reader cannot tell that a column of numbers holds classes.
    is_pixel = [column.lower() not in LABEL_NAMES for column in table.columns.names]
    return table.values.numpy()[:, is_pixel]


def _read_picture_files(path: Path, config: DataConfig, trained: Range | None) -> NewExamples:
    with open_pictures(path, config) as pictures:
        values = pictures.read_all(None if trained in USUAL_RANGES[:3] else trained).values
    if pictures.damaged:
        log.warning(pictures.damage_note())
    pages = [page for page in pictures.pages if page.path not in pictures.damaged]
    places = {"file": [pictures.listing.name_of(page.path) for page in pages]}
    if any(page.number for page in pages):
        places["frame"] = [str(page.number) for page in pages]
    return NewExamples(values, places)


def _black_and_white(array: np.ndarray, name: str, config: DataConfig, trained: Range | None) -> Range:
    """Return the range that the pixels are in: that of samples, that of the training data, or another usual one."""
    lowest = float(np.fmin.reduce(array, axis=None))
    highest = float(np.fmax.reduce(array, axis=None))
    if math.isnan(lowest):
        return UNIT_RANGE

    def holds(candidate: Range, spill: float) -> bool:
        margin = spill * (candidate.high - candidate.low)
        return candidate.low - margin <= lowest and highest <= candidate.high + margin

    if config.range:
        chosen = Range(*config.range)
        is_like_a_sample = holds(UNIT_RANGE, ROUNDING_SPILL) and chosen.high - chosen.low > 1
        return UNIT_RANGE if is_like_a_sample and chosen.low >= 0 else chosen

    candidates = [UNIT_RANGE, trained or UNIT_RANGE, *(Range(*usual) for usual in USUAL_RANGES)]
    if array.dtype == np.uint8:
        candidates = [candidate for candidate in candidates if candidate.high <= 255]
    if array.dtype.kind == "f" and (array % 1 > 0).any():
        # Normalised pictures lie within 0 to 255 too, and would be read as black.
        candidates = [candidate for candidate in candidates if candidate.high <= 1 or highest > candidate.high / 8]
    for candidate in candidates:
        if holds(candidate, ROUNDING_SPILL):
            return candidate
    for candidate in candidates:
        if candidate in (UNIT_RANGE, trained) and holds(candidate, NOISE_SPILL):
            log.warning(candidate.describe(lowest, highest))
            return candidate
    raise UserError(
        f"The pixels in {name} run from {lowest:g} to {highest:g}, so it is unclear what is black and what is white. "
        "Leave out any normalisation, or bring them into 0 to 1."
    )
