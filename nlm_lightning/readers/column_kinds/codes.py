"""Telling codes that merely look like numbers, which must come back as they were written."""

import re
from collections import Counter

from nlm_lightning.readers import corrections
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.quantities import has_trailing_sign
from nlm_lightning.readers.column_kinds.slips import FEW
from nlm_lightning.readers.column_kinds.units import MULTIPLIERS, is_known_unit

VERSION = re.compile(r"\d+(\.(0|[1-9]\d{0,2}))?")
# Programs write a power of ten with a sign or a decimal point.
BARE_POWER = re.compile(r"\d+[Ee]\d+")
YEAR = re.compile(r"(19|20)\d\d")
MOST_SLIPS = 2


def sign_of_codes(cells: Cells) -> str | None:
    """Says what shows a column of text to hold codes, if anything does."""
    if not cells.is_text or not corrections.are_on():
        return None
    return _versions(cells) or _powers(cells) or _grades(cells) or _endings(cells)


def are_few(cells: Cells) -> bool:
    """Whether the distinct cells are few enough, and repeat enough, to be categories."""
    return len(cells.filled) <= min(FEW, sum(cells.filled.values()) / 3)


def spelled_twice(cells: Cells) -> str | None:
    """Names two cells such as 1.10 and 1.1, which are one number."""
    for cell in cells.filled:
        if cell.endswith("0") and "." in cell:
            short = cell.rstrip("0")
            if short in cells.filled and short[-1].isdecimal():
                return f"{cell} beside {short}"
    return None


def _versions(cells: Cells) -> str | None:
    """Measurements either all have the same decimals, or drop their last zeros. 3.9 and 3.10 do neither."""
    if 2 * len(cells.filled) > sum(cells.filled.values()):
        return None
    if not all(map(VERSION.fullmatch, cells.filled)):
        return spelled_twice(cells) if are_few(cells) else None
    for cell in cells.filled:
        major, _, minor = cell.partition(".")
        if len(minor) > 1 and minor.endswith("0"):
            shorter = (f"{major}.{number}" for number in range(1, 10 ** (len(minor) - 1)))
            if other := next((other for other in shorter if other in cells.filled), None):
                return f"{cell} beside {other}"
    return None


def _powers(cells: Cells) -> str | None:
    """Such as 3E4, if most cells are so, or if all are equally long."""
    if not all(map(str.isalnum, cells.filled)):
        return None
    powers = list(filter(BARE_POWER.fullmatch, cells.filled))
    are_most = 2 * len(powers) >= len(cells.filled)
    are_equally_long = len(set(map(len, cells.filled))) == 1
    return powers[0] if powers and (are_most or are_equally_long) else None


def _grades(cells: Cells) -> str | None:
    """Among a few values, 2- is a grade and not a debit."""
    return next(filter(has_trailing_sign, cells.filled), None) if are_few(cells) else None


def _endings(cells: Cells) -> str | None:
    """Such as 2012PASS and 2013FAIL: several endings that are no units."""
    if cells.numbers is not None:
        return None
    joined = {cell: parts for cell, parts in cells.parts.items() if parts and parts.suffix.isalpha()}
    rows = Counter[str]()
    for cell, parts in joined.items():
        rows[parts.unit] += cells.filled[cell]
    endings = [unit for unit, count in rows.items() if count > MOST_SLIPS]
    unknown = [unit for unit in endings if not is_known_unit(unit) and unit not in MULTIPLIERS]
    if len(endings) < 2 or not unknown or 2 * rows.total() <= sum(cells.filled.values()):
        return None
    are_years = all(YEAR.fullmatch(parts.digits) for parts in joined.values())
    if len(unknown) < 2 and not are_years:
        return None
    return next(cell for cell, parts in joined.items() if parts.unit == unknown[0])
