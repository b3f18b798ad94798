"""`.npy` files that end in a checksum. NumPy ignores it, and an array that NumPy saves again has none."""

import hashlib
import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from torch import Tensor

from nlm_lightning import files
from nlm_lightning.readers.arrays.numpy_files import read_npy
from nlm_lightning.tensor_files import DamagedFile

MARK = b"\nnlm-lightning sha256:"
TRAILER_LENGTH = len(MARK) + 64


def write_array(path: Path, values: Tensor) -> None:
    write_in_blocks(path, [values], len(values))


def write_in_blocks(path: Path, blocks: Iterable[Tensor], rows: int) -> None:
    """Write an array of that many `rows`, which come a block at a time."""
    digest = hashlib.sha256()
    with files.writing(path) as file:
        for number, block in enumerate(blocks):
            array = block.contiguous().numpy()
            content = array.tobytes() if number else _header(array, rows) + array.tobytes()
            digest.update(content)
            file.write(content)
        file.write(MARK + digest.hexdigest().encode())


def _header(first_block: np.ndarray, rows: int) -> bytes:
    header = io.BytesIO()
    fields = np.lib.format.header_data_from_array_1_0(first_block)
    np.lib.format.write_array_header_1_0(header, fields | {"shape": (rows, *first_block.shape[1:])})
    return header.getvalue()


def read_array(path: Path) -> np.ndarray:
    """The array in any `.npy` file. It raises `DamagedFile` if the file has a checksum and does not match it."""
    array = read_npy(path)
    assert isinstance(array, np.memmap)
    content = files.read(path)
    body = content[:-TRAILER_LENGTH]
    trailer = content[-TRAILER_LENGTH:]
    # Either its mark or its place gives a checksum away, since the other may be what is damaged.
    has_checksum = trailer.startswith(MARK) or len(body) == array.offset + array.nbytes
    if has_checksum and trailer != _trailer(body):
        raise DamagedFile(f"{path} is damaged: it does not match its checksum.", "Export it again.")
    return array


def _trailer(body: bytes) -> bytes:
    return MARK + hashlib.sha256(body).hexdigest().encode()
