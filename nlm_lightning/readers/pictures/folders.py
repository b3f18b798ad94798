"""Listing the pictures in a folder, at any depth."""

import os
from pathlib import Path

from nlm_lightning.errors import UserError
from nlm_lightning.readers.pictures.decoding import PictureFile
from nlm_lightning.readers.pictures.listing import RUN_FILE, Listing


def list_folder(root: Path) -> Listing:
    """List what lies under `root`, following links, and leaving out hidden folders and our own runs."""

    def refuse(error: OSError) -> None:
        raise UserError(f"Cannot read {error.filename}: {error.strerror}.")

    listing = Listing(root)
    visited = set()
    for folder, subfolders, names in os.walk(root, onerror=refuse, followlinks=True):
        real = Path(folder).resolve()
        if real in visited:  # A link that leads back.
            subfolders.clear()
            continue
        visited.add(real)
        runs = [name for name in subfolders if Path(folder, name, RUN_FILE).is_file()]
        subfolders[:] = listing.add(Path(folder), subfolders, names, runs, on_disk)
    return listing


def on_disk(path: Path) -> PictureFile:
    return PictureFile(path, lambda whole: path.open("rb"))
