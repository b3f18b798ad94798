"""Which of the formats for arrays a file is in."""

from pathlib import Path

from nlm_lightning.files import first_bytes
from nlm_lightning.readers.arrays.hdf5_files import HDF5_MAGIC
from nlm_lightning.readers.arrays.idx_files import looks_like_idx
from nlm_lightning.readers.arrays.matlab_files import MATLAB_MAGICS
from nlm_lightning.readers.arrays.numpy_files import NPY_MAGIC, ZIP_MAGIC, npz_names
from nlm_lightning.readers.arrays.sparse_arrays import are_sparse_parts

BY_SUFFIX = {".npy": "npy", ".npz": "npy", ".mat": "matlab", ".h5": "hdf5", ".hdf5": "hdf5"}
# Runs of format 1 could be trained on these, and must go on finding the same examples in them.
FIRST_FORMATS = ("npy", "npz", "idx")


def array_format(path: Path) -> str | None:
    """`npy`, `npz`, `sparse`, `idx`, `matlab`, `hdf5` or `torch`: by content where that tells, or else by name."""
    start = first_bytes(path)
    suffix = path.suffix.lower()
    if start.startswith(NPY_MAGIC):
        return "npy"
    if start.startswith(MATLAB_MAGICS):
        return "matlab"
    if start.startswith(HDF5_MAGIC):
        return "hdf5"
    if suffix in (".pt", ".pth"):
        return "torch"
    if start.startswith(ZIP_MAGIC) and suffix in (".npy", ".npz", ".zip"):
        return "sparse" if are_sparse_parts(npz_names(path)) else "npz"
    if suffix in BY_SUFFIX:
        return BY_SUFFIX[suffix]
    return "idx" if looks_like_idx(path) else None
