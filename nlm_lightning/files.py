"""Writing files whole or not at all, and reading text however it was saved."""

import codecs
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import platformdirs

from nlm_lightning import overwriting
from nlm_lightning.errors import UserError

CACHE_VARIABLE = "NLM_CACHE"
PARTIAL = ".partial"
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once it is complete and on disk. A protected file is refused."""
    overwriting.refuse([path])
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write(path: Path, content: bytes | memoryview | str) -> None:
    """Write `content` to `path`, whole or not at all."""
    with writing(path) as file:
        file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


def cannot_write(path: Path, error: OSError) -> UserError:
    """The `UserError` for a failed write, with the remedy that fits it."""
    is_taken = isinstance(error, FileExistsError | IsADirectoryError | NotADirectoryError)
    remedy = "Choose another name." if is_taken else "Free some space, or choose a writable folder."
    return UserError(f"Cannot write {path}: {error.strerror or error}. {remedy}")


def read(path: Path, most: int = -1) -> bytes:
    """The file's bytes, or the first `most` of them. Raises a `UserError` if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error


def cache_folder() -> Path:
    return Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("nlm-lightning"))


def require(path: Path) -> None:
    """Raise a `UserError` unless `path` exists."""
    if not path.exists():
        raise UserError(f"There is no file or folder {path}.")


def first_bytes(path: Path) -> bytes:
    """Enough of the file's start to recognise its format by."""
    return read(path, 8)


def unicode_encoding(content: bytes) -> str | None:
    """Which Unicode encoding `content` is in, or `None` for a legacy code page."""
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows as a zero beside each ASCII character.
    start = content[:4096]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if 8 * abs(even_zeros - odd_zeros) > len(start):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    # Legacy text is hardly ever valid UTF-8 by chance, so a few bad bytes among good ones are damage.
    non_ascii = len(content) - len(content.decode("ascii", errors="ignore"))
    bad = len(content) - len(content.decode(errors="ignore").encode())
    good = non_ascii - bad
    return "utf-8" if good >= 4 * bad else None
