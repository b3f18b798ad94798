"""Filling the user's own array or DataFrame, and leaving all else in it as it was."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.model.ordered.filling import fill
from nlm_lightning.model.ordered.row_model import RowModel
from nlm_lightning.model.table_files import as_frame
from nlm_lightning.readers.arrays.python_objects import as_numpy
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.column import Column
from nlm_lightning.readers.tables.conversions import as_array, numeric_columns
from nlm_lightning.readers.tables.frames import is_frame, read_frame
from nlm_lightning.readers.tables.named_columns import distinct_names

if TYPE_CHECKING:
    import pandas as pd


def fill_as_given(
    model: RowModel, rows: Any, mask: Any, labels: Sequence[str] | None, draws: int, seed: int
) -> tuple[Any, Any, Any]:
    """From an array of numbers, tensors. From a DataFrame, two pandas frames and a list of them."""
    columns, frame = model.codec.columns, as_pandas(rows) if is_frame(rows) else None
    values = model.read(rows, None if labels is None else list(map(str, labels)), may_lack=True)
    if mask is not None:
        marked = as_pandas(mask) if is_frame(mask) and frame is not None and len(mask.shape) == 2 else frame
        names = None if marked is None else _names(marked, columns)[-marked.shape[1] :]
        values = masked(values, torch.from_numpy(as_numpy(mask).astype(bool)), columns, names)
    filled = fill(model, values, draws, seed)
    if frame is not None:
        best, *frames = (completed(frame, columns, values.isnan(), part) for part in (filled.best, *filled.draws))
        return best, as_frame(replace(columns, kinds=None), filled.spread).set_index(frame.index), frames
    given, numeric = model.as_examples(rows), list(numeric_columns(columns))
    best, drawn = (
        torch.where(values.isnan()[:, numeric], as_array(part, columns), given) for part in (filled.best, filled.draws)
    )
    return best, filled.spread[:, numeric], drawn


def masked(values: Tensor, mask: Tensor, columns: Columns, names: Sequence[str] | None) -> Tensor:
    """With NaN where `mask` is true. Its columns are the `names`, or without them those of an array."""
    names = [column.name for column in numeric_columns(columns).values()] if names is None else names
    if mask.shape not in ((len(names),), (len(values), len(names))):
        raise UserError(f"The mask has shape {tuple(mask.shape)}, but there are {len(values)} rows of {len(names)}.")
    values = values.clone()
    for name, marks in zip(names, mask.bool().expand(len(values), -1).T, strict=True):
        if name in columns.names:
            values[marks, columns.names.index(name)] = torch.nan
        elif marks.any():
            raise UserError(f"The mask marks cells of {name}, which the model does not have. Leave those unmarked.")
    return values


def as_pandas(source: Any) -> "pd.DataFrame":
    """From a frame of any library, or a Parquet file."""
    import pandas as pd

    return source if isinstance(source, pd.DataFrame) else read_frame(source)[0]


def completed(given: "pd.DataFrame", columns: Columns, is_filled: Tensor, values: Tensor) -> "pd.DataFrame":
    """A copy with `values` in the cells that were filled. Columns that it lacked are added, and its index stays."""
    frame, names = given.copy(), _names(given, columns)
    for column, marks, own in zip(columns.kinds or (), is_filled.numpy().T, values.numpy().T, strict=True):
        if column.name not in names:
            frame[column.name] = column.series(own).set_axis(frame.index)
        elif marks.any() and (at := names.index(column.name) - len(names) + given.shape[1]) >= 0:
            frame.isetitem(at, _with_fills(given.iloc[:, at], column, marks, own).array)
    return frame


def _names(frame: "pd.DataFrame", columns: Columns) -> list[str]:
    """As the model knows them: those of an index that says something, and then the frame's columns."""
    header = list(read_frame(frame)[0].columns)
    return columns.names if not any(header) and len(header) == len(columns.names) else distinct_names(header, [])


def _with_fills(cells: "pd.Series", column: Column, marks: Any, values: Any) -> "pd.Series":
    """In the cells' own type where that holds the fills exactly, and as the column's own spelling among text."""
    import pandas as pd

    if marks.all():
        return column.series(values)
    is_text = pd.api.types.infer_dtype(cells.astype(object)[~marks]) == "string"
    mixed = cells.to_numpy(dtype=object, copy=True)
    mixed[marks] = column.spell(values[marks]) if is_text else column.series(values[marks]).to_numpy(dtype=object)
    merged = pd.Series(mixed, dtype=object)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        added = merged[~merged.isin(cells.cat.categories)].dropna().unique()
        return merged.astype(cells.cat.add_categories(added).dtype)
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if (typed := merged.astype(cells.dtype)).dtype.kind == "f" or (typed.astype(object) == merged).all():
            return typed
    return merged.infer_objects()
