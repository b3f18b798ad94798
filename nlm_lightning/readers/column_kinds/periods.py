"""The stretch of time that a date stands for in a condition: 2021-03 is all of March."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from nlm_lightning.readers.column_kinds.dates import Dates, match_date

YEAR = re.compile(r"[12]\d{3}")


class Period(NamedTuple):
    """Values of a column from `start` up to `end`, which is the first that is no longer inside."""

    start: float
    end: float


def period_of(text: str, dates: Dates) -> Period | None:
    """Returns a year, a quarter, a month, a day, an hour or a minute. Anything finer is an instant: `None`."""
    is_year = bool(YEAR.fullmatch(text))
    if is_year:
        text += "-01"
    match = match_date(text)
    first = dates.moment_of(text)
    start = dates.read([text])[0]
    if first is None or start is None:
        return None
    if match:
        fields = match.groupdict()
    elif text.isdecimal():  # A serial date without a time.
        fields = {"d": text}
    else:
        return None
    if fields.get("S") or (fields.get("H") and dates.step != "seconds"):
        return None

    try:
        following = _following(first, fields, is_year)
    except (ValueError, OverflowError):  # The calendar ends with 9999.
        return Period(start, float("inf"))
    end = dates.value_at(following, fields.get("z"))
    return Period(start, end) if end > start else None


def _following(first: datetime, fields: dict[str, str], is_year: bool) -> datetime:
    """The start of the next period, on the wall clock."""
    if fields.get("M"):
        return first + timedelta(minutes=1)
    if fields.get("H"):
        return first + timedelta(hours=1)
    if "d" in fields or "first" in fields:
        return first + timedelta(days=1)
    if is_year:
        return first.replace(year=first.year + 1)
    months = 3 if "q" in fields else 1
    years, month = divmod(first.month - 1 + months, 12)
    return first.replace(year=first.year + years, month=month + 1)
