"""MATLAB's `.mat` files, and its habit of counting pictures along the last axis."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.hdf5_files import MATLAB_NUMBERS, hdf5_arrays, not_a_matlab_matrix
from nlm_lightning.readers.arrays.images_or_table import CHANNEL_COUNTS
from nlm_lightning.readers.arrays.recordings import asks_for_images, aspect, holds_spikes, shows_shapes
from nlm_lightning.readers.arrays.sparse_arrays import as_dense
from nlm_lightning.readers.arrays.stored_arrays import StoredArray, already_read, as_cells, reading, unusable

MATLAB_MAGICS = (b"MATLAB 5", b"MATLAB 7")
REMEDY = "Save it again with save -v7, or replace it with a whole copy."

# A variable's name, shape and class.
Header = tuple[str, tuple[int, ...], str]


def matlab_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's variables, and the fields of its structs under dotted names."""
    import h5py

    arrays: dict[str, StoredArray] = {}
    with reading(path, "a MATLAB file", REMEDY):
        if h5py.is_hdf5(path):
            return hdf5_arrays(path)
        for name, shape, matlab_class in _headers(path):
            if matlab_class in MATLAB_NUMBERS or matlab_class == "sparse":
                size = math.prod(map(int, shape)) * MATLAB_NUMBERS.get(matlab_class, 1)
                arrays[name] = StoredArray(shape, True, partial(_read, path, name, size))
            elif matlab_class == "struct":  # Its header says nothing of its fields.
                arrays.update(_fields(_variable(path, name, path.stat().st_size), name, path))
            elif matlab_class == "cell":
                read = partial(_read, path, name, path.stat().st_size)
                arrays[name] = StoredArray(shape, False, read, partial(_read_cells, path, name))
            elif matlab_class == "char":
                arrays[name] = StoredArray(shape, False, partial(_read, path, name, path.stat().st_size))
            else:
                arrays[name] = unusable(not_a_matlab_matrix(path, name, "object"))
    arrays.pop("__function_workspace__", None)  # The insides of objects, as one long row of bytes.
    return arrays


def _headers(path: Path) -> list[Header]:
    import scipy.io

    with contextlib.suppress(TypeError):  # SciPy cannot list a file that has a string, a table or a datetime.
        return list(scipy.io.whosmat(path, appendmat=False))
    require(2 * path.stat().st_size, f"Reading {path}", "Save the matrix alone.")
    with path.open("rb") as file:
        return [_only_header(variable) for _, variable in scipy.io.matlab.varmats_from_mat(file)]


def _only_header(variable: IO[bytes]) -> Header:
    """The header in a file of one variable. An object has its name among its contents instead."""
    import scipy.io

    with contextlib.suppress(TypeError):
        header: Header = scipy.io.whosmat(variable)[0]
        return header
    contents = scipy.io.loadmat(variable)["None"]
    return contents[0][0].decode("latin1"), (), "object"


def pictures_first(array: np.ndarray, config: DataConfig) -> tuple[np.ndarray, list[str]]:
    """(H, W, n) and (H, W, C, n) with n moved to the front, and a note. Any other array stays as it is."""
    if not _counts_pictures_last(array, config):
        return array, []
    shape = array.shape
    otherwise = f"If the first does, set data.shape={shape[1]},{shape[2]}."
    return np.moveaxis(array, -1, 0), [f"The last axis of {shape} counts the pictures, as usual in MATLAB. {otherwise}"]


def _counts_pictures_last(array: np.ndarray, config: DataConfig) -> bool:
    shape = array.shape
    if array.ndim not in (3, 4) or not array.size or config.neuron_axis is not None or config.kind == "table":
        return False
    if config.shape:
        sides = tuple(config.shape[:2])
        is_one_picture = tuple(config.shape) == shape
        return sides == shape[:2] and sides != shape[1:3] and not is_one_picture
    if shape[-1] in CHANNEL_COUNTS:
        return False
    if array.ndim == 4:
        return shape[2] in CHANNEL_COUNTS and shape[1] not in CHANNEL_COUNTS
    starts_square = shape[0] == shape[1] and shape[1] != shape[2]
    starts_squarer = aspect(*shape[:2]) <= 1.5 and aspect(*shape[1:]) > 2
    if not (starts_square or starts_squarer):
        return False
    if not asks_for_images(config) and holds_spikes(array):
        return shows_shapes(np.moveaxis(array, -1, 0))
    return True


def _variable(path: Path, name: str, size: int) -> Any:
    import scipy.io

    require(size, f"Reading {name} in {path}", "Save a part of it.")
    # Numbers come in the type that they were stored in, which for spikes is a byte even if their class is double.
    return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]


def _read(path: Path, name: str, size: int) -> np.ndarray:
    with reading(path, "a MATLAB file", REMEDY):
        return _stored(_variable(path, name, size), name, path).read()


def _read_cells(path: Path, name: str) -> np.ndarray:
    with reading(path, "a MATLAB file", REMEDY):
        return _cells(_variable(path, name, path.stat().st_size), name, path)


def _cells(value: np.ndarray, name: str, path: Path) -> np.ndarray:
    return as_cells([_stored(cell, name, path).read() for cell in value.flat], value.shape)


def _fields(value: Any, name: str, path: Path) -> Iterator[tuple[str, StoredArray]]:
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(value.flat[0][field], f"{name}.{field}", path)
    else:
        yield name, _stored(value, name, path)
        if type(value) is np.ndarray and value.dtype.names:  # A field of a struct array is like a cell array.
            for field in value.dtype.names:
                cells = partial(_cells, value[field], f"{name}.{field}", path)
                yield f"{name}.{field}", _stored(value, name, path)._replace(read_cells=cells)


def _stored(value: Any, name: str, path: Path) -> StoredArray:
    import scipy.sparse

    def dense() -> np.ndarray:
        with reading(path, "a MATLAB file", REMEDY):
            return as_dense(value, f"{name} in {path}")

    if scipy.sparse.issparse(value):
        return StoredArray(value.shape, True, dense)
    if type(value) is not np.ndarray:
        return unusable(not_a_matlab_matrix(path, name, "object"))
    if value.dtype.kind == "U":
        return already_read(np.char.rstrip(value))  # The rows of a char matrix are padded.
    if value.dtype.kind not in "OV":
        return already_read(value)
    if value.dtype.kind == "O" and all(np.asarray(cell).dtype.kind == "U" for cell in value.flat):
        return already_read(np.array(["".join(cell) for cell in value.flat], dtype=str))
    refused = unusable(not_a_matlab_matrix(path, name, "cell or struct array"))
    return refused._replace(read_cells=partial(_cells, value, name, path)) if value.dtype.kind == "O" else refused
