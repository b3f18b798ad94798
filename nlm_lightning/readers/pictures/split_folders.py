"""Folders such as `train` and `test`, which say what to hold out and are no classes."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import listed
from nlm_lightning.readers import corrections
from nlm_lightning.readers.pictures.decoding import Page

# As in seg_train, test_set and val2017, but not train_station or test_tube.
NAME = r"(.*[-_ ])?({})([-_ ]?(set|data|images|imgs|split|\d+))?"
TRAINING = re.compile(NAME.format("train|training"), re.IGNORECASE)
TESTING = re.compile(NAME.format("test|testing|val|valid|validation|eval|dev|holdout"), re.IGNORECASE)


class SplitFolders(NamedTuple):
    """For each picture: the folders that it lies in, without those that name its part, and whether it is for tests."""

    folders: list[tuple[str, ...]]
    is_test: Tensor
    notes: list[str]


def split_folders(root: Path, pages: Sequence[Page], config: DataConfig) -> SplitFolders | None:
    """The division that the folders under `root` make, above or below those of the classes, if they make one."""
    if not config.split_folders or not corrections.are_on():
        return None
    folders = {page.path.parent for page in pages} - {root.parent}  # A single file is its own root.
    parts_of = {folder: folder.relative_to(root).parts for folder in folders}
    depth = _depth_of_division(list(parts_of.values()))
    if depth is None:
        return None
    names = {parts[depth] for parts in parts_of.values() if len(parts) > depth}
    test_names = sorted(filter(TESTING.fullmatch, names))
    if len(test_names) == len(names):  # There would be nothing to train on.
        test_names = []
    paths = [parts_of[page.path.parent] for page in pages]
    is_test = torch.tensor([len(parts) > depth and parts[depth] in test_names for parts in paths])
    notes = []
    if test_names:
        notes.append(
            f"The {int(is_test.sum()):,} pictures in folders named {listed(test_names)} are for holding out, and are "
            "never trained on. If those are ordinary folders, set data.split_folders=false."
        )
    return SplitFolders([_without_division(parts, depth) for parts in paths], is_test, notes)


def _names_a_part(name: str) -> bool:
    return bool(TRAINING.fullmatch(name) or TESTING.fullmatch(name))


def _depth_of_division(paths: list[tuple[str, ...]]) -> int | None:
    """The first depth with folders for both training and tests, or with no others. `train` alone may be a class."""
    for depth in range(max(map(len, paths), default=0)):
        names = {parts[depth] if len(parts) > depth else "" for parts in paths}
        if any(map(TRAINING.fullmatch, names)) and any(map(TESTING.fullmatch, names)):
            return depth
    for depth in range(min(map(len, paths), default=0)):
        if all(_names_a_part(parts[depth]) for parts in paths):
            return depth
    return None


def _without_division(parts: tuple[str, ...], depth: int) -> tuple[str, ...]:
    if len(parts) > depth and _names_a_part(parts[depth]):
        return parts[:depth] + parts[depth + 1 :]
    return parts
