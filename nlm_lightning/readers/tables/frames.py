"""pandas and polars DataFrames, Arrow tables and their files, all as one plain pandas DataFrame."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers import corrections
from nlm_lightning.readers.tables.arrow_files import read_arrow_file

if TYPE_CHECKING:
    import pandas as pd

FRAME = "the DataFrame"
FRAME_TYPES = {
    "pandas": ("DataFrame", "Series"),
    "polars": ("DataFrame", "LazyFrame", "Series"),
    "pyarrow": ("Table", "RecordBatch"),
}


def is_frame(data: Any) -> bool:
    return _library(data) is not None


def read_frame(source: Any, expected: Sequence[str] = ()) -> tuple["pd.DataFrame", list[str]]:
    """Returns a frame or a file of typed columns in pandas, and notes. An index that says something becomes a column.

    Columns that are only numbered count as having no names if a model has other, `expected` ones.
    """
    import pandas as pd

    frame = read_arrow_file(source) if isinstance(source, Path) else source
    if _library(frame) != "pandas":
        frame = _through_arrow(frame, name_of(source))
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("" if frame.name is None else frame.name)
    if 0 in frame.shape:
        raise UserError(f"There are no {'columns' if len(frame) else 'rows'} in {name_of(source)}.")
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    is_numbered = list(frame.columns) == list(range(frame.shape[1]))
    are_foreign = bool(expected) and set(names).isdisjoint(expected)
    if is_numbered and (are_foreign or not corrections.are_on()):
        names = [""] * frame.shape[1]
    index = frame.index
    frame = frame.set_axis(names, axis=1).reset_index(drop=True)
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        return frame, []
    levels = ["index" if name is None else str(name) for name in index.names]
    extra = index.set_names([None] * index.nlevels).to_frame(index=False).set_axis(levels, axis=1)
    # set_index(drop=False) leaves the same column in both places.
    extra = extra.loc[:, [name is None or str(name) not in names for name in index.names]]
    notes = [f"The index is read as a column: {listed(list(extra))}."] if extra.shape[1] else []
    return pd.concat([extra, frame], axis=1), notes


def integer_names(source: Any) -> list[str]:
    """The names that are integers in a pandas frame, as text."""
    if _library(source) != "pandas" or source.ndim != 2:
        return []
    return [str(name) for name in source.columns if isinstance(name, Integral) and not isinstance(name, bool)]


def name_of(source: Any) -> str:
    return str(source) if isinstance(source, Path) else FRAME


def _library(data: Any) -> str | None:
    for kind in type(data).__mro__:
        library = kind.__module__.partition(".")[0]
        if kind.__name__ in FRAME_TYPES.get(library, ()):
            return library
    return None


def _through_arrow(table: Any, source: str) -> "pd.DataFrame":
    import pandas as pd
    import pyarrow as pa

    try:
        if _library(table) == "polars":
            table = (table.to_frame() if hasattr(table, "to_frame") else table).lazy().collect().to_arrow()
        frame = table.to_pandas()
    except pa.ArrowException as error:
        raise UserError(f"pandas cannot hold a column of {source} ({error}). Cast it to a usual type.") from error
    for name, column in zip(table.column_names, table.columns, strict=True):
        # With empty cells, pandas would make floats of whole numbers, and objects of booleans.
        is_exact = pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)
        if is_exact and column.null_count and list(frame.columns).count(name) == 1 and frame[name].dtype.kind in "fO":
            dtype = pd.array(column.slice(0, 0).to_numpy(zero_copy_only=False)).dtype
            frame[name] = column.to_pandas(types_mapper={column.type: dtype}.get).array
    return frame
