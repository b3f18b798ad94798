"""Writing whole rows whose gaps have been filled, with every other cell as it was."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from nlm_lightning import files
from nlm_lightning.codecs.frames import as_pandas, completed
from nlm_lightning.families.sampler import Restoration
from nlm_lightning.outputs.csv_files import write_csv
from nlm_lightning.outputs.one_convention import completed_cells, with_decimal_points
from nlm_lightning.outputs.restored_files import RestoredFiles
from nlm_lightning.outputs.table_files import write_table
from nlm_lightning.readers.arrays.numpy_files import write_npy
from nlm_lightning.readers.cues_and_masks import Cues
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.arrow_files import is_arrow_file
from nlm_lightning.readers.tables.conversions import as_array, numeric_columns
from nlm_lightning.readers.tables.named_columns import Table


def save_filled(filled: Restoration, cues: Cues, columns: Columns, path: Path) -> list[Path]:
    """`cues` have NaN wherever a cell was filled. Returns the files that were written."""
    targets = RestoredFiles.beside(path)
    is_array = path.suffix.lower() == ".npy"
    rows = 0 if cues.is_single else slice(None)
    if is_array:
        write_npy(targets.best, as_array(filled.best, columns)[rows])
    else:
        _write_best(filled.best, cues, columns, targets.best)
    if len(filled.draws) == 1:
        return [targets.best]

    numeric = list(numeric_columns(columns))
    if is_array:
        write_npy(targets.spread, filled.spread[rows, numeric])
    else:
        write_table(targets.spread, replace(columns, kinds=None), filled.spread)
    if not numeric:
        return [targets.best, targets.spread]
    write_npy(targets.draws, as_array(filled.draws, columns))
    return list(targets)


def _write_best(best: Tensor, cues: Cues, columns: Columns, path: Path) -> None:
    is_missing = cues.values.isnan()
    if cues.table is None:
        write_table(path, columns, best)
    elif path.suffix.lower() == ".csv":
        write_csv(path, _cells(best, is_missing, columns, cues.table))
    else:
        if is_arrow_file(cues.table.path):
            frame = as_pandas(cues.table.path).set_axis(list(cues.table.columns), axis=1)
        else:
            frame = _typed(cues.values, columns, with_decimal_points(cues.table))
        with files.writing(path) as file:
            completed(frame, columns, is_missing, best).rename(columns=str).to_parquet(file, index=False)


def _cells(best: Tensor, is_missing: Tensor, columns: Columns, given: Table) -> dict[str, list[str]]:
    cells = with_decimal_points(given)
    for column, values, is_filled in zip(columns.kinds or (), best.numpy().T, is_missing.numpy().T, strict=True):
        cells[column.name] = completed_cells(column, given, values, is_filled)
    return cells


def _typed(values: Tensor, columns: Columns, texts: dict[str, list[str]]) -> Any:
    """A text file's cells as a frame, with the model's types wherever those hold them exactly."""
    import pandas as pd

    frame = pd.DataFrame(texts)
    for column, own in zip(columns.kinds or (), values.numpy().T, strict=True):
        has_unknown_categories = bool(column.categories) and (own < 0).any()
        if column.name not in texts or has_unknown_categories:
            continue
        frame[column.name] = own if column.kind in ("whole", "real") else column.series(own)
        if column.kind == "whole" and not np.nan_to_num(own % 1).any():
            frame[column.name] = frame[column.name].astype("Int64")
    return frame
