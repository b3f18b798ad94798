"""A table's rows as a pandas DataFrame: a new one, or the user's own with its gaps filled."""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.frames import read_frame
from nlm_lightning.readers.tables.named_columns import distinct_names

if TYPE_CHECKING:
    import pandas as pd


def as_frame(columns: Columns, values: Tensor) -> "pd.DataFrame":
    """Each column has the type that it was read with."""
    import pandas as pd  # Slow to import.

    rows = values.detach().cpu().double().numpy()
    names = list(map(columns.name_in_a_frame, columns.names))
    if columns.kinds is None:
        return pd.DataFrame(rows, columns=names, copy=True)
    by_column = zip(names, columns.kinds, rows.T, strict=True)
    return pd.DataFrame({name: kind.series(cells) for name, kind, cells in by_column})


def as_pandas(source: Any) -> "pd.DataFrame":
    """From a frame of any library, or a Parquet file."""
    import pandas as pd

    return source if isinstance(source, pd.DataFrame) else read_frame(source)[0]


def names_in(frame: "pd.DataFrame", columns: Columns) -> list[str]:
    """As the model knows them: those of an index that says something, and then the frame's columns."""
    header = list(read_frame(frame, columns.names)[0].columns)
    if not any(header) and len(header) == len(columns.names):
        return columns.names
    return distinct_names(header, [])


def completed(given: "pd.DataFrame", columns: Columns, is_filled: Tensor, values: Tensor) -> "pd.DataFrame":
    """A copy with `values` in the cells that were filled. Columns that it lacked are added, and its index stays."""
    frame = given.copy()
    names = names_in(given, columns)
    index_levels = len(names) - given.shape[1]
    for column, marks, own in zip(columns.kinds or (), is_filled.numpy().T, values.numpy().T, strict=True):
        if column.name not in names:
            frame[columns.name_in_a_frame(column.name)] = column.series(own).set_axis(frame.index)
            continue
        position = names.index(column.name) - index_levels
        if marks.any() and position >= 0:
            frame.isetitem(position, _with_fills(given.iloc[:, position], column, marks, own).array)
    return frame


def _with_fills(cells: "pd.Series", column: Column, marks: np.ndarray, values: np.ndarray) -> "pd.Series":
    """In the cells' own type where that holds the fills exactly, and as the column's own spelling among text."""
    import pandas as pd

    if marks.all():
        return column.series(values)
    mixed = cells.to_numpy(dtype=object, copy=True)
    if pd.api.types.infer_dtype(cells.astype(object)[~marks]) == "string":
        mixed[marks] = column.spell(values[marks])
    else:
        mixed[marks] = column.series(values[marks]).to_numpy(dtype=object)
    merged = pd.Series(mixed, dtype=object)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        added = merged[~merged.isin(cells.cat.categories)].dropna().unique()
        return merged.astype(cells.cat.add_categories(added).dtype)
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        typed = merged.astype(cells.dtype)
        if typed.dtype.kind == "f" or (typed.astype(object) == merged).all():
            return typed
    return merged.infer_objects()
