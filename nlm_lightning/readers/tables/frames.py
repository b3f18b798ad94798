"""pandas and polars DataFrames, Arrow tables and Parquet files, all as one plain pandas DataFrame."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlm_lightning import files
from nlm_lightning.errors import UserError, listed
from nlm_lightning.ram import require

if TYPE_CHECKING:
    import pandas as pd

FRAME = "the DataFrame"
FRAME_TYPES = {
    "pandas": ("DataFrame", "Series"),
    "polars": ("DataFrame", "LazyFrame", "Series"),
    "pyarrow": ("Table", "RecordBatch"),
}
PARQUET_MAGIC = b"PAR1"
BYTES_IN_MEMORY_PER_CELL = 40


def is_frame(data: Any) -> bool:
    return _library(data) is not None


def is_parquet(path: Path) -> bool:
    start = files.first_bytes(path)
    # A CSV file may start with the name PAR1 too.
    return path.suffix.lower() in (".parquet", ".pq") or (start[:4] == PARQUET_MAGIC and start[4:5] == b"\x15")


def read_frame(source: Any) -> tuple["pd.DataFrame", list[str]]:
    """Returns a frame or a Parquet file in pandas, and notes. An index that says something becomes a column."""
    import pandas as pd

    frame = _parquet(source) if isinstance(source, Path) else source
    if _library(frame) != "pandas":
        frame = _through_arrow(frame, name_of(source))
    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if 0 in frame.shape:
        raise UserError(f"There are no {'columns' if len(frame) else 'rows'} in {name_of(source)}.")
    if list(frame.columns) == list(range(frame.shape[1])):  # pandas numbers the columns that have no name.
        names = [""] * frame.shape[1]
    else:
        names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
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


def name_of(source: Any) -> str:
    return str(source) if isinstance(source, Path) else FRAME


def _library(data: Any) -> str | None:
    for kind in type(data).__mro__:
        library = kind.__module__.partition(".")[0]
        if kind.__name__ in FRAME_TYPES.get(library, ()):
            return library
    return None


def _parquet(path: Path) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            stored = file.metadata
            unpacked = sum(stored.row_group(at).total_byte_size for at in range(stored.num_row_groups))
            size = BYTES_IN_MEMORY_PER_CELL * stored.num_rows * stored.num_columns + 2 * unpacked
            require(size, f"Reading {path}", "Save fewer rows or columns.")
            return file.read()
    except (pa.ArrowException, OSError) as error:
        raise UserError(f"Cannot read {path} as Parquet ({str(error).splitlines()[0]}). Save it again.") from error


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
