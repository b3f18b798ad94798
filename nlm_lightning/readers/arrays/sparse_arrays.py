"""SciPy's and PyTorch's sparse arrays, and SciPy's `.npz` files of them."""

import math
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.blocks import are_small_counts
from nlm_lightning.readers.arrays.stored_arrays import reading

# What lies beside `data` in each of the sparse formats.
POSITIONS = ({"indices", "indptr"}, {"row", "col", "shape"}, {"coords", "shape"}, {"offsets", "shape", "format"})
NUMPY_FLOATS = (torch.float16, torch.float32, torch.float64)


def as_dense(x: Any, name: str) -> np.ndarray:
    """A NumPy array from a SciPy sparse array or any tensor. Sparse small counts, such as spikes, take a byte each."""
    if isinstance(x, Tensor):
        x = x.detach().cpu()
        if x.layout == torch.strided:
            return _as_numpy(x)
        entries = x.to_sparse_coo().coalesce()
        positions = tuple(entries.indices().numpy())
        values = _as_numpy(entries.values())
    else:
        if x.format in ("csr", "csc", "bsr"):
            x.check_format(full_check=True)  # SciPy's compiled loops trust the indices.
        listing = x.tocoo(copy=True)
        listing.sum_duplicates()
        positions = listing.coords
        values = listing.data
    dtype = np.dtype(np.uint8) if are_small_counts(values) else values.dtype
    size = math.prod(map(int, x.shape)) * dtype.itemsize
    sides = " × ".join(f"{side:,}" for side in x.shape)
    require(size, f"Filling in the {sides} values of {name}", "Keep fewer rows.")
    dense = np.zeros(tuple(x.shape), dtype)
    dense[positions] = values
    return dense


def are_sparse_parts(names: Collection[str]) -> bool:
    """Whether arrays with these names are the parts of one sparse matrix."""
    return "data" in names and any(parts <= set(names) for parts in POSITIONS)


def read_sparse_npz(path: Path) -> np.ndarray:
    """The matrix that `scipy.sparse.save_npz` wrote, as a dense array."""
    import scipy.sparse

    remedy = "Save it again with scipy.sparse.save_npz."
    with reading(path, "a sparse matrix", remedy):
        with zipfile.ZipFile(path) as archive:
            if "format.npy" not in archive.namelist():
                raise UserError(f"{path} holds the parts of a sparse matrix, but does not name their format. {remedy}")
            unpacked_size = sum(entry.file_size for entry in archive.infolist())
            require(4 * unpacked_size, f"Reading {path}", "Keep fewer rows.")
        return as_dense(scipy.sparse.load_npz(path), str(path))


def _as_numpy(tensor: Tensor) -> np.ndarray:
    if tensor.is_quantized:
        tensor = tensor.dequantize()
    elif tensor.is_floating_point() and tensor.dtype not in NUMPY_FLOATS:
        tensor = tensor.float()
    return tensor.numpy(force=True)
