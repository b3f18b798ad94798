"""Which files on disk are read for a set of examples."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.mnist import standard_files
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.examples_and_labels import separate_labels
from nlm_lightning.readers.pictures.folders import list_folder
from nlm_lightning.readers.recordings.sorter_folders import sorter_files, sorter_folder
from nlm_lightning.readers.recordings.sources import trial_files
from nlm_lightning.readers.tables.arrow_files import parquet_parts


def data_files(config: DataConfig) -> Iterator[Path]:
    """The files of the data that the settings name, with those of its labels and its stimulus."""
    if config.path is None:
        yield from standard_files(config)
    else:
        yield from files_read_at(Path(config.path), config.label)
    if config.stimulus_file:
        yield from files_read_at(Path(config.stimulus_file))


def files_read_at(path: Path, label: str | None = None) -> Iterator[Path]:
    """A file and the labels beside it, or the pictures, labels or recording in a folder. `label` is `data.label`."""
    with contextlib.suppress(UserError, OSError):  # Whoever reads the data reports it.
        if folder := sorter_folder(path):
            yield from sorter_files(folder)
        elif path.is_dir():
            yield from parquet_parts(path) or _files_in(path)
    if path.is_file():
        yield path
        with contextlib.suppress(RuntimeError):  # A column's name may start with ~, and yet be nobody's home.
            if labels := separate_labels(path, label):
                yield labels


def _files_in(folder: Path) -> list[Path]:
    with contextlib.suppress(UserError):  # A folder of trials has no pictures.
        listing = list_folder(folder)
        if listing.pictures:
            return [file.path for file in listing.pictures + listing.label_files]
    return trial_files(folder)
