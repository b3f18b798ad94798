"""A readout group for each of a table's columns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.codecs.cells.categories import MOST_CODES, Categories
from nlm_lightning.codecs.cells.coder import Coder
from nlm_lightning.codecs.cells.numbers import Numbers
from nlm_lightning.codecs.cells.one_hot import OneHot, find_one_hots
from nlm_lightning.codecs.cells.personal_values import without_own_repeats
from nlm_lightning.codecs.cells.related import Related
from nlm_lightning.codecs.cells.relating import relate
from nlm_lightning.codecs.cells.seen_pairs import SeenPairs
from nlm_lightning.codecs.codec import ReadoutCodec
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.core.readouts.groups import FIRST_SLOT
from nlm_lightning.core.readouts.humps import EXTRA
from nlm_lightning.core.readouts.readouts import KINDS, Readouts
from nlm_lightning.errors import UserError, listed
from nlm_lightning.progress import log
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.identities.people import People
from nlm_lightning.readers.tables.conversions import as_array, from_array, numeric_columns
from nlm_lightning.readers.tables.frames import is_frame
from nlm_lightning.readers.tables.typed_table import read_like

CODERS: dict[str, type[Coder]] = {"categories": Categories, "numbers": Numbers, "related": Related}
MOST_SLOTS = 12
MOST_RELATED_SLOTS = 32
# Wide tables get fewer slots for each column, so that J stays small.
NEURONS_FOR_NUMBERS = 600
MOST_NUMBERS_TO_RELATE = NEURONS_FOR_NUMBERS // (FIRST_SLOT + EXTRA + 1)
COLUMNS_AT_ONCE = 64


class CellCodec(ReadoutCodec):
    """Column i has `coders[i]`, and group g is for column `order[g]`: flags first, then categories, then numbers.

    `layout` names each coder, with the lengths of its arrays. They lie end to end in `stored`.
    Within each kind the columns keep the file's order, unless a `sequence` of all columns gives another.
    """

    kind = "cells"
    keeps_all_columns = True
    columns: Columns
    stored: Tensor

    def __init__(
        self,
        columns: dict[str, Any],
        layout: list[tuple[str, list[int]]],
        one_hots: Sequence[Sequence[Any]] = (),
        seen_pairs: Sequence[Any] | None = None,
        sequence: list[int] | None = None,
    ) -> None:
        super().__init__()
        self.one_hots = [OneHot(*group) for group in one_hots]
        self.seen_pairs = SeenPairs(*seen_pairs) if seen_pairs else None
        self.sequence = sequence
        self.columns = Columns.from_json(columns)
        self.layout = [(name, list(lengths)) for name, lengths in layout]
        self.kinds: list[Column] = self.columns.kinds or []
        self.shape = (len(layout),)
        self.register_buffer("stored", torch.zeros(sum(sum(lengths) for _, lengths in layout), dtype=torch.float64))
        self.register_load_state_dict_post_hook(CellCodec._make_readouts)

    @classmethod
    def fitted(cls, values: Tensor, columns: Columns, people: People | None = None) -> "CellCodec":
        """Numbers, dates and times get bins, unless they have only two values. Other columns get categories."""
        kinds = columns.kinds or []
        has_axis = [column.has_axis for column in kinds]
        slots = min(_affordable_slots(len(values), sum(has_axis), FIRST_SLOT), MOST_SLOTS)
        owners = _owners(people)
        coders = [
            Numbers.fitted(without_own_repeats(cells, owners), slots)
            if on_axis and _has_three_values(cells)
            else Categories.fitted(cells)
            for cells, on_axis in zip(_by_column(values), has_axis, strict=True)
        ]
        return cls._of(columns, coders, values)

    def with_relations(self, values: Tensor, people: People | None = None) -> "CellCodec":
        """Return a codec that suits the tight relations between the numbers of these rows. With none, it is this."""
        numbers = sum(isinstance(coder, Numbers) for coder in self.coders)
        if self.sequence is not None or numbers > MOST_NUMBERS_TO_RELATE:
            return self
        slots = min(_affordable_slots(len(values), numbers, FIRST_SLOT + EXTRA), MOST_RELATED_SLOTS)
        related, sequence = relate(self.coders, values.numpy(), slots, _owners(people))
        if not related:
            return self
        coders = [related.get(at, coder) for at, coder in enumerate(self.coders)]
        return self._of(self.columns, coders, values, sequence)

    @classmethod
    def _of(
        cls, columns: Columns, coders: Sequence[Coder], values: Tensor, sequence: list[int] | None = None
    ) -> "CellCodec":
        names = {kind: name for name, kind in CODERS.items()}
        layout = [(names[type(coder)], list(map(len, coder.arrays()))) for coder in coders]
        kinds = columns.kinds or []
        one_hots = find_one_hots(values.numpy(), kinds)
        seen_pairs = SeenPairs.fitted(coders, values.numpy(), [column.has_axis for column in kinds])
        codec = cls(asdict(columns), layout, one_hots, seen_pairs, sequence)
        stored = np.concatenate([array for coder in coders for array in coder.arrays()])
        codec.load_state_dict({"stored": torch.from_numpy(stored)})
        return codec

    def _make_readouts(self, _: object) -> None:
        """They follow from the buffers, so they are made whenever those are loaded."""
        lengths = [length for _, own in self.layout for length in own]
        arrays = iter(np.split(self.stored.numpy().copy(), np.cumsum(lengths)[:-1]))
        self.coders = [CODERS[name](*(next(arrays) for _ in own)) for name, own in self.layout]
        groups = [coder.group() for coder in self.coders]
        # The last flag of a variable takes whatever chance the others leave, which matters least to the commonest.
        last = {max(flags, key=lambda column: self.coders[column].counts[1]) for flags, _ in self.one_hots}
        sequence = self.sequence or range(len(groups))
        self.order = sorted(sequence, key=lambda column: (KINDS.index(type(groups[column])), column in last))
        self.readouts = Readouts([groups[column] for column in self.order])
        self.size = self.readouts.size

    def locate(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Column by column, with the results in the order of the groups."""
        codes = np.empty((len(self.order), len(values)), dtype=np.float32)
        is_unseen = np.empty(codes.shape, dtype=bool)
        log_shares = np.zeros(len(values))
        for group, coder, cells in zip(np.argsort(self.order), self.coders, _by_column(values), strict=True):
            codes[group], shares, is_unseen[group] = coder.locate(cells)
            log_shares += shares
        return torch.from_numpy(codes).T, torch.from_numpy(log_shares), torch.from_numpy(is_unseen).T

    def positions(self, values: Tensor) -> Tensor:
        """A position's whole part is the code, and its fraction tells apart the values that share the code."""
        by_column = [coder.positions(cells) for coder, cells in zip(self.coders, _by_column(values), strict=True)]
        return torch.from_numpy(np.stack([by_column[column] for column in self.order], 1))

    def decode(self, currents: Tensor) -> Tensor:
        """From a position for each group."""
        by_group = currents.cpu().double().numpy().T
        values = np.empty((len(self.order), len(currents)))
        for positions, column in zip(by_group, self.order, strict=True):
            values[column] = self.coders[column].decode(positions)
        return torch.from_numpy(values).T.contiguous()

    def features(self, values: Tensor) -> Tensor:
        """Numbers in standard deviations, with a mark where they are empty, and a neuron for each category."""
        parts = []
        for column, sent, codes in zip(self.order, self.readouts.sent, self.locate(values)[0].T.long(), strict=True):
            coder = self.coders[column]
            if isinstance(coder, Numbers):
                sent = sent[[1, -1] if coder.empty else [1]]
            parts.append(sent.float()[:, codes])
        return torch.cat(parts).T.contiguous()

    def arguments(self) -> dict[str, Any]:
        of_rows = {"one_hots": self.one_hots, "seen_pairs": self.seen_pairs, "sequence": self.sequence}
        return {"columns": asdict(self.columns), "layout": self.layout, **of_rows}

    def class_shares(self) -> dict[str, float]:
        if self.columns.label is None:
            return {}
        at = self.columns.label_position
        coder = cast(Categories, self.coders[at])
        shares = [coder.share_of(*coder.span(value, value)) for value in coder.values]
        return dict(zip(self.kinds[at].spell(coder.values), shares, strict=True))

    def as_array(self, values: Tensor) -> Tensor:
        return as_array(values, self.columns)

    def as_table(self, values: Tensor, labels: list[str]) -> tuple[Tensor, Columns]:
        return values, self.columns

    def whole_examples(self, given: Any) -> Tensor:
        if not is_frame(given) and len(numeric_columns(self.columns)) < len(self.kinds):
            raise UserError(f"This needs all the columns, {listed(self.columns.names)}, which an array cannot hold.")
        return self.read_rows(given)

    def read_rows(self, given: Any, labels: list[str] | None = None, may_lack: bool = False) -> Tensor:
        """A DataFrame or an array of numbers, as whole rows. With `may_lack`, absent columns are empty."""
        if not is_frame(given):
            return from_array(self.as_tensor(given), self.columns, labels)
        if labels is not None:
            raise UserError("A DataFrame holds its labels as a column. Leave out `labels`.")
        examples, _ = read_like(given, self.columns, DataConfig(), keep_empty_rows=True, may_lack=may_lack)
        for note in examples.notes:
            log.warning(note)
        return examples.values


