"""Whether one cell is a value or a word, for finding a table's delimiter and header."""

from nlm_lightning.readers.column_kinds.dates import match_date
from nlm_lightning.readers.column_kinds.numerals import is_number
from nlm_lightning.readers.column_kinds.quantities import KNOWN_UNIT, has_trailing_sign, split_quantity
from nlm_lightning.readers.column_kinds.times import match_time


def is_measure(cell: str) -> bool:
    """A date, a time, or a number with a well-known unit."""
    parts = split_quantity(cell)
    return bool(match_date(cell) or match_time(cell) or (parts and KNOWN_UNIT.fullmatch(parts.unit_as_written)))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_measure(cell) or has_trailing_sign(cell)
