"""`.npy` and `.npz` files. Headers are checked against the file before anything is allocated."""

import math
import tokenize
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.files import writing
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.stored_arrays import StoredArray, short_reason

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\x03\x04"
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    SyntaxError,
    TypeError,
    RuntimeError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_npy(path: Path) -> np.ndarray:
    """The file's array, mapped into memory, so that only the rows that are used are ever read."""
    try:
        with path.open("rb") as file:
            _check_header(file, path.stat().st_size, str(path))
        array: np.ndarray = np.load(path, mmap_mode="r", allow_pickle=False)
    except UserError:
        raise
    except DAMAGE as error:
        raise _unreadable(path, error) from error
    return array


def write_npy(path: Path, values: Tensor) -> None:
    with writing(path) as file:
        np.save(file, values.numpy())


def npz_names(path: Path) -> list[str]:
    """The names of the arrays in an `.npz` file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    except DAMAGE as error:
        raise _unreadable(path, error) from error


def npz_arrays(path: Path) -> dict[str, StoredArray]:
    """The arrays in an `.npz` file, of which only the headers are read."""
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for name in npz_names(path):
                with archive.open(f"{name}.npy") as file:
                    shape, dtype = _header(file)
                arrays[name] = StoredArray(shape, dtype.kind in "biufc", partial(read_npz, path, name))
    except DAMAGE as error:
        raise _unreadable(path, error) from error
    return arrays


def read_npz(path: Path, name: str) -> np.ndarray:
    """One array of an `.npz` file."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
            size = archive.getinfo(f"{name}.npy").file_size
            _check_header(file, size, f"{path} (array {name})")
            require(size, f"Reading {name} from {path}", "Save it as .npy, and set data.size.")
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)
    except UserError:
        raise
    except DAMAGE as error:
        raise _unreadable(path, error) from error


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return shape, dtype


def _check_header(file: IO[bytes], size: int, name: str) -> None:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise UserError(f"{name} holds pickled Python objects, which are never loaded. Save a plain numeric array.")
    if min(shape, default=1) < 1:
        raise UserError(f"{name} is empty: its shape is {shape}.")
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise UserError(
            f"{name} is cut short: its header claims {shape} values of {dtype}. Replace it with a whole copy."
        )


def _unreadable(path: Path, error: Exception) -> UserError:
    reason = getattr(error, "strerror", None) or short_reason(error)
    return UserError(f"Cannot read {path} as a NumPy file ({reason}). Save it again with numpy.save.")
