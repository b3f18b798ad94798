"""The IDX format of MNIST and its relatives, raw or gzipped."""

import contextlib
import gzip
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

import numpy as np

from nlm_lightning.errors import UserError
from nlm_lightning.files import first_bytes
from nlm_lightning.ram import require

TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
GZIP_MAGIC = b"\x1f\x8b"
BEST_GZIP_RATIO = 1032
CHUNK = 1 << 24


def open_maybe_gzipped(path: Path) -> IO[bytes]:
    """Open a file, unpacking it if its content is gzip. Browsers unpack a download and leave its name alone."""
    if first_bytes(path).startswith(GZIP_MAGIC):
        return cast(IO[bytes], gzip.open(path))
    return path.open("rb")


def unpacked_start(path: Path, length: int) -> bytes:
    """The first bytes of a file that may be gzipped."""
    with _reporting_damage(path), open_maybe_gzipped(path) as file:
        return file.read(length)


def looks_like_idx(path: Path) -> bool:
    start = unpacked_start(path, 3)
    return len(start) == 3 and start[:2] == b"\0\0" and start[2] in TYPES


def read_idx(path: Path) -> np.ndarray:
    """The array in an IDX file. A header that claims more than the file could hold is refused at once."""
    with _reporting_damage(path), open_maybe_gzipped(path) as file:
        room = path.stat().st_size * (BEST_GZIP_RATIO if isinstance(file, gzip.GzipFile) else 1)
        return _read(file, room, path)


@contextlib.contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, struct.error) as error:
        raise UserError(f"{path} is damaged or cut short ({error}). Replace it with a whole copy.") from error


def _read(file: IO[bytes], room: int, path: Path) -> np.ndarray:
    zeros, code, rank = struct.unpack(">HBB", file.read(4))
    if zeros or code not in TYPES or not 1 <= rank <= 8:
        raise UserError(f"{path} is not an IDX file. Give IDX, or save the array with numpy.save.")
    shape = struct.unpack(f">{rank}I", file.read(4 * rank))
    size = math.prod(shape) * np.dtype(TYPES[code]).itemsize
    mismatch = f"{path} does not hold the {' × '.join(map(str, shape))} values that its header claims. Replace it."
    if not 0 < size <= room:
        raise UserError(mismatch)
    require(size, f"Reading {path}", "Split the file.")
    content = bytearray()
    while len(content) <= size:
        chunk = file.read(CHUNK)
        if not chunk:
            break
        content += chunk
    if len(content) != size:
        raise UserError(mismatch)
    return np.frombuffer(content, TYPES[code]).reshape(shape)
