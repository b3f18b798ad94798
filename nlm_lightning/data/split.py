"""Examples to train on, beside those that are held out."""

from dataclasses import dataclass

import torch

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import listed
from nlm_lightning.readers.examples import MOST_CLASSES, Examples


@dataclass(frozen=True)
class Split:
    """`settings` read the same split again."""

    source: str
    train: Examples
    held_out: Examples
    settings: DataConfig | None = None

    def describe(self) -> list[str]:
        """Returns the lines that tell the user what was read."""
        train = self.train
        if train.columns:
            what = f"rows of {len(train.columns.names)} columns"
        else:
            what = f"images of {' × '.join(map(str, train.values.shape[1:]))}"
        counts = f"{len(train):,} to train on, {len(self.held_out):,} held out"
        lines = [f"Read {len(train) + len(self.held_out):,} {what} from {self.source}: {counts}."]
        if train.labels is not None:
            sizes = torch.bincount(train.labels, minlength=len(train.classes)).tolist()
            lines.append(f"Classes: {listed([f'{c} ({n:,})' for c, n in zip(train.classes, sizes, strict=True)])}.")
        if len(train.classes) > MOST_CLASSES and not train.has_kinds:
            lines.append(f"With more than {MOST_CLASSES} classes there are no label neurons.")
        return lines + train.notes
