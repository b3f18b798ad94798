"""Opening whatever may hold a recording or a stimulus, as one of a few plain forms."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.array_formats import array_format
from nlm_lightning.readers.arrays.examples_and_labels import NAMED_ARRAYS, ONE_ARRAY
from nlm_lightning.readers.arrays.python_objects import as_numpy
from nlm_lightning.readers.arrays.stored_arrays import StoredArray, already_read, as_cells, unpacked
from nlm_lightning.readers.file_kinds import file_kind
from nlm_lightning.readers.pictures.listing import is_hidden
from nlm_lightning.readers.recordings import names
from nlm_lightning.readers.recordings.tables import Table, read_table
from nlm_lightning.readers.tables.frames import is_frame

GIVEN_DATA = "the given data"
TRIAL_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".pt", ".pth", ".csv", ".tsv")

# An array of objects has an array in each cell.
Opened = np.ndarray | Table | dict[str, StoredArray]


def name_of(source: Any) -> str:
    return str(source) if isinstance(source, str | Path) else GIVEN_DATA


def open_source(source: Any, config: DataConfig) -> Opened:
    """A file or a Python object as an array, a table, or arrays that have names."""
    if isinstance(source, str | Path):
        return _open_file(Path(source), config)
    if is_frame(source):
        return read_table(source, config)
    if isinstance(source, Mapping):
        return {str(key): already_read(_python_array(value)) for key, value in source.items()}
    return _python_array(source)


def trial_files(folder: Path) -> list[Path]:
    """A folder's largest series of files such as trial_1.npy and trial_2.npy, or else all its files of numbers."""
    found = [file.name for file in folder.iterdir() if file.suffix.lower() in TRIAL_SUFFIXES]
    found = sorted((name for name in found if not is_hidden(name)), key=names.natural_order)
    found = [name for name in found if not names.matching([Path(name).stem], names.STIMULUS)] or found
    series = [group for group in names.grouped(found) if len(group) > 1]
    chosen = max(series, key=lambda group: sum((folder / name).stat().st_size for name in group), default=found)
    return [folder / name for name in chosen]


def series_in(arrays: Mapping[str, StoredArray]) -> list[str]:
    """The names of a series of arrays such as trial_1 and trial_2, in order, if it outweighs every other array."""
    groups = names.grouped(name for name, array in arrays.items() if array.is_numeric)
    largest = max(groups, key=lambda group: sum(arrays[name].size for name in group), default=[])
    return sorted(largest, key=names.natural_order) if len(largest) > 1 else []


def read_stored(array: StoredArray) -> np.ndarray:
    """An array, or the arrays in the cells of a MATLAB cell array."""
    return array.read_cells() if array.read_cells else array.read()


def _open_file(path: Path, config: DataConfig) -> Opened:
    kind = file_kind(path)
    if kind == "pictures":
        raise UserError(
            f"{path} is not an array or a table. Save a recording or a stimulus as one, such as an .npy file."
        )
    if kind == "table":
        return read_table(path, config)
    file_format = array_format(path) or "npz"
    if file_format in ONE_ARRAY:
        return ONE_ARRAY[file_format](path)
    return {name: unpacked(array, name, config) for name, array in NAMED_ARRAYS[file_format](path).items()}


def _python_array(data: Any) -> np.ndarray:
    if np.ma.isMaskedArray(data):
        return data
    if isinstance(data, np.ndarray) and data.dtype == object:
        if all(map(np.isscalar, data.flat)):
            return np.array(data.tolist())
        return as_cells([_python_array(item) for item in data.flat], data.shape)
    if isinstance(data, Tensor) or hasattr(data, "__array__") or hasattr(data, "tocoo") or np.isscalar(data):
        return as_numpy(data)
    if not hasattr(data, "__len__") or not hasattr(data, "__getitem__"):
        raise UserError(f"A {type(data).__name__} is no recording. Give an array, a list of arrays or a DataFrame.")
    items = [data[index] for index in range(len(data))]
    if all(np.isscalar(item) for item in items):
        return np.array(items)
    return as_cells([_python_array(item) for item in items], (len(items),))
