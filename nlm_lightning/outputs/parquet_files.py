"""A Parquet file from rows that come in blocks, with the types that they would have had all together."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import torch
from torch import Tensor

from nlm_lightning.codecs.frames import as_frame
from nlm_lightning.readers.examples import Columns

# The writer keeps a note on each column of each row group until the end, so the groups must not be small.
BYTES_IN_A_ROW_GROUP = 2**23


def stream_parquet(file: BinaryIO, columns: Columns, blocks: Iterable[Tensor]) -> None:
    """Write the blocks as one table.

    A file has one type for each column, and the last row may be the one that settles it: the column's only value,
    its only gap, or its longest decimal. So the blocks wait in a temporary file until all have been seen.
    """
    with tempfile.TemporaryFile(dir=Path(file.name).parent) as spool:
        schema, count = _spool(spool, columns, blocks)
        spool.seek(0)
        tables = (pa.ipc.open_stream(spool).read_all().cast(schema) for _ in range(count))
        with pq.ParquetWriter(file, schema) as writer:
            for group in _row_groups(tables):
                writer.write_table(group)


def _spool(spool: IO[bytes], columns: Columns, blocks: Iterable[Tensor]) -> tuple[pa.Schema, int]:
    """Store the blocks. Return the schema that holds them all, and their number."""
    schema = pa.schema([])
    # For each column, a value if it has any, and a gap if it has any. pandas takes its own types from these.
    some_value = np.full(len(columns.names), np.nan)
    some_gap = np.full(len(columns.names), -np.inf)
    count = 0
    for rows in blocks:
        table = _as_arrow(columns, rows)
        with pa.ipc.new_stream(spool, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
            writer.write_table(table)
        schema = pa.unify_schemas([schema, table.schema], promote_options="permissive")
        some_value = np.fmax(some_value, np.fmax.reduce(rows.numpy()))
        some_gap = np.maximum(some_gap, np.maximum.reduce(rows.numpy()))
        count += 1
    typical = _as_arrow(columns, torch.from_numpy(np.stack([some_value, some_gap])))
    return schema.with_metadata(typical.schema.metadata), count


def _as_arrow(columns: Columns, rows: Tensor) -> pa.Table:
    return pa.Table.from_pandas(as_frame(columns, rows).rename(columns=str), preserve_index=False)


def _row_groups(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    waiting = []
    for table in tables:
        waiting.append(table)
        if sum(part.nbytes for part in waiting) >= BYTES_IN_A_ROW_GROUP:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)
