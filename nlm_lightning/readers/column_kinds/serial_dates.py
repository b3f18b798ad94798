"""A spreadsheet's serial dates: days from 30 December 1899, with the time of day as a fraction."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta

import numpy as np

ORIGIN = datetime(1899, 12, 30)
SERIAL = re.compile(r"[1-9]\d{1,4}([.,]\d+)?", re.ASCII)
DAY = timedelta(days=1)
# Enough for a second.
DECIMALS = 6
# Spreadsheets count a 29 February 1900, which never was, so earlier serials are a day off.
FIRST = 61
# The years 1927, 1982 and 2064. The days that SAS, Stata and R count from their own origins stay below the second.
OLD = 10_000
RECENT = 30_000
LAST = 60_000
# The years 2000 and 2035.
USUAL = (36_526, 49_310)
LEAST_DAYS = 10


def serial_number(cell: str) -> float | None:
    if not SERIAL.fullmatch(cell):
        return None
    days = float(cell.replace(",", "."))
    return days if days >= FIRST else None


def serial_moment(cell: str) -> datetime | None:
    """To the second, since the fraction is rounded."""
    days = serial_number(cell)
    return None if days is None else ORIGIN + timedelta(seconds=round(days * DAY.total_seconds()))


def serial_text(moment: datetime) -> str:
    return f"{(moment - ORIGIN) / DAY:.{DECIMALS}f}".rstrip("0").removesuffix(".")


def may_be_serials(cells: Collection[str]) -> bool:
    """Whether most cells are serials of dates that people have in tables, which years such as 2021 are not."""
    return 2 * sum((serial_number(cell) or 0) >= OLD for cell in cells) > len(cells)


def are_usual_serials(numbers: np.ndarray) -> bool:
    """Whether many distinct numbers all lie where the serials of today's tables do."""
    known = numbers[~np.isnan(numbers)]
    return len(known) >= LEAST_DAYS and bool(USUAL[0] <= known.min() and known.max() <= USUAL[1])


def look_like_serials(cells: Collection[str]) -> bool:
    """Whether all cells are serials, and reach into recent years."""
    if not all(map(serial_number, cells)) or not may_be_serials(cells):
        return False
    return RECENT <= max(serial_number(cell) or 0 for cell in cells) <= LAST
