"""Times of day and durations. A value counts seconds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nlm_lightning.readers.column_kinds.base import Column, Fitted
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.pandas_types import PandasType
from nlm_lightning.readers.column_kinds.slips import are_slips
from nlm_lightning.readers.column_kinds.times import Times, match_time

FIVE_PAST_TWO = 50700


class TimeColumn(Column):
    kind = "time"
    spelling_class = Times

    @classmethod
    def recognises(cls, cells: Cells) -> bool:
        """Whether the cells are times, but for a few slips."""
        if cells.numbers is not None:
            return False
        if cells.holds in ("time", "timedelta"):
            return True
        if not cells.mostly(match_time):
            return False
        return are_slips([cell for cell in cells.filled if not match_time(cell)], cells.filled)

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        column = cls(cells.name, spelling=Times.fitted(cells.filled))
        values = column.values_of(cells, decimal)
        column.check_round_trip(cells, values)
        return Fitted(column.with_type_of(cells, values), values, [])

    def text_type(self, has_gaps: bool) -> PandasType:
        return PandasType("", "timedelta")

    def _expected(self) -> str:
        return f"a time like {self.spell_one(FIVE_PAST_TWO)}"

    def _for_pandas(self, values: np.ndarray, holds: str) -> Sequence[Any]:
        return self.spell(values) if holds == "string" else values.tolist()
