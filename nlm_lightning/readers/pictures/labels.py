"""The classes of pictures: from a `dataset.json` as StyleGAN's tools write it, or else from their subfolders."""

import json
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.examples import indexed_labels
from nlm_lightning.readers.pictures.decoding import DAMAGE, Page, PictureFile
from nlm_lightning.readers.pictures.listing import Listing, plain
from nlm_lightning.readers.pictures.split_folders import SplitFolders

WITHOUT = "or set data.label=none"
NO_CLASS = -1


class Labels(NamedTuple):
    """Each picture's index into the classes. `file` is the one that they were read from."""

    indices: Tensor | None
    classes: list[str]
    notes: list[str]
    file: Path | None = None


def picture_labels(listing: Listing, found: Sequence[Page], division: SplitFolders | None = None) -> Labels:
    """The labels of the pictures `found`: from a label file that covers them all, or else from their subfolders."""
    folders = {page.path.parent for page in found}
    for file in listing.label_files:
        covers_all = all(folder.is_relative_to(file.path.parent) for folder in folders)
        labels = _from_file(file, found, folders) if covers_all else None
        if labels:
            return labels
    if division:
        return _within_division(division)
    if len(folders) == 1:
        return Labels(None, [], [])
    if listing.root in folders:
        loose = next(page.path.name for page in found if page.path.parent == listing.root)
        note = f"Subfolders are not used as labels, because some pictures, such as {loose}, are in none."
        return Labels(None, [], [note])
    indices, classes = indexed_labels([plain(page.path.parent.name) for page in found])
    return Labels(indices, classes, [])


def _within_division(division: SplitFolders) -> Labels:
    """The pictures to train on decide the classes. One for tests that is in none of them gets `NO_CLASS`."""
    names = [plain(folders[-1]) if folders else "" for folders in division.folders]
    trained = {name for name, is_test in zip(names, division.is_test.tolist(), strict=True) if not is_test}
    if len(trained) == 1:
        return Labels(None, [], [])
    if "" in trained:
        return Labels(None, [], ["Subfolders are not used as labels, because some pictures to train on are in none."])
    _, classes = indexed_labels(list(trained))
    index = {name: position for position, name in enumerate(classes)}
    return Labels(torch.tensor([index.get(name, NO_CLASS) for name in names]), classes, [])


def _from_file(file: PictureFile, found: Sequence[Page], folders: set[Path]) -> Labels | None:
    """The labels in a `dataset.json`, or `None` if the file is some other tool's."""
    try:
        with file.open(True) as stream:
            content = json.loads(stream.read())
    except (*DAMAGE, RecursionError) as error:
        # StyleGAN's subfolders only count the thousands, and must not be taken for classes.
        if all(re.fullmatch(r"\d{5}", folder.name) for folder in folders):
            raise UserError(f"Cannot read the labels in {file.path} ({error}). Mend it, {WITHOUT}.") from error
        return None
    if not isinstance(content, dict) or "labels" not in content:
        return None
    pairs = content["labels"]
    if pairs is None or pairs == []:
        return Labels(None, [], [f"{file.path} says that the pictures have no labels."], file.path)
    if not isinstance(pairs, list) or not all(_is_pair(pair) for pair in pairs):
        return None
    return _from_pairs(pairs, file, found)


def _from_pairs(pairs: list[list[Any]], file: PictureFile, found: Sequence[Page]) -> Labels:
    """Look each picture up among the file's pairs of a name and a label."""
    by_name = {plain(str(PurePosixPath(name.replace("\\", "/")))): label for name, label in pairs}
    names = [plain(page.path.relative_to(file.path.parent).as_posix()) for page in found]
    if absent := sorted({name for name in names if by_name.get(name) is None}):
        raise UserError(f"{file.path} has no label for {listed(absent, 3)}. Label every picture, {WITHOUT}.")
    labels = [by_name[name] for name in names]
    labels = [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]
    if not all(isinstance(label, int | str) for label in labels):
        return Labels(None, [], [f"The labels in {file.path} are not classes, and are not used."], file.path)
    indices, classes = indexed_labels([str(label) for label in labels])
    return Labels(indices, classes, [f"Labels are from {file.path} (data.label)."], file.path)


def _is_pair(pair: Any) -> bool:
    return isinstance(pair, list) and len(pair) == 2 and isinstance(pair[0], str)
