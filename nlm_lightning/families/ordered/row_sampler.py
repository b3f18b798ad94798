"""Drawing and filling the rows of a table with an ordered network."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.errors import UserError, listed
from nlm_lightning.families.ordered.assessing import assess_rows
from nlm_lightning.families.ordered.conditions import Condition, read_conditions
from nlm_lightning.families.ordered.drawing import draw_rows
from nlm_lightning.families.ordered.filling import fill_rows
from nlm_lightning.families.ordered.sampler import OrderedSampler
from nlm_lightning.families.sampler import Assessment, Conditions, Restoration, Samples
from nlm_lightning.readers.tables.conversions import numeric_columns


class RowSampler(OrderedSampler):
    """The label is a column like any other, and `classes` are its values."""

    codec: CellCodec
    how_to_get_classes = "Name the column to predict with data.label=COLUMN, and train again."

    def draw(self, ids: range, seed: int, given: Conditions) -> Samples:
        return Samples.gathered(self.blocks(ids, seed, given), len(ids), self.codec.shape)

    def blocks(self, ids: range, seed: int, given: Conditions) -> Iterator[Samples]:
        conditions = read_conditions(self.codec, given.columns) + self._label_conditions(given)
        never_empty = list(numeric_columns(self.codec.columns)) if given.no_gaps else []
        for rows in draw_rows(self.network, self.codec, ids, seed, conditions, never_empty):
            yield Samples(rows, self._labels_of(rows))

    def fill(
        self, values: Tensor, missing: Tensor, draws: int, seed: int, labels: Sequence[str] | None = None
    ) -> Restoration:
        """The rows hold their own labels. `best` has the likeliest category, whose `spread` is its chance of error."""
        return fill_rows(self.network, self.codec, values.masked_fill(missing, torch.nan), draws, seed)

    def assess(self, values: Tensor) -> Assessment:
        return assess_rows(self.network, self.codec, values)

    def _label_conditions(self, given: Conditions) -> list[Condition]:
        if given.label is None:
            return []
        column = str(self.codec.columns.label)
        if not self.classes:
            raise UserError("This model has no label column. Name any column with --given, or given= in sample_frame.")
        if str(given.label) not in self.classes:
            raise UserError(f"There is no label {given.label}. The model knows {listed(list(self.classes))}.")
        if column in given.columns:
            raise UserError(f"{column} is given twice: as the label, and as a condition.")
        return read_conditions(self.codec, {column: str(given.label)})

    def _labels_of(self, rows: Tensor) -> list[str]:
        if not self.classes:
            return []
        at = self.codec.columns.label_position
        return self.codec.kinds[at].spell(rows[:, at].numpy())
