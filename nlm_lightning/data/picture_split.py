"""Choosing which picture files to decode, which of them to train on, and which to hold out."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.selection import divided, select, wanted_classes
from nlm_lightning.errors import UserError
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.pictures.labels import Labels, picture_labels
from nlm_lightning.readers.pictures.picture_sets import content_order, open_pictures
from nlm_lightning.readers.pictures.split_folders import split_folders


class PictureParts(NamedTuple):
    """The `labels` are those of the pictures to train on."""

    train: Examples
    held_out: Examples
    labels: Tensor | None
    classes: list[str]


def read_picture_parts(
    path: Path, config: DataConfig, shuffled: Callable[[int], Tensor], held_out_share: float
) -> PictureParts:
    """Holds out the pictures in folders for tests, or else `held_out_share` of all."""
    with open_pictures(path, config) as pictures:
        count = len(pictures.pages)
        division = split_folders(pictures.listing.root, pictures.pages, config)
        is_test = division.is_test if division else torch.zeros(count, dtype=torch.bool)
        found = Labels(None, [], [])
        if config.label != "none":
            found = picture_labels(pictures.listing, pictures.pages, division)
        order = shuffled(count)
        read = None
        while read is None:  # Again if some are damaged: the next in the order take their places.
            kept = _to_decode(order[pictures.whole()[order]], is_test, found, config)
            if len(kept) and is_test[kept].all():
                raise UserError(f"{path} has only test pictures left. Set data.split_folders=false to use them.")
            read = pictures.read(kept)
    notes = read.notes + pictures.notes(found.file) + found.notes + (division.notes if division else [])
    labels = None if found.indices is None else found.indices[kept]
    order = content_order(read.values)
    is_test = is_test[kept][order]
    if is_test.any():
        train_rows, _ = select(order[~is_test], labels, found.classes, config)
        held_out_rows = order[is_test]
    else:
        train_rows, held_out_rows = select(order, labels, found.classes, config, held_out_share)
    parts = divided(read.values, train_rows, held_out_rows)
    train, held_out = (replace(read, values=part, notes=notes) for part in parts)
    return PictureParts(train, held_out, None if labels is None else labels[train_rows], found.classes)


def _to_decode(order: Tensor, is_test: Tensor, found: Labels, config: DataConfig) -> Tensor:
    """A large folder is thinned before it is decoded, so that data.size saves time and memory."""
    tests = order[is_test[order]]
    if found.indices is not None and config.classes is not None:
        tests = tests[torch.isin(found.indices[tests], torch.tensor(wanted_classes(found.classes, config)))]
    tests = tests[: config.held_out]
    thinning = config if config.size else replace(config, held_out=len(is_test))
    train, spare = select(order[~is_test[order]], found.indices, found.classes, thinning)
    return torch.cat([train, tests if len(tests) else spare])
