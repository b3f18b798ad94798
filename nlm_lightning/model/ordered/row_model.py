"""An ordered model whose examples are rows with a kind for each column."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.model.ordered.conditions import read_conditions
from nlm_lightning.model.ordered.drawing import draw_rows
from nlm_lightning.model.ordered.model import OrderedModel
from nlm_lightning.model.parts import History
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.conversions import as_array, from_array, numeric_columns
from nlm_lightning.readers.tables.typed_table import is_frame, read_like


@dataclass(frozen=True)
class RowModel(OrderedModel):
    """Its `classes` are those of its label column."""

    codec: CellCodec

    def __post_init__(self) -> None:
        codec, at, classes = self.codec, self.codec.columns.label_position, {}
        if codec.columns.label is not None:
            values = codec.coders[at].values  # type: ignore[attr-defined]
            shares = [codec.coders[at].share_of(*codec.coders[at].span(value, value)) for value in values]
            classes = dict(zip(codec.kinds[at].spell(values), shares, strict=True))
        object.__setattr__(self, "classes", classes)

    @property
    def history(self) -> History:
        return super().history._replace(classes={})  # There are no label neurons.

    def sample_with_labels(
        self, n: int, seed: int = 0, *, steps: int | None = None, label: str | int | None = None
    ) -> tuple[Tensor, list[str]]:
        rows, columns = self.sample_rows(n, seed, label=label, for_array=True), self.codec.columns
        labels = (
            self.codec.kinds[columns.label_position].spell(rows[:, columns.label_position].numpy())
            if self.classes
            else []
        )
        return as_array(rows, columns), labels

    def sample_table(
        self,
        n: int,
        seed: int = 0,
        *,
        steps: int | None = None,
        label: str | int | None = None,
        given: Mapping[str, Any] | None = None,
    ) -> tuple[Tensor, Columns]:
        return self.sample_rows(n, seed, label=label, given=given), self.codec.columns

    def sample_rows(
        self,
        n: int,
        seed: int = 0,
        *,
        label: str | int | None = None,
        given: Mapping[str, Any] | None = None,
        for_array: bool = False,
    ) -> Tensor:
        """All columns. `for_array`, no number is left empty."""
        if n < 1:
            raise UserError(f"Cannot draw {n} samples.")
        conditions = read_conditions(self.codec, given or {})
        if label is not None:
            if not self.classes:
                raise UserError(
                    "This model has no label column. Name any column with --given, or given= in sample_frame."
                )
            if str(label) not in self.classes:
                raise UserError(f"There is no label {label}. The model knows {listed(list(self.classes))}.")
            if self.codec.columns.label in (given or {}):
                raise UserError(f"{self.codec.columns.label} is given twice: as the label, and as a condition.")
            conditions += read_conditions(self.codec, {str(self.codec.columns.label): str(label)})
        filled = list(numeric_columns(self.codec.columns)) if for_array else []
        return draw_rows(self.network, self.codec, range(n), seed, conditions, filled)

    def draw(self, ids: range, steps: int, seed: int = 0, label: str | int | None = None) -> tuple[Tensor, list[str]]:
        return draw_rows(self.network, self.codec, ids, seed), []

    def draw_array(self, ids: range) -> Tensor:
        columns = self.codec.columns
        return as_array(draw_rows(self.network, self.codec, ids, 0, filled=list(numeric_columns(columns))), columns)

    def whole_examples(self, rows: Any) -> Tensor:
        if not is_frame(rows) and len(numeric_columns(self.codec.columns)) < len(self.codec.kinds):
            raise UserError(
                f"This needs all the columns, {listed(self.codec.columns.names)}, which an array cannot hold."
            )
        return self.read(rows)

    def read(self, rows: Any, labels: list[str] | None = None, may_lack: bool = False) -> Tensor:
        """A DataFrame or an array of numbers, as whole rows."""
        if not is_frame(rows):
            return from_array(self.as_examples(rows), self.codec.columns, labels)
        if labels is not None:
            raise UserError("A DataFrame holds its labels as a column. Leave out `labels`.")
        examples, _ = read_like(rows, self.codec.columns, DataConfig(), keep_empty_rows=True, may_lack=may_lack)
        for note in examples.notes:
            progress.log.warning(note)
        return examples.values
