"""Python objects as the text of a cell, and cells as the type that their column had in a DataFrame."""

import contextlib
import datetime
import decimal
import unicodedata
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from nlm_lightning.readers.column_kinds.numerals import TRUTH

if TYPE_CHECKING:
    import pandas as pd

HOLDS = {"i": "integer", "u": "integer", "f": "floating", "b": "boolean", "m": "timedelta"}
INFERRED = {"mixed-integer-float": "floating", "datetime64": "datetime", "timedelta64": "timedelta"}
TEXT_READERS: dict[str, Any] = {"decimal": decimal.Decimal, "integer": int, "floating": float}


def cell_text(value: Any) -> str:
    """Returns an object as a cell, spelled so that reading it gives the same value back."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip())
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[us]").item())
    if isinstance(value, np.timedelta64):
        return cell_text(value.astype("timedelta64[us]").item())
    if isinstance(value, datetime.timedelta):
        clock = datetime.time(*divmod(value.seconds // 60, 60), value.seconds % 60, value.microseconds)
        return f"{value.days} days {clock}"
    return str(value)


@dataclass(frozen=True)
class PandasType:
    """A dtype by name, and what its elements are. A categorical also has its `levels`, used or not."""

    dtype: str
    holds: str
    levels: list[str] = field(default_factory=list)
    ordered: bool = False

    @classmethod
    def of(cls, series: "pd.Series") -> "PandasType":
        """Returns the type of a frame's column."""
        import pandas as pd

        if isinstance(series.dtype, pd.CategoricalDtype):
            levels = series.cat.categories
            holds = cls.of(levels.to_series()).holds
            holds = holds if holds in ("integer", "floating", "boolean") else "string"
            return cls("category", holds, list(dict.fromkeys(map(cell_text, levels))), bool(series.cat.ordered))
        holds = HOLDS.get(series.dtype.kind) or pd.api.types.infer_dtype(series.dropna().head(10_000).astype(object))
        holds = INFERRED.get(holds, holds)
        is_known = holds in (*HOLDS.values(), "datetime", "date", "time", "decimal")
        return cls(str(series.dtype), holds if is_known else "string")

    @classmethod
    def integer(cls, has_gaps: bool) -> "PandasType":
        return cls("Int64" if has_gaps else "int64", "integer")

    def element(self, cell: Any) -> Any:
        """Returns an element of this type, made from a moment, from seconds or from text."""
        if self.holds == "date" and isinstance(cell, datetime.datetime):
            return cell.date()
        if self.holds in ("time", "timedelta") and isinstance(cell, float):
            duration = datetime.timedelta(seconds=cell)
            return (datetime.datetime.min + duration).time() if self.holds == "time" else duration
        if not isinstance(cell, str):
            return cell
        if self.holds == "boolean":
            return bool(TRUTH[cell.lower()])
        read = TEXT_READERS.get(self.holds, str)
        return read(cell)

    def series(self, elements: np.ndarray, name: str) -> "pd.Series":
        """Returns the elements as a series of this type, or of the nearest one that can hold them."""
        import pandas as pd

        series = pd.Series(elements, name=name, dtype=elements.dtype)
        dtype = self.dtype
        if self.holds in ("integer", "boolean"):
            if elements.dtype != object:
                series = series.round()
            nullable = "boolean" if self.holds == "boolean" else "Int64"
            is_from_numpy = dtype.islower() and "[" not in dtype
            if dtype in ("object", "category"):
                series = series.astype(nullable)
            elif is_from_numpy and series.hasnans:  # NumPy's integers and booleans cannot be empty.
                dtype = nullable
        if dtype == "category":
            levels = pd.CategoricalDtype(list(map(self.element, self.levels)), self.ordered)
            return series.astype(object).astype(levels)
        if dtype == "object":
            return series.astype(object).where(series.notna(), None)
        if dtype == "str":  # pandas 3's type for text. To pandas 2 it is Python's, which spells out an empty cell.
            return series.astype(dtype).where(series.notna())
        with contextlib.suppress(TypeError, NotImplementedError):  # Not every Arrow type can be made from its name.
            if dtype:
                return series.astype(dtype)
        return series.infer_objects()
