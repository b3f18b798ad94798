"""Examples and labels that are given from Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.sparse_arrays import as_dense


def from_python(data: Any, labels: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """The examples and their labels as arrays. `labels` win over a Dataset's own.

    `data` is a tensor, an array, dense or sparse, or a Dataset whose items are examples or (example, label) pairs.
    """
    if isinstance(data, Tensor | np.ndarray) or hasattr(data, "__array__") or _is_sparse(data):
        return as_numpy(data), None if labels is None else as_numpy(labels)
    examples, own_labels = _read_dataset(data)
    if labels is not None:
        return np.stack(examples), as_numpy(labels)
    return np.stack(examples), np.stack(own_labels) if own_labels else None


def _read_dataset(dataset: Any) -> tuple[list[np.ndarray], list[np.ndarray]]:
    has_length = hasattr(dataset, "__len__") and not isinstance(dataset, torch.utils.data.IterableDataset)
    items = (dataset[index] for index in range(len(dataset))) if has_length else dataset
    examples: list[np.ndarray] = []
    labels: list[np.ndarray] = []
    for index, item in enumerate(items):
        example, *rest = _parts(item)
        examples.append(as_numpy(example))
        if rest:
            labels.append(as_numpy(rest[0]))
        if index == 0 and has_length:
            require(2 * len(dataset) * examples[0].nbytes, f"Holding {len(dataset):,} examples", "Pass a Subset.")
        if examples[-1].shape != examples[0].shape:
            raise UserError(
                f"Item {index} has shape {examples[-1].shape}, but item 0 has {examples[0].shape}. Resize them."
            )
    if not examples:
        raise UserError("The Dataset is empty.")
    return examples, labels


def _parts(item: Any) -> Sequence[Any]:
    """An item's example, and then its label if it has one. A list of plain numbers is one example."""
    if isinstance(item, tuple) or (isinstance(item, list) and np.ndim(item[0])):
        return item
    return (item,)


def as_numpy(values: Any) -> np.ndarray:
    """A dense NumPy array from a tensor, a sparse array, or whatever NumPy can convert."""
    if _is_sparse(values):
        return as_dense(values, "the given data")
    if isinstance(values, Tensor):
        tensor = values.float() if values.dtype == torch.bfloat16 else values
        return tensor.numpy(force=True)
    array = np.asarray(values)
    is_text = array.dtype == object and all(isinstance(item, str) for item in array.flat)  # As pandas holds names.
    return array.astype(str) if is_text else array


def _is_sparse(values: Any) -> bool:
    if isinstance(values, Tensor):
        return values.layout != torch.strided
    return hasattr(values, "tocoo")
