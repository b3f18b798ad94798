"""Reading the data that the settings name, and splitting it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.codecs.cells.notes import describe_cells, describe_numbers
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.by_person import select_people
from nlm_lightning.data.mnist import load_standard
from nlm_lightning.data.picture_split import read_picture_parts
from nlm_lightning.data.recording_split import split_recording
from nlm_lightning.data.selection import select
from nlm_lightning.data.split import Split
from nlm_lightning.data.table_sources import asks_for_images, holds_images, labelled, read_typed_rows
from nlm_lightning.errors import UserError
from nlm_lightning.readers import corrections
from nlm_lightning.readers.arrays.array_formats import FIRST_FORMATS, array_format
from nlm_lightning.readers.arrays.examples_and_labels import array_labels, read_arrays
from nlm_lightning.readers.arrays.images_or_table import interpret
from nlm_lightning.readers.arrays.python_objects import from_python
from nlm_lightning.readers.arrays.recordings import as_rows, labels_of_rows, refuse_long_raster
from nlm_lightning.readers.arrays.spins import as_flags, holds_spins
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.file_kinds import file_kind
from nlm_lightning.readers.recordings.gaps import padding_rows
from nlm_lightning.readers.recordings.recognising import (
    check_table_for_spikes,
    refuse_array_of_spikes,
    refuse_files_of_spikes,
)
from nlm_lightning.readers.recordings.sources import GIVEN_DATA
from nlm_lightning.readers.tables.array_columns import typed_from_numbers
from nlm_lightning.readers.tables.column_roles import given_kinds
from nlm_lightning.readers.tables.frames import integer_names, is_frame
from nlm_lightning.readers.tables.numeric_view import read_numeric
from nlm_lightning.readers.tables.typed_table import read_typed

HELD_OUT_SHARE = 0.1
FROM_PYTHON = "(given from Python)"

# From a file or a frame to its examples.
ReadTable = Callable[[Any, DataConfig], Examples]


def load_split(config: DataConfig, hold_out: bool = True, all_columns: bool = False, screen: bool = True) -> Split:
    """Reads and splits the data that the settings name.

    Without `hold_out`, every example is trained on unless `data.size` says otherwise. With `all_columns`, a table
    keeps every column, and each has a kind. Without it, a table gives its numbers and its label, and zeros and ones
    in a NumPy or IDX file are told from images by their shape alone, as the runs of format 1 expect.
    With `screen`, spike times are refused as rows, and the padding of trials is left out of them. So are a
    table's identifiers, and its people are held out whole.
    """
    if config.path is None:
        if config.is_recording or config.inputs:
            raise UserError("A recording comes from a file or a folder of yours. Add data.path=FILE.")
        return _repeatable(load_standard(config), config)
    path = Path(config.path)
    if path.name == FROM_PYTHON:
        raise UserError("This model's data was given from Python. Save it to a file, and add data.path=FILE.")
    if config.is_recording:
        return _repeatable(split_recording(path, config, hold_out), config)
    kind = file_kind(path)
    if screen and (kind == "array" or path.is_dir()):
        refuse_files_of_spikes(path, config)
    _refuse_a_stimulus(config)
    if kind == "table":
        read = read_typed if all_columns and not asks_for_images(config) else read_numeric
        return split_table_file(
            _screened(read, str(path)) if screen else partial(read, protect=False), path, config, hold_out
        )
    if kind == "pictures":
        split = _split_pictures(path, config, hold_out)
    else:
        array, labels, notes = read_arrays(path, config)
        find_spikes = all_columns or array_format(path) not in FIRST_FORMATS
        split = _split_array(array, labels, notes, str(path), config, hold_out, all_columns, find_spikes, screen)
    return _repeatable(split, config)


def split_python(
    data: Any, labels: Any, config: DataConfig, hold_out: bool = True, all_columns: bool = False, screen: bool = True
) -> Split:
    """Like `load_split`, for a frame, an array or a Dataset, and the labels that come beside it."""
    if config.is_recording:
        if labels is not None:
            raise UserError("A recording takes no labels. Give what differs between its trials as data.inputs=FILE.")
        return _repeatable(split_recording(data, config, hold_out), replace(config, path=FROM_PYTHON))
    _refuse_a_stimulus(config)
    if is_frame(data) and not holds_images(data, config, find_spikes=all_columns):
        read = read_typed if all_columns else read_numeric
        return split_frame(
            _screened(read, GIVEN_DATA) if screen else partial(read, protect=False), data, labels, config, hold_out
        )
    if screen and config.neuron_axis is not None and np.ma.is_masked(data):
        data = data.astype(np.result_type(data, np.float32)).filled(np.nan)
    array, labels = from_python(data, labels)
    split = _split_array(array, labels, [], GIVEN_DATA, config, hold_out, all_columns, all_columns, screen)
    return _repeatable(split, replace(config, path=FROM_PYTHON))


def _refuse_a_stimulus(config: DataConfig) -> None:
    if config.inputs:
        raise UserError("data.inputs is for a recording in time. Set data.time_axis, or data.bin for spike times.")


def _screened(read: ReadTable, name: str) -> ReadTable:
    def read_unless_spikes(source: Any, config: DataConfig) -> Examples:
        table = read(source, config)
        return replace(table, notes=table.notes + check_table_for_spikes(table, name, config))

    return read_unless_spikes


def split_table_file(read: ReadTable, path: Path, config: DataConfig, hold_out: bool) -> Split:
    """Splits the rows of a file, which are flat images if the settings say so."""
    table = read(path, config)
    if asks_for_images(config):
        labels = None if table.labels is None else np.array(table.classes)[table.labels.numpy()]
        as_images = replace(config, neuron_axis=None)
        split = _split_array(table.values.numpy(), labels, table.notes, str(path), as_images, hold_out)
    else:
        split = _split_table(table, str(path), config, hold_out)
    return _repeatable(split, config)


def split_frame(read: ReadTable, frame: Any, labels: Any, config: DataConfig, hold_out: bool) -> Split:
    """Splits the rows of a frame. It has a label only if one is named or given, so that samples have every column."""
    config = replace(config, label=config.label or "none")
    table = read(frame, config)
    if labels is not None:
        table = labelled(table, labels, GIVEN_DATA)
    if table.columns:
        table = replace(table, columns=replace(table.columns, integer_names=integer_names(frame)))
    return _repeatable(_split_table(table, GIVEN_DATA, config, hold_out), replace(config, path=FROM_PYTHON))


def _repeatable(split: Split, config: DataConfig) -> Split:
    """A model's file holds these settings, so they name no folder that they need not."""
    usual = DataConfig().root
    root = usual if config.path or Path(config.root) == Path(usual).absolute() else config.root
    return replace(split, settings=replace(config, root=root, held_out=len(split.held_out)))


