"""Examples to train on, beside those that are held out."""

import hashlib
import json
from dataclasses import dataclass

import torch

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import counted, listed
from nlm_lightning.readers.examples import MOST_CLASSES, Examples

HELD_OUT = "held-out examples"


@dataclass(frozen=True)
class Split:
    """`settings` read the same split again."""

    source: str
    train: Examples
    held_out: Examples
    settings: DataConfig | None = None

    @property
    def other_fingerprints(self) -> dict[str, str]:
        """Of what was read beside the training examples' numbers and the columns. Models store these keys."""
        train = self.train
        value_range = train.value_range and [float(end) for end in train.value_range]
        kinds = train.columns.kinds if train.columns else None
        return {
            HELD_OUT: self.held_out.fingerprint,
            "names of the classes": _fingerprint(train.classes),
            "units": _fingerprint(train.units),
            "values of black and white": _fingerprint(value_range),
            "names of the categories": _fingerprint([column.categories for column in kinds or ()]),
        }

    def describe(self) -> list[str]:
        """Returns the lines that tell the user what was read."""
        train = self.train
        if train.timeline:
            return _describe_recording(self) + train.notes
        if train.columns:
            what = f"rows of {len(train.columns.names)} columns"
        else:
            what = f"images of {' × '.join(map(str, train.values.shape[1:]))}"
        counts = f"{len(train):,} to train on, {len(self.held_out):,} held out"
        lines = [f"Read {len(train) + len(self.held_out):,} {what} from {self.source}: {counts}."]
        if train.people and train.people.are_units and self.held_out.people:
            people = f"{train.people.count:,} to train on, {self.held_out.people.count:,} held out"
            lines.append(f"Rows with the same {train.people.column} are one person's, and stay together: {people}.")
        if train.labels is not None:
            sizes = torch.bincount(train.labels, minlength=len(train.classes)).tolist()
            lines.append(f"Classes: {listed([f'{c} ({n:,})' for c, n in zip(train.classes, sizes, strict=True)])}.")
        if len(train.classes) > MOST_CLASSES and not train.has_kinds:
            lines.append(f"With more than {MOST_CLASSES} classes there are no label neurons.")
        return lines + train.notes


def _describe_recording(split: Split) -> list[str]:
    train = split.train
    timeline = train.timeline
    assert timeline and split.held_out.timeline
    neurons = counted(train.values.shape[1], "neuron")
    width = f" of {1000 * timeline.bin_seconds:g} ms" if timeline.bin_seconds else ""
    bins = len(train) + len(split.held_out)
    what = "a continuous signal" if train.values.is_floating_point() else "counts of spikes"
    part = "block" if timeline.is_cut else "trial"
    to_train_on = f"{len(train):,} bins in {counted(len(timeline.lengths), part)}"
    held_out = f"{len(split.held_out):,} in {counted(len(split.held_out.timeline.lengths), part)}"
    lines = [
        f"Read {neurons} in {bins:,} bins{width} from {split.source}, as {what}.",
        f"There are {to_train_on} to train on, and {held_out} are held out.",
    ]
    if timeline.stimulus is not None:
        lines.append(f"The stimulus has {counted(timeline.stimulus.shape[1], 'channel')} (data.inputs).")
    if timeline.has_trial_time:
        lines.append("The time within the trial stands in for the stimulus (data.inputs).")
    return lines


def _fingerprint(part: object) -> str:
    return hashlib.sha256(json.dumps(part).encode()).hexdigest()