def most_neurons(columns: Columns) -> int:
    """About as many as the readouts of a table can have."""
    sizes = [min(len(column.categories), MOST_CODES) for column in columns.kinds or ()]
    numbers = sizes.count(0)
    largest = FIRST_SLOT + EXTRA + MOST_RELATED_SLOTS
    for_numbers = min(numbers * largest, max(NEURONS_FOR_NUMBERS, numbers * (1 + FIRST_SLOT)))
    return for_numbers + sum(1 if size == 2 else size for size in sizes)


def _owners(people: People | None) -> np.ndarray | None:
    """The number of the person whose each row is."""
    return people.numbers.numpy() if people and people.are_units else None


def _affordable_slots(rows: int, numbers: int, other_neurons: int) -> int:
    """As many as the rows can teach and J can hold, if each number also has those `other_neurons`."""
    return max(1, min(round(math.sqrt(rows) / 4), NEURONS_FOR_NUMBERS // max(1, numbers) - other_neurons))


def _has_three_values(cells: np.ndarray) -> bool:
    known = cells[~np.isnan(cells)]
    return bool(len(known) and ((known > known.min()) & (known < known.max())).any())


def _by_column(values: Tensor) -> Iterator[np.ndarray]:
    """Each column as a contiguous array. A few at a time, since reading down the rows is slow."""
    for part in values.split(COLUMNS_AT_ONCE, 1):
        yield from part.T.contiguous().numpy()
