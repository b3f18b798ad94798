"""Writing samples while they are drawn, so that their number does not matter to memory."""

import itertools
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from nlm_lightning import files
from nlm_lightning.codecs.codec import BLOCK, Codec
from nlm_lightning.errors import UserError
from nlm_lightning.families.sampler import Samples
from nlm_lightning.model.model import Model
from nlm_lightning.outputs.csv_files import stream_csv
from nlm_lightning.outputs.table_files import spelled_columns
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.conversions import in_columns
from nlm_lightning.readers.tables.identifying_columns import with_stand_ins

# A column spells each distinct value of a block once, so small blocks are slow.
VALUES_AT_ONCE = 2**17


def save_blocks(model: Model, path: Path, n: int, blocks: Iterator[Samples], seed: int) -> None:
    """Write `n` samples to a .npy, .csv or .parquet file, which appears only once it is whole."""
    codec = model.codec
    suffix = path.suffix.lower()
    # A condition that cannot be met is refused here, before any folder is made.
    blocks = itertools.chain([next(blocks)], blocks)
    with files.writing(path) as file:
        blocks = _while_the_disk_has_room(_joined(blocks), n, path, file)
        if suffix == ".npy":
            stream_npy(file, (codec.as_array(block.values) for block in blocks), n)
        elif not codec.columns:
            stream_csv(file, (named_columns(block.values, codec) for block in blocks))
        elif suffix == ".csv":
            columns = _table_columns(model, seed)
            stream_csv(file, (spelled_columns(columns, rows) for rows in _table_rows(blocks, codec, columns, seed)))
        else:
            from nlm_lightning.outputs.parquet_files import stream_parquet  # Brings pyarrow, which is slow to import.

            columns = _table_columns(model, seed)
            stream_parquet(file, columns, _table_rows(blocks, codec, columns, seed))


def named_columns(values: Tensor, codec: Codec) -> dict[str, Tensor | list[str]]:
    rows = values.flatten(1)
    names = codec.columns.names if codec.columns else [f"pixel_{index}" for index in range(rows.shape[1])]
    return dict(zip(names, rows.T, strict=True))


def _joined(blocks: Iterable[Samples]) -> Iterator[Samples]:
    """The same samples, with small blocks joined to their neighbours."""
    waiting: list[Samples] = []
    count = 0
    for block in blocks:
        waiting.append(block)
        count += block.values.numel()
        if count >= VALUES_AT_ONCE:
            yield _as_one(waiting)
            waiting = []
            count = 0
    if waiting:
        yield _as_one(waiting)


def _as_one(blocks: list[Samples]) -> Samples:
    if len(blocks) == 1:
        return blocks[0]
    labels = [label for block in blocks for label in block.labels]
    return Samples(torch.cat([block.values for block in blocks]), labels)


def _while_the_disk_has_room(blocks: Iterable[Samples], n: int, path: Path, file: BinaryIO) -> Iterator[Samples]:
    """Pass the blocks on, and stop as soon as what has been written shows that the rest cannot fit."""
    done = 0
    for block in blocks:
        yield block
        done += len(block.values)
        to_come = file.tell() * (n - done) / done
        disk = shutil.disk_usage(path.parent)
        # Some mounts, such as those of buckets, report no size at all.
        if done >= BLOCK and disk.total and to_come > disk.free:
            raise UserError(
                f"{path} would take about {(file.tell() + to_come) / 1e9:,.1f} GB, but its disk has only "
                f"{(file.tell() + disk.free) / 1e9:,.1f} GB free. Lower --n, or write to another disk."
            )


def stream_npy(file: BinaryIO, blocks: Iterable[Tensor], n: int) -> None:
    for number, block in enumerate(blocks):
        array = block.contiguous().numpy()
        if number == 0:
            header = np.lib.format.header_data_from_array_1_0(array)
            np.lib.format.write_array_header_1_0(file, {**header, "shape": (n, *array.shape[1:])})
        file.write(array.data)


def _table_columns(model: Model, seed: int) -> Columns:
    """The columns of the model's rows. The label's has every class, whichever of them a block happens to hold."""
    classes = list(model.classes)
    rows, columns = model.codec.as_table(torch.zeros(len(classes), *model.codec.shape), classes)
    return with_stand_ins(rows, columns, seed)[1]


def _table_rows(blocks: Iterable[Samples], codec: Codec, columns: Columns, seed: int) -> Iterator[Tensor]:
    done = 0
    for block in blocks:
        rows, own_columns = with_stand_ins(*codec.as_table(block.values, block.labels), seed, done)
        done += len(rows)
        yield in_columns(rows, own_columns, columns)
