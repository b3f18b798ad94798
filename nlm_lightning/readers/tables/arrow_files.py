"""Files whose columns have types: Parquet, a folder of Parquet parts, and Feather, which is Arrow's own format."""

import os
from pathlib import Path
from typing import Any

from nlm_lightning import files
from nlm_lightning.errors import UserError, listed
from nlm_lightning.ram import require
from nlm_lightning.readers import corrections
from nlm_lightning.readers.pictures.listing import is_picture

PARQUET_SUFFIXES = (".parquet", ".pq")
FEATHER_SUFFIXES = (".feather", ".arrow", ".arrows", ".ipc")
# A CSV file may start with the name PAR1 too.
PARQUET_MAGIC = b"PAR1\x15"
FEATHER_MAGIC = b"ARROW1\0\0"
STREAM_MAGIC = b"\xff\xff\xff\xff"
BYTES_IN_MEMORY_PER_CELL = 40
LESS_DATA = "Save fewer rows or columns."


def is_arrow_file(path: Path) -> bool:
    if path.is_dir():
        return bool(parquet_parts(path))
    return _is_parquet(path) or _is_feather(path)


def parquet_parts(folder: Path) -> list[Path]:
    """The Parquet files at any depth, in order. A folder with pictures has none, since it is a set of pictures."""
    parts = []
    for place, folders, names in os.walk(folder):
        if "config.yaml" in names and Path(place) != folder:  # A run's folder has figures, and perhaps samples.
            folders.clear()
            continue
        if any(map(is_picture, names)):
            return []
        folders[:] = [name for name in folders if not _is_bookkeeping(name)]
        parts += [Path(place, name) for name in names if name.lower().endswith(PARQUET_SUFFIXES)]
    return sorted(part for part in parts if not _is_bookkeeping(part.name))


def read_arrow_file(path: Path) -> Any:
    """Returns an Arrow table."""
    import pyarrow as pa

    is_parquet = path.is_dir() or _is_parquet(path)
    try:
        if path.is_dir():
            return _read_parts(path)
        return _read_parquet(path) if is_parquet else _read_feather(path)
    except (pa.ArrowException, OSError) as error:
        cause = str(error).splitlines()[0]
        raise UserError(
            f"Cannot read {path} as {'Parquet' if is_parquet else 'Feather'} ({cause}). Save it again."
        ) from error


def _is_parquet(path: Path) -> bool:
    return files.first_bytes(path).startswith(PARQUET_MAGIC) or path.suffix.lower() in PARQUET_SUFFIXES


def _is_feather(path: Path) -> bool:
    return files.first_bytes(path) == FEATHER_MAGIC or path.suffix.lower() in FEATHER_SUFFIXES


def _is_bookkeeping(name: str) -> bool:
    """Such as Spark's _SUCCESS, _temporary and .crc files."""
    return name.startswith((".", "_")) and "=" not in name


def _read_parquet(path: Path) -> Any:
    import pyarrow.parquet as pq

    # In nanoseconds, the old timestamps of Spark and Impala wrap around outside the years 1678 to 2261.
    unit = "us" if corrections.are_on() else None
    with pq.ParquetFile(path, coerce_int96_timestamp_unit=unit) as file:
        require(_size_in_memory(file.metadata), f"Reading {path}", LESS_DATA)
        return file.read()


def _read_parts(folder: Path) -> Any:
    """Folders named like year=2024 give a column, as in Hive."""
    import pyarrow as pa
    import pyarrow.dataset as ds

    if (folder / "_delta_log").is_dir():
        raise UserError(f"{folder} is a Delta table, whose parts include deleted rows. Save it as plain Parquet.")
    found = ds.dataset(
        [part.as_posix() for part in parquet_parts(folder)],
        format=ds.ParquetFileFormat(coerce_int96_timestamp_unit="us"),
        partitioning="hive",
        partition_base_dir=folder.as_posix(),
    )
    parts = list(found.get_fragments())
    for part in parts:
        if odd := set(part.physical_schema.names) ^ set(parts[0].physical_schema.names):
            raise UserError(
                f"{parts[0].path} and {part.path} are not parts of one table: only one has {listed(sorted(odd), 5)}. "
                "Give one of the files."
            )
    require(sum(_size_in_memory(part.metadata) for part in parts), f"Reading {folder}", LESS_DATA)
    # A column that is empty in the first part has its type only in the others.
    schema = pa.unify_schemas([found.schema, *(part.physical_schema for part in parts)], promote_options="permissive")
    return ds.FileSystemDataset(parts, schema, found.format, found.filesystem).to_table()


def _size_in_memory(stored: Any) -> int:
    unpacked = sum(stored.row_group(at).total_byte_size for at in range(stored.num_row_groups))
    return int(BYTES_IN_MEMORY_PER_CELL * stored.num_rows * stored.num_columns + 2 * unpacked)


def _read_feather(path: Path) -> Any:
    import pyarrow as pa

    require(2 * path.stat().st_size, f"Reading {path}", LESS_DATA)
    is_stream = files.first_bytes(path).startswith(STREAM_MAGIC)
    with pa.OSFile(str(path)) as file:
        table = (pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)).read_all()
    require(BYTES_IN_MEMORY_PER_CELL * table.num_rows * table.num_columns, f"Reading {path}", LESS_DATA)
    return table
