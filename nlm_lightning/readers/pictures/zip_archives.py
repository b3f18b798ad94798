"""Listing the pictures in a zip archive, which are then read in place."""

import contextlib
import io
import zipfile
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import IO

from nlm_lightning.errors import UserError
from nlm_lightning.ram import require
from nlm_lightning.readers.pictures.decoding import DAMAGE, PictureFile
from nlm_lightning.readers.pictures.listing import LABEL_FILE, RUN_FILE, Listing, is_hidden, is_picture

# Bits of an entry's flags.
ENCRYPTED = 0x1
UTF8_NAME = 0x800
METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)

NamesByFolder = defaultdict[Path, set[str]]


def open_archive(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (*DAMAGE, NotImplementedError) as error:
        raise UserError(f"{path} is damaged, cut short or no zip archive. Replace it with a whole copy.") from error


def entries(archive: zipfile.ZipFile) -> dict[PurePosixPath, zipfile.ZipInfo]:
    """The files, under the names that unpacking would give them."""
    found = {}
    for entry in archive.infolist():
        name = entry.filename
        if not entry.flag_bits & UTF8_NAME:
            with contextlib.suppress(UnicodeError):  # macOS and Linux write UTF-8 without saying so.
                name = name.encode("cp437").decode()
        name = name.replace("\\", "/")  # As older Windows tools write it.
        inner = PurePosixPath(name.lstrip("/"))
        if inner.name and not name.endswith("/"):
            found[inner] = entry
    return found


def list_archive(archive: zipfile.ZipFile, path: Path) -> Listing:
    """The same listing as the unpacked folder's. Its files can be read while `archive` is open."""
    members = {path / name: entry for name, entry in entries(archive).items()}
    size = sum(entry.file_size for entry in members.values())
    require(size, f"Unpacking {path}", "Unpack it to a folder yourself, and set data.size or data.resize.")
    names, subfolders = _tree(members, path)

    def file_at(member: Path) -> PictureFile:
        return _file(archive, members[member], member)

    listing = Listing(_inside_wrappers(path, names, subfolders))
    waiting = [listing.root]
    while waiting:
        folder = waiting.pop()
        runs = [name for name in subfolders[folder] if RUN_FILE in names[folder / name]]
        below = listing.add(folder, subfolders[folder], names[folder], runs, file_at)
        waiting += [folder / name for name in reversed(below)]
    return listing


def _tree(members: Iterable[Path], top: Path) -> tuple[NamesByFolder, NamesByFolder]:
    """The names of each folder's files, and of its subfolders."""
    names: NamesByFolder = defaultdict(set)
    subfolders: NamesByFolder = defaultdict(set)
    for member in members:
        names[member.parent].add(member.name)
    for folder in list(names):
        while folder != top:
            subfolders[folder.parent].add(folder.name)
            folder = folder.parent
    return names, subfolders


def _inside_wrappers(folder: Path, names: NamesByFolder, subfolders: NamesByFolder) -> Path:
    """Go down through the folders that only wrap one other."""
    while True:
        visible = [name for name in subfolders[folder] if not is_hidden(name)]
        has_pictures = any(is_picture(name) and not is_hidden(name) for name in names[folder])
        if len(visible) != 1 or has_pictures or LABEL_FILE in names[folder]:
            return folder
        folder /= visible[0]


def _file(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, path: Path) -> PictureFile:
    if entry.flag_bits & ENCRYPTED:
        raise UserError(f"{archive.filename} is encrypted. Unpack it with its password, and give the folder.")
    if entry.compress_type not in METHODS:
        raise UserError(f"{archive.filename} is compressed in a way that is not read. Unpack it, and give the folder.")

    def open_entry(whole: bool) -> IO[bytes]:
        # A TIFF's headers are strewn all over it, and each step back in a stream unpacks it again.
        if not whole and path.suffix.lower() not in (".tif", ".tiff"):
            return archive.open(entry)
        with archive.open(entry) as content:
            return io.BytesIO(content.read(entry.file_size))  # Reading to the end checks the checksum.

    return PictureFile(path, open_entry)
