"""Tensors that `torch.save` wrote. Nothing else in such a file is ever unpickled."""

import pickle
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.files import first_bytes
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.numpy_files import ZIP_MAGIC
from nlm_lightning.readers.arrays.sparse_arrays import as_dense
from nlm_lightning.readers.arrays.stored_arrays import StoredArray, already_read, reading

REMEDY = "Save a tensor, a dict of tensors or an (x, y) pair with torch.save."
IF_TOO_LARGE = "Save it as .npy, and set data.size."


def torch_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's tensors by name. A lone tensor is named x, and a pair x and y. Nested names are joined by dots."""
    with reading(path, "a PyTorch file", REMEDY):
        return dict(_tensors(_load(path), "", path))


def _load(path: Path) -> Any:
    if first_bytes(path).startswith(ZIP_MAGIC):
        _check_archive(path)
    else:
        require(path.stat().st_size, f"Reading {path}", IF_TOO_LARGE)
    try:
        with torch.sparse.check_sparse_tensor_invariants():
            return torch.load(path, map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError) as error:
        if "weights_only" not in str(error):
            raise
        # PyTorch's own message advises loading the file unsafely.
        named = re.search(r"GLOBAL ([\w.]+)", str(error))
        what = f"holds a pickled {named[1]}" if named else "is damaged, or holds pickled objects"
        raise UserError(f"{path} {what}, and only tensors are ever loaded. {REMEDY}") from error


def _check_archive(path: Path) -> None:
    """`torch.save` writes checksums unless it is told not to, but `torch.load` never looks at them."""
    with zipfile.ZipFile(path) as archive:
        require(sum(entry.file_size for entry in archive.infolist()), f"Reading {path}", IF_TOO_LARGE)
        if any(entry.CRC for entry in archive.infolist()) and archive.testzip():
            raise UserError(f"{path} is damaged: a checksum is wrong. Replace it with a whole copy.")


def _tensors(content: Any, name: str, path: Path) -> Iterator[tuple[str, StoredArray]]:
    if isinstance(content, list | tuple) and content:
        if all(isinstance(item, int | float) for item in content) or all(isinstance(item, str) for item in content):
            yield name or "x", already_read(np.array(content))
            return
        content = _stacked_or_named(content)
    if isinstance(content, Tensor):
        yield name or "x", StoredArray(tuple(content.shape), True, partial(_read, content, path))
    elif isinstance(content, Mapping):
        for key, item in content.items():
            yield from _tensors(item, f"{name}.{key}" if name else str(key), path)


def _stacked_or_named(items: Sequence[Any]) -> Tensor | dict[str, Any]:
    if len(items) == 2:
        return {"x": items[0], "y": items[1]}
    are_alike = all(isinstance(item, Tensor) and item.shape == items[0].shape for item in items)
    if are_alike and len(items) > 2:  # One example each.
        return torch.stack(list(items))
    return {f"item_{index}": item for index, item in enumerate(items)}


def _read(tensor: Tensor, path: Path) -> np.ndarray:
    with reading(path, "a PyTorch file", REMEDY):
        return as_dense(tensor, str(path))
