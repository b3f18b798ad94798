"""Which class of column goes with what: by its name in the settings or a model's file, or by the cells."""

from typing import Any

from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.date_column import DateColumn
from nlm_lightning.readers.column_kinds.identifier_column import IdentifierColumn
from nlm_lightning.readers.column_kinds.number_column import NumberColumn, RealColumn, WholeColumn
from nlm_lightning.readers.column_kinds.pandas_types import PandasType
from nlm_lightning.readers.column_kinds.time_column import TimeColumn
from nlm_lightning.readers.column_kinds.word_column import CategoryColumn, FlagColumn, WordColumn

KINDS: dict[str, type[Column]] = {
    "category": CategoryColumn,
    "flag": FlagColumn,
    "whole": WholeColumn,
    "real": RealColumn,
    "date": DateColumn,
    "time": TimeColumn,
    "identifier": IdentifierColumn,
}


def choose_kind(cells: Cells) -> type[Column]:
    """Returns the class to fit. Whether numbers are whole, or words a flag, shows once they are read."""
    if cells.is_categorical:
        return WordColumn
    for kind in KINDS.values():
        if not issubclass(kind, NumberColumn) and kind.recognises(cells):
            return kind
    # Numbers come last, because 20220325 is a date.
    return NumberColumn if NumberColumn.recognises(cells) else WordColumn


def column_from_json(stored: dict[str, Any]) -> Column:
    """The inverse of `dataclasses.asdict`."""
    fields = dict(stored)
    kind = KINDS[fields.pop("kind")]
    if fields.get("spelling"):
        fields["spelling"] = kind.spelling_class(**fields["spelling"])
    if fields.get("pandas_type"):
        fields["pandas_type"] = PandasType(**fields["pandas_type"])
    return kind(**fields)
