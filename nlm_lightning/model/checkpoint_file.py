"""Lightning's checkpoints: written whole, checked when read, and brought up to date."""

import io
import lzma
import pickle
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import torch

from nlm_lightning import files
from nlm_lightning.compat.formats import upgrade_checkpoint
from nlm_lightning.errors import UserError
from nlm_lightning.progress import log
from nlm_lightning.tensor_files import DAMAGE as GARBLED
from nlm_lightning.tensor_files import FORMAT_VERSION, check_version

DAMAGE = (*GARBLED, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error)
FOLDER_ATTRIBUTE = 0x10

Checkpoint = dict[str, Any]


class DamagedCheckpoint(UserError):
    pass


def write_checkpoint(state: Checkpoint, path: Path) -> None:
    content = io.BytesIO()  # torch.save would report a full disk as a corrupt archive.
    torch.save({**state, "format_version": FORMAT_VERSION}, content)
    files.write(path, content.getbuffer())


def read_checkpoint(source: Path | IO[bytes], name: object = None) -> Checkpoint:
    """It loads nothing but tensors and plain values. Messages call the file `name`, if that is given."""
    name = name or source
    check_archive(source, name)
    try:
        state: Checkpoint = torch.load(source, map_location="cpu", weights_only=True)
        version = state.get("format_version", 1)
    except pickle.UnpicklingError:
        raise DamagedCheckpoint(
            f"{name} holds Python objects, which could run code and are not loaded. "
            "If they are your own, allow their classes with torch.serialization.add_safe_globals."
        ) from None
    except DAMAGE as error:
        raise _damaged(name, error) from error
    check_version(version, name)
    return state


def check_archive(source: Path | IO[bytes], name: object) -> None:
    """Raise `DamagedCheckpoint` unless the file matches its checksums, which `torch.load` never looks at."""
    try:
        with zipfile.ZipFile(source) as archive:
            if archive.testzip():
                raise ValueError("wrong checksum")
            # No checksum covers this bit, and torch would fill such an entry's tensor with whatever is in memory.
            if any(entry.external_attr & FOLDER_ATTRIBUTE for entry in archive.infolist()):
                raise ValueError("an entry is marked as a folder")
    except DAMAGE as error:
        raise _damaged(name, error) from error
    if not isinstance(source, Path):
        source.seek(0)


def _damaged(name: object, error: Exception) -> DamagedCheckpoint:
    reason = str(error).partition("\n")[0]
    return DamagedCheckpoint(f"{name} is damaged or is no checkpoint ({reason}). Replace it with a whole copy.")


def checkpoint_if_whole(path: Path) -> Checkpoint | None:
    """`None`, with a warning, if the file is damaged."""
    try:
        return read_checkpoint(path)
    except DamagedCheckpoint:
        log.warning(f"{path} is damaged, and is passed over.")
        return None


def migrate(checkpoint: Checkpoint, path: str | Path | None) -> None:
    """Bring a machine's checkpoint to today's format, in place."""
    if "machine" not in checkpoint:
        raise UserError(f"{path or 'This'} is not a checkpoint of a LangevinMachine.")
    version = checkpoint.get("format_version", 1)
    check_version(version, path)
    upgrade_checkpoint(checkpoint, version, path)
    checkpoint["format_version"] = FORMAT_VERSION
