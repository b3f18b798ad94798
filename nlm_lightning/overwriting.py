"""The guard that keeps a command from replacing a file that it, or its run, reads.

Work runs inside `protecting`, and names its targets to `refuse` before it starts. `files.writing` asks again for every
file, so one that nobody named is covered too.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

from nlm_lightning.errors import UserError

# Lists the files that are read. It is called only if a target exists, because a folder may hold a million.
Inputs = Callable[[], Iterable[Path]]
# A file's device and inode, which all its names and links share.
Identity = tuple[int, int]

_protected: ContextVar[tuple[Callable[[], dict[Identity, Path]], ...]] = ContextVar("protected", default=())


@contextlib.contextmanager
def protecting(inputs: Inputs) -> Iterator[None]:
    """Inside the block, none of the inputs can be written, by any name or link."""

    @functools.cache
    def by_identity() -> dict[Identity, Path]:
        return {identity: path for path in inputs() if (identity := _identity(path))}

    token = _protected.set((*_protected.get(), by_identity))
    try:
        yield
    finally:
        _protected.reset(token)


def refuse(targets: Iterable[Path]) -> None:
    """Raise a `UserError` if one of the targets is a protected file."""
    for target in targets:
        identity = _identity(target)
        if identity is None:
            continue
        for by_identity in _protected.get():
            if source := by_identity().get(identity):
                raise UserError(
                    f"Writing {target} would overwrite {source.absolute()}, which this command or its run reads. "
                    "Choose another name or folder for the output."
                )


def _identity(path: Path) -> Identity | None:
    """`None` if there is no such file. Resolving makes sense of `new/../file`, whose folder a writer would create."""
    try:
        status = (path.resolve() if ".." in path.parts else path).stat()
    except (OSError, RuntimeError, ValueError):
        return None
    return status.st_dev, status.st_ino
