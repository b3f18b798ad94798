"""Identifiers, which are never learned. In a sample, the value is the row's number, and its cell is a stand-in."""

import re
from dataclasses import replace

import numpy as np

from nlm_lightning.readers.column_kinds.base import Column, Fitted
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.pandas_types import PandasType
from nlm_lightning.readers.column_kinds.stand_ins import StandIns

# Stand-ins may be longer than real values, and must still fit into 64 bits.
INTEGER = re.compile(r"0|[1-9][0-9]{0,16}")


class IdentifierColumn(Column):
    kind = "identifier"
    spelling_class = StandIns
    has_axis = False

    @classmethod
    def fit(cls, cells: Cells, decimal: str) -> Fitted:
        """Keeps only the form. It does not keep a frame's type, since that of a categorical lists its values."""
        real = {cell.removesuffix(".0") if cell[:-2].isdecimal() else cell for cell in cells.filled}
        is_text_in_a_frame = cells.pandas_type is not None and cells.is_text
        are_integers = not is_text_in_a_frame and all(map(INTEGER.fullmatch, real))
        column = cls(cells.name, spelling=StandIns.fitted(real))
        if are_integers:
            column = replace(column, pandas_type=PandasType.integer(has_gaps=False))
        return Fitted(column, np.arange(len(cells.codes), dtype=np.float64), [])

    def text_type(self, has_gaps: bool) -> PandasType:
        return PandasType("", "string")
