"""Finding the examples and their labels among the arrays in a file, or beside it."""

from pathlib import Path

import numpy as np
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.arrays.array_formats import array_format
from nlm_lightning.readers.arrays.choice_of_arrays import Arrays, described, examples_name, labels_name
from nlm_lightning.readers.arrays.hdf5_files import hdf5_arrays
from nlm_lightning.readers.arrays.idx_files import read_idx
from nlm_lightning.readers.arrays.matlab_files import matlab_arrays, pictures_first
from nlm_lightning.readers.arrays.numpy_files import npz_arrays, read_npy
from nlm_lightning.readers.arrays.sparse_arrays import read_sparse_npz
from nlm_lightning.readers.arrays.stored_arrays import unpacked
from nlm_lightning.readers.arrays.torch_files import torch_arrays
from nlm_lightning.readers.examples import indexed_labels

ONE_ARRAY = {"npy": read_npy, "idx": read_idx, "sparse": read_sparse_npz}
NAMED_ARRAYS = {"npz": npz_arrays, "matlab": matlab_arrays, "hdf5": hdf5_arrays, "torch": torch_arrays}


def read_arrays(path: Path, config: DataConfig) -> tuple[np.ndarray, np.ndarray | None, list[str]]:
    """The examples, their labels if any, and notes. `data.label` names an array in the file, or a file beside it."""
    file_format = array_format(path) or "idx"
    if file_format in NAMED_ARRAYS:
        array, labels, notes = _from_named(path, file_format, config)
        if file_format == "matlab":
            array, axis_notes = pictures_first(array, config)
            notes += axis_notes
        return array, labels, notes
    label_file = separate_labels(path, config.label)
    array = ONE_ARRAY[file_format](path)
    if label_file is None:
        return array, None, []
    return array, _only_array(label_file), [f"Labels are from {label_file} (data.label)."]


def names_its_arrays(path: Path) -> bool:
    """Whether the file is of a format that can hold several arrays, each under a name."""
    return array_format(path) in NAMED_ARRAYS


def separate_labels(path: Path, label: str | None) -> Path | None:
    """The file that `data.label` names, or else the one that lies beside images named as MNIST's are."""
    if label == "none":
        return None
    if label:
        return _label_file(path, label)
    beside = path.with_name(path.name.replace("images", "labels").replace("idx3", "idx1"))
    return beside if "idx3" in path.name and beside.is_file() else None


def _label_file(path: Path, label: str) -> Path:
    return path.parent / Path(label).expanduser()


def _only_array(path: Path) -> np.ndarray:
    file_format = array_format(path) or "idx"
    if file_format in ONE_ARRAY:
        return ONE_ARRAY[file_format](path)
    arrays = NAMED_ARRAYS[file_format](path)
    if len(arrays) != 1:
        raise UserError(f"data.label: {path} holds {len(arrays)} arrays. Save the labels alone.")
    return next(iter(arrays.values())).read()


def _from_named(path: Path, file_format: str, config: DataConfig) -> tuple[np.ndarray, np.ndarray | None, list[str]]:
    arrays = NAMED_ARRAYS[file_format](path)
    if not arrays:
        raise UserError(f"{path} holds no arrays. Save the examples in it as one array of numbers.")
    label = as_listed(config.label, arrays) if config.label else None
    if config.key:
        key = as_listed(config.key, arrays)
    else:
        key = examples_name(arrays, path, label, names_first=file_format == "npz")
    if key not in arrays:
        raise UserError(f"data.key: {path} has no array {key}, only {described(arrays)}.")
    label = label or labels_name(arrays, key) or "none"
    labels = _read_labels(path, arrays, label)
    notes = [f"Examples are the array {key} (data.key), and labels {label} (data.label)."]
    if unused := [name for name in arrays if name not in (key, label)]:
        notes.append(f"Skipped the arrays {listed(unused)}.")
    examples = unpacked(arrays[key], key, config)
    return examples.read(), labels, [*notes, *examples.notes]


def _read_labels(path: Path, arrays: Arrays, label: str) -> np.ndarray | None:
    if label == "none":
        return None
    if label in arrays:
        return arrays[label].read()
    if _label_file(path, label).is_file():
        return _only_array(_label_file(path, label))
    raise UserError(f"data.label: {path} has no array {label}, only {described(arrays)}.")


def as_listed(name: str, arrays: Arrays) -> str:
    """HDF5's own spelling of a nested name, with slashes, is as good as the one with dots."""
    dotted = name.strip("/").replace("/", ".")
    return dotted if name not in arrays and dotted in arrays else name


def array_labels(labels: np.ndarray | None, count: int, name: str) -> tuple[Tensor | None, list[str]]:
    """Each of `count` examples' index into the classes, and the classes' names.

    The labels may be whole numbers, names or one-hot rows.
    """
    if labels is None:
        return None, []
    if _are_one_hot(labels, count):
        labels = labels.argmax(1)
    if labels.size != count or labels.dtype.kind not in "biufUS":
        raise UserError(
            f"{name} has {count:,} examples, but labels of shape {labels.shape}. Set data.label, or data.label=none."
        )
    if labels.dtype.kind == "f" and not (np.isfinite(labels).all() and (labels == labels.round()).all()):
        raise UserError(
            f"The labels of {name} are not whole numbers or names. Set data.label=none to train without them."
        )
    return indexed_labels([_class_name(label) for label in labels.flatten().tolist()])


def _are_one_hot(labels: np.ndarray, count: int) -> bool:
    has_rows = labels.ndim == 2 and len(labels) == count and labels.shape[1] > 1
    return bool(has_rows and np.isin(labels, (0, 1)).all() and (labels.sum(1) == 1).all())


def _class_name(label: bytes | str | float) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    return label if isinstance(label, str) else str(int(label))