def _split_table(table: Examples, name: str, config: DataConfig, hold_out: bool) -> Split:
    people = table.people.numbers if table.people and table.people.are_units else None
    return _split(name, table.take, _shuffled(len(table)), table.labels, table.classes, config, hold_out, people)


def _shuffled(count: int) -> Tensor:
    """Files are often sorted by class. The order ignores `seed`, so that all seeds hold out the same examples."""
    return torch.from_numpy(np.random.RandomState(0).permutation(count))


def _split_pictures(path: Path, config: DataConfig, hold_out: bool) -> Split:
    if config.kind == "table":
        raise UserError(f"{path} holds pictures, but data.kind is table. Use another preset, or data.kind=images.")
    train, held_out, labels, classes = read_picture_parts(path, config, _shuffled, HELD_OUT_SHARE if hold_out else 0.0)
    return _checked_split(str(path), train, held_out, labels, classes)


def _split_array(
    array: np.ndarray,
    labels: np.ndarray | None,
    notes: list[str],
    name: str,
    config: DataConfig,
    hold_out: bool,
    all_columns: bool = False,
    find_spikes: bool = False,
    screen: bool = False,
) -> Split:
    if (axis := config.neuron_axis) is not None:
        notes = [*notes, f"Axis {axis} of {array.shape} counts the neurons (data.neuron_axis)."]
        shape = array.shape
        array = as_rows(array, name, config)
        labels = labels_of_rows(labels, shape, axis)
        config = replace(config, kind="table")
        if screen:
            array, labels, notes = _without_padding(array, labels, notes)
    elif screen and labels is None:
        refuse_array_of_spikes(array, name, config)
        if find_spikes:
            refuse_long_raster(array, name, config)
    source = interpret(array, name, config, find_spikes=find_spikes)
    source = replace(source, notes=notes + source.notes)
    indices, classes = array_labels(labels, len(array), name)
    read: Callable[[Tensor], Examples] = source.read
    if all_columns and source.scale is None:
        columns = typed_from_numbers(source.array, config)
        if corrections.are_on() and holds_spins(source.array):
            columns = as_flags(columns, given_kinds(config, columns.names, name))
        read = partial(read_typed_rows, source, columns, indices, classes)
    return _split(name, read, _shuffled(len(array)), indices, classes, config, hold_out)


def _without_padding(
    rows: np.ndarray, labels: np.ndarray | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None, list[str]]:
    if rows.dtype.kind not in "if" or not rows.size:
        return rows, labels, notes
    is_padding = padding_rows(rows)
    if not is_padding.any() or is_padding.all():
        return rows, labels, notes
    if labels is not None and len(labels) == len(rows):
        labels = labels[~is_padding]
    note = (
        f"Left out {is_padding.sum():,} bins that only pad trials of unequal length. Each other bin is an independent "
        "row. To model the trials in time, set data.time_axis."
    )
    return rows[~is_padding], labels, [*notes, note]


def _split(
    name: str,
    read: Callable[[Tensor], Examples],
    order: Tensor,
    labels: Tensor | None,
    classes: list[str],
    config: DataConfig,
    hold_out: bool,
    people: Tensor | None = None,
) -> Split:
    choose = select if people is None else partial(select_people, people)
    train_rows, held_out_rows = choose(order, labels, classes, config, HELD_OUT_SHARE if hold_out else 0.0)
    train_labels = None if labels is None else labels[train_rows]
    return _checked_split(name, read(train_rows), read(held_out_rows), train_labels, classes)


def _checked_split(name: str, train: Examples, held_out: Examples, labels: Tensor | None, classes: list[str]) -> Split:
    """The `labels` are those of the training examples. Only the classes that are among them are kept."""
    if labels is not None:
        present = labels.unique()
        train = replace(
            train,
            labels=torch.searchsorted(present, labels),
            classes=[classes[c] for c in present.tolist()],
        )
    if train.columns:
        notes = describe_cells(train, held_out) if train.has_kinds else describe_numbers(train)
        train = replace(train, notes=train.notes + notes)
    else:
        _require_varied_images(train.values, name)
    return Split(name, train, replace(held_out, labels=None, classes=[]))


def _require_varied_images(images: Tensor, name: str) -> None:
    if images.min() == images.max():
        raise UserError(
            f"Every pixel in {name} is the same, so there is nothing to learn. See data.range and transparency."
        )
    if len(images) > 1 and all(torch.equal(image, images[0]) for image in images):
        raise UserError(
            f"All {len(images):,} images to train on from {name} are the same, so there is nothing to learn. "
            "Give different ones, or set data.size=1 to store just one."
        )
