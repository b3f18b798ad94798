"""Data as the user knows it, whatever it was read from."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.readers.column_kinds.kinds import Column, column_from_json
from nlm_lightning.readers.identities.people import People

if TYPE_CHECKING:
    from nlm_lightning.readers.recordings.timeline import Timeline

MOST_CLASSES = 100
ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Columns:
    """A table's numeric columns, and where among them the label column stood.

    With `kinds`, these are all its columns, and the label column is one of them. The `stand_ins` are not
    among them: they are identifiers that only samples have, each with its position there.
    """

    names: list[str]
    label: str | None = None
    label_position: int = 0
    kinds: list[Column] | None = None
    stand_ins: list[tuple[int, Column]] = field(default_factory=list)
    integer_names: list[str] = field(default_factory=list, compare=False, kw_only=True)

    def name_in_a_frame(self, name: str) -> str | int:
        """A name that was an integer in the user's DataFrame is one again."""
        return int(name) if name in self.integer_names else name

    @property
    def identifiers(self) -> list[str]:
        return [column.name for _, column in self.stand_ins]

    @property
    def sample_names(self) -> list[str]:
        """The names with those of the identifiers in their places."""
        names = list(self.names)
        for position, column in self.stand_ins:
            names.insert(position, column.name)
        return names

    @property
    def is_binary(self) -> bool:
        """Whether rows are zeros and ones, as spikes are, but for a label."""
        others = [column for column in self.kinds or () if column.name != self.label]
        return len(others) > 1 and all(column.kind == "flag" and column.is_numeric for column in others)

    def without_pandas_types(self) -> "Columns":
        """What the columns mean. Their types in a frame also depend on the version of pandas."""
        if self.kinds is None:
            return self
        return replace(self, kinds=[replace(column, pandas_type=None) for column in self.kinds])

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Columns":
        """The inverse of `dataclasses.asdict`."""
        stand_ins = [(position, column_from_json(column)) for position, column in stored.get("stand_ins", ())]
        stored = {**stored, "stand_ins": stand_ins}
        kinds = stored.get("kinds")
        return cls(**{**stored, "kinds": None if kinds is None else [column_from_json(kind) for kind in kinds]})


@dataclass(frozen=True)
class Examples:
    """Images as float32 in [0, 1], channels last; or table rows as float64, NaN where a cell is empty.

    `labels` index `classes`. `notes` tell the user what the reader decided or skipped.
    `value_range` is what black and white were in the file. `row_numbers` are those in the file, or the
    positions in the frame. `units` are those that were dropped from columns without kinds.

    A recording has a `timeline`, and its `columns` name the neurons. Its values are uint8 if they are counts of
    spikes, and float32 if they are a continuous signal.
    """

    values: Tensor
    labels: Tensor | None = None
    classes: list[str] = field(default_factory=list)
    columns: Columns | None = None
    notes: list[str] = field(default_factory=list)
    value_range: tuple[float, float] | None = None
    row_numbers: Tensor | None = None
    units: dict[str, str] = field(default_factory=dict)
    timeline: "Timeline | None" = None
    people: People | None = None

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def has_gaps(self) -> bool:
        return bool(self.columns) and bool(self.values.isnan().any())

    @cached_property
    def extremes(self) -> tuple[Tensor, Tensor]:
        return column_extremes(self.values)

    @property
    def is_binary(self) -> bool:
        return bool(self.columns and self.columns.is_binary)

    @property
    def has_kinds(self) -> bool:
        """Whether these are rows with a kind for each column. Their label is then among the values too."""
        return bool(self.columns and self.columns.kinds)

    def take(self, which: Tensor | slice) -> "Examples":
        if self.timeline is not None:
            raise UserError("The bins of a recording follow each other, so they cannot be taken one by one.")
        labels = None if self.labels is None else self.labels[which]
        row_numbers = None if self.row_numbers is None else self.row_numbers[which]
        people = self.people and self.people.take(which)
        return replace(self, values=self.values[which], labels=labels, row_numbers=row_numbers, people=people)

    def class_shares(self) -> dict[str, float]:
        """Returns each class's share of the examples, if there are several classes and few enough for a neuron each."""
        if self.labels is None or not 1 < len(self.classes) <= MOST_CLASSES:
            return {}
        counts = torch.bincount(self.labels, minlength=len(self.classes)).tolist()
        return {name: count / len(self) for name, count in zip(self.classes, counts, strict=True)}

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(str(tuple(self.values.shape)).encode())
        digest.update(self.values.contiguous().numpy().data)
        if self.labels is not None and not self.has_kinds:
            digest.update(self.labels.contiguous().numpy().data)
        if self.timeline is not None:
            digest.update(str((self.timeline.lengths, self.timeline.has_trial_time)).encode())
            if self.timeline.stimulus is not None:
                digest.update(self.timeline.stimulus.contiguous().numpy().data)
        return digest.hexdigest()


def column_extremes(rows: Tensor) -> tuple[Tensor, Tensor]:
    """Each column's lowest and highest value, passing over empty cells. A column varies if they are in order."""
    blocks = rows.split(ROWS_AT_ONCE)
    lowest = torch.stack([block.nan_to_num(torch.inf).amin(0) for block in blocks]).amin(0)
    highest = torch.stack([block.nan_to_num(-torch.inf).amax(0) for block in blocks]).amax(0)
    return lowest, highest


def indexed_labels(names: list[str]) -> tuple[Tensor, list[str]]:
    """Each example's index into the classes, and the classes. Numbers sort as numbers."""
    classes = sorted(set(names), key=lambda name: (name.zfill(20) if name.isdecimal() else name, name))
    index = {name: position for position, name in enumerate(classes)}
    return torch.tensor([index[name] for name in names]), classes
