"""HDF5 files, and MATLAB's version 7.3, which is HDF5 with every array's axes reversed."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nlm_lightning.errors import UserError
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.blocks import compact_copy
from nlm_lightning.readers.arrays.hdf5_filters import with_filters
from nlm_lightning.readers.arrays.packing import packing_of, unapplied_attributes
from nlm_lightning.readers.arrays.sparse_arrays import are_sparse_parts, as_dense
from nlm_lightning.readers.arrays.stored_arrays import StoredArray, as_cells, reading, unusable

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
REMEDY = "Replace it with a whole copy."
# MATLAB's classes of numbers, and the bytes that one takes.
MATLAB_NUMBERS = {"double": 8, "single": 4, "logical": 1} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def not_a_matlab_matrix(path: Path, name: str, matlab_class: str) -> str:
    """The message for a MATLAB variable that cannot be read as an array."""
    return f"{name} in {path} is a MATLAB {matlab_class}. Save a plain matrix, as from cell2mat, cat or table2array."


def hdf5_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's arrays, not yet read. The names of groups and datasets are joined by dots."""
    import h5py

    with reading(path, "an HDF5 file", REMEDY), h5py.File(path, "r", locking=False) as file:
        return dict(_members(file, path, ()))


def _members(group: Any, path: Path, above: tuple[Any, ...]) -> Iterator[tuple[str, StoredArray]]:
    """The arrays in `group`, at any depth. `above` has the groups that hold it, to which a link may lead back."""
    import h5py

    for key in group:
        # MATLAB keeps the contents of cells under #refs#. Links lead to what is listed anyway, or to other files.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node = group[key]
        name = _dotted(node.name)
        matlab_class = _attribute(node, "MATLAB_class")
        read = partial(_read, path, node.name)
        if "pandas_type" in node.attrs:
            raise UserError(f"{path} holds a pandas table in pandas' own layout. Save it with to_parquet or to_csv.")
        if "MATLAB_empty" in node.attrs:
            continue
        if matlab_class not in (*MATLAB_NUMBERS, "", "struct", "cell", "char"):
            yield name, unusable(not_a_matlab_matrix(path, name, matlab_class))
        elif isinstance(node, h5py.Dataset):
            is_numeric = node.dtype.kind in "biufc" and matlab_class != "char"
            read_cells = partial(_read_cells, path, node.name) if h5py.check_ref_dtype(node.dtype) else None
            shape = _dataset_shape(node, matlab_class)
            yield name, StoredArray(shape, is_numeric, read, read_cells, packing_of(node), unapplied_attributes(node))
        elif not isinstance(node, h5py.Group) or node in above:
            continue
        elif shape := _sparse_shape(node):
            yield name, StoredArray(shape, True, read)
        elif are_sparse_parts(list(node)):
            raise UserError(f"{name} in {path} is a sparse matrix in an unknown layout. Use scipy.sparse.save_npz.")
        else:
            yield from _members(node, path, (*above, group))


def _dotted(location: str) -> str:
    return location[1:].replace("/", ".")


def _dataset_shape(dataset: Any, matlab_class: str) -> tuple[int, ...]:
    shape: tuple[int, ...] = dataset.shape or ()
    if matlab_class == "char":  # A line of text is one value.
        shape = shape[1:]
    return shape[::-1] if matlab_class else shape


def _attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _sparse_shape(group: Any) -> tuple[int, ...]:
    """The shape of a sparse matrix of MATLAB's or AnnData's. It is empty for any other group."""
    if "MATLAB_sparse" in group.attrs:
        return int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    if _attribute(group, "encoding-type") in ("csr_matrix", "csc_matrix"):
        return tuple(map(int, group.attrs["shape"]))
    return ()


def _read(path: Path, location: str) -> np.ndarray:
    import h5py

    name = _dotted(location)
    with (
        reading(path, "an HDF5 file", REMEDY),
        h5py.File(path, "r", locking=False) as file,
        with_filters(file[location], f"{name} in {path}"),
    ):
        node = file[location]
        if isinstance(node, h5py.Group):
            return _read_sparse(node, f"{name} in {path}")
        matlab_class = _attribute(node, "MATLAB_class")
        if h5py.check_ref_dtype(node.dtype):
            cells = [file[reference] for reference in node[()].flat]
            if any(_attribute(cell, "MATLAB_class") != "char" for cell in cells):
                raise UserError(not_a_matlab_matrix(path, name, "cell or struct array"))
            return np.array(["".join(_matlab_lines(cell)) for cell in cells])
        if matlab_class == "char":
            return np.array(_matlab_lines(node))
        if node.dtype.kind not in "biuf" or not node.shape:
            require(node.nbytes, f"Reading {name} in {path}", "Save a part of it.")
            if h5py.check_string_dtype(node.dtype):
                return np.array(node.asstr("utf-8", "replace")[()], dtype=str)
            return np.asarray(node[()])
        array = compact_copy(node, f"{name} in {path}", node.chunks[0] if node.chunks else 1)
        return array.T if matlab_class else array


def _read_cells(path: Path, location: str) -> np.ndarray:
    import h5py

    with reading(path, "an HDF5 file", REMEDY), h5py.File(path, "r", locking=False) as file:
        references = file[location][()].T
        cells = [file[reference] for reference in references.flat]
        arrays = [np.zeros((0, 0)) if "MATLAB_empty" in cell.attrs else _read(path, cell.name) for cell in cells]
        return as_cells(arrays, references.shape)


def _matlab_lines(characters: Any) -> list[str]:
    if "MATLAB_empty" in characters.attrs:
        return []
    return [line.astype("<u2").tobytes().decode("utf-16-le").rstrip() for line in characters[()].T]


def _read_sparse(group: Any, name: str) -> np.ndarray:
    import scipy.sparse

    require(4 * sum(part.nbytes for part in group.values()), f"Reading {name}", "Save a part of it.")

    def part(key: str) -> np.ndarray:
        # MATLAB leaves out the values and the rows of a matrix of zeros.
        return np.asarray(group[key][()]) if key in group else np.zeros(0)

    is_matlab = "MATLAB_sparse" in group.attrs
    values = part("data")
    indices = part("ir" if is_matlab else "indices").astype(np.int64)
    starts = part("jc" if is_matlab else "indptr").astype(np.int64)
    layout = scipy.sparse.csr_array if _attribute(group, "encoding-type") == "csr_matrix" else scipy.sparse.csc_array
    matrix = layout((values, indices, starts), _sparse_shape(group))
    return as_dense(matrix, name)
