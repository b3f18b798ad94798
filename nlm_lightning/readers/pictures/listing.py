"""Which of the entries in a folder or an archive are pictures, and in what order."""

import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path

from nlm_lightning.readers.pictures.decoding import SUFFIXES, PictureFile

SYSTEM_FILES = ("thumbs.db", "desktop.ini", "__macosx", "@eadir")
LABEL_FILE = "dataset.json"
RUN_FILE = "config.yaml"


@dataclass
class Listing:
    """What lies under `root`."""

    root: Path
    pictures: list[PictureFile] = field(default_factory=list)
    label_files: list[PictureFile] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)

    def add(
        self,
        folder: Path,
        subfolders: Collection[str],
        names: Collection[str],
        runs: Collection[str],
        file_at: Callable[[Path], PictureFile],
    ) -> list[str]:
        """Takes in one folder's entries, and returns the subfolders to go on to. `runs` are our own run folders."""
        ignored = {name for name in (*subfolders, *names) if is_hidden(name)} | set(runs)
        ignored |= {name for name in names if not is_picture(name)}
        self.pictures += [file_at(folder / name) for name in sorted(set(names) - ignored, key=plain)]
        if LABEL_FILE in names:
            self.label_files.append(file_at(folder / LABEL_FILE))
        self.skipped += [folder / name for name in sorted(ignored)]
        return sorted(set(subfolders) - ignored, key=plain)

    def name_of(self, path: Path) -> str:
        """The path as messages give it: relative to the root."""
        return plain(path.name if path == self.root else path.relative_to(self.root).as_posix())


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in SYSTEM_FILES


def is_picture(name: str) -> bool:
    return name.lower().endswith(SUFFIXES)


def plain(name: str) -> str:
    """The name in composed Unicode. macOS stores accents apart, and a name on Linux need not be Unicode at all."""
    return unicodedata.normalize("NFC", name.encode(errors="surrogateescape").decode(errors="replace"))
