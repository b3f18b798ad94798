"""How dates are spelled, with or without a time of day."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import MAXYEAR, MINYEAR, UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from nlm_lightning.readers import corrections
from nlm_lightning.readers.column_kinds.patterns import CLOCK, clock_fields, clock_seconds, fill_pattern, learn_pattern
from nlm_lightning.readers.column_kinds.serial_dates import serial_moment, serial_text

MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTH_NUMBERS = {name[:length].lower(): at for at, name in enumerate(MONTHS, 1) for length in (3, 9)} | {"sept": 9}
EPOCH = datetime(1970, 1, 1)
DAY = 86400
OFFSET = r"Z|UTC|GMT|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d){0,2}"
_WEEKDAY = r"(?:(?P<a>(?i:mon|tue|wed|thu|fri|sat|sun)[A-Za-z]{0,6}),? )?"
_TIME = rf"(?:(?:T|,? +)(?P<H>[01]?\d|2[0-3]){CLOCK}(?: ?(?P<z>{OFFSET}))?)?"
_NAME = r"(?P<b>[A-Za-z]{3,9})\.?"
_NTH = r"(?P<d>\d\d?)(?P<o>st|nd|rd|th)?"
DAY_FORMS = (
    r"(?P<Y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
    r"(?P<Y>(?:18|19|20|21)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
    # 1.2.10 is a version.
    r"(?!\d\.\d\d?\.\d\d$|\d\d\.\d\.\d\d$)(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?(?P<Y>\d{4}|\d\d)",
    rf"{_NTH}\.?[-/ ]?{_NAME},?[-/ ]?(?P<Y>\d{{4}}|\d\d)",
    rf"{_NAME}[-/ ]{_NTH},?[-/ ](?P<Y>\d{{4}}|\d\d)",
    rf"(?P<Y>\d{{4}})[-/ ]{_NAME}[-/ ](?P<d>\d\d?)",
)
PERIOD_FORMS = (
    r"(?P<Y>[12]\d{3})[-/M](?P<m>\d\d)",
    r"(?P<m>\d\d?)[-/](?P<Y>(?:18|19|20|21)\d\d)",
    rf"{_NAME},?[-/ ]?(?P<Y>\d{{4}})",
    rf"{_NAME}-(?P<Y>\d\d)",  # Excel's own way.
    rf"(?P<Y>\d{{4}})[-/ ]{_NAME}",
    r"(?P<Y>\d{4})[- ]?Q(?P<q>[1-4])",
    r"Q(?P<q>[1-4])[-/ ](?P<Y>\d{4})",
)
STAMP = rf"{DAY_FORMS[1]}T?(?P<H>[01]\d|2[0-3])(?P<M>[0-5]\d)(?P<S>[0-5]\d)(?P<z>{OFFSET})?"
# No year-first date has these shapes, since no month is 19 or 20. A spreadsheet drops the first zero of 01032024.
DIGIT_FORMS = (
    r"(?P<first>[0-3]?\d)(?P<second>[0-3]\d)(?P<Y>(?:19|20)\d\d)",
    r"(?P<Y>(?:19|20)\d\d)(?P<m>0[1-9]|1[0-2])",
)
_OTHER_FORMS = (*(_WEEKDAY + day + _TIME for day in DAY_FORMS), *PERIOD_FORMS, STAMP)
FORMS = [re.compile(form, re.ASCII) for form in (*DIGIT_FORMS, *_OTHER_FORMS)]
# The pattern of a spreadsheet's serial dates.
SERIAL = "serial"
# As a float, the last microsecond of 9999 would be rounded off the calendar.
LAST_MOMENT = datetime.max.replace(microsecond=999_000)


def match_date(cell: str) -> re.Match[str] | None:
    """Matches a date by its shape alone, so 31 February matches."""
    for form in FORMS if corrections.are_on() else FORMS[len(DIGIT_FORMS) :]:
        if match := form.fullmatch(cell):
            return match if "b" not in form.groupindex or match["b"].lower() in MONTH_NUMBERS else None
    return None


@dataclass(frozen=True)
class Dates:
    """Values count `step`s: seconds, days or months. Those with a `zone`, an offset or a name, count from 1970 UTC.

    With `has_serials`, a bare number is a spreadsheet's serial date.
    """

    pattern: str = "%Y-%m-%d"
    step: str = "days"
    day_first: bool | None = None
    zone: str | None = None
    has_serials: bool = False

    @classmethod
    def fitted(
        cls, cells: Iterable[str], zone: str | None = None, day_first: bool | None = None
    ) -> tuple["Dates", list[str]]:
        """Returns the spelling of these cells, and a remark on each thing that had to be assumed.

        `day_first` is what the user has said about cells like 03/04/2022.
        """
        matches = [match for cell in cells if (match := match_date(cell))]
        if not matches:
            return cls(), []
        fields = [match.groupdict() for match in matches]
        remarks: list[str] = []
        if day_first is None:
            day_first, remarks = _order([match for match in matches if "first" in match.re.groupindex])
        pattern = learn_pattern(matches, {"first": "d", "second": "m"} if day_first else {"first": "m", "second": "d"})
        if "%y" in pattern:
            remarks.append("years of two digits are taken to lie from 1969 to 2068")
        offsets = Counter(found.get("z") for found in fields)
        written = [offset for offset, _ in offsets.most_common() if offset]
        if zone is None and written:
            zone = written[0]
            if len(offsets) > 1:
                remarks.append(
                    f"its offsets from UTC differ, so all are written with {zone}, and one without is read so"
                )
        has_days = any("d" in found or "first" in found for found in fields)
        if has_days and not re.search("%-?d", pattern):
            pattern = cls.pattern
        if zone or any(found.get("H") and clock_seconds(found) for found in fields):
            step = "seconds"
        else:
            step = "days" if has_days else "months"
        return cls(pattern, step, day_first, zone), remarks

    def read(self, cells: Sequence[str]) -> list[float | None]:
        return list(map(self._value, cells))

    def with_serials(self, serials: list[str], are_all: bool) -> "Dates":
        """Returns the spelling for a column that has these serial dates too, or only these."""
        dates = replace(self, has_serials=True, pattern=SERIAL if are_all else self.pattern)
        if all(float(cell.replace(",", ".")).is_integer() for cell in serials):
            return dates
        has_clock = are_all or self.step == "seconds"
        return replace(dates, step="seconds", pattern=dates.pattern if has_clock else "%Y-%m-%d %H:%M:%S")

    def moment_of(self, cell: str) -> datetime | None:
        """Returns what a cell says on its own wall clock."""
        return self._moment(cell, match_date(cell))

    def value_at(self, moment: datetime, offset: str | None = None) -> float:
        """Returns the value of a moment on the wall clock at that `offset`, or else in the column's zone."""
        if self.step == "months":
            return 12.0 * (moment.year - 1970) + moment.month - 1
        ahead = _zone(offset or self.zone).utcoffset(moment) if self.zone else None
        return (moment - EPOCH - (ahead or timedelta())).total_seconds() / (DAY if self.step == "days" else 1)

    def _value(self, cell: str) -> float | None:
        match = match_date(cell)
        moment = self._moment(cell, match)
        if moment is None:
            return None
        try:
            value = self.value_at(moment, match.groupdict().get("z") if match else None)
            if moment.year in (MINYEAR, MAXYEAR):  # An offset can push it off the calendar.
                self.moments(np.array([value]))
        except (ValueError, OverflowError):
            return None
        return value

    def _moment(self, cell: str, match: re.Match[str] | None) -> datetime | None:
        if not match:
            return serial_moment(cell) if self.has_serials else None
        fields = match.groupdict()
        day_and_month = self._day_and_month(match)
        seconds = clock_seconds(fields) if fields.get("H") else 0.0
        if day_and_month is None or seconds is None or (fields.get("z") and not self.zone):
            return None
        day, month = day_and_month
        try:
            return min(datetime(_full_year(fields["Y"]), month, day) + timedelta(seconds=seconds), LAST_MOMENT)
        except (ValueError, OverflowError):
            return None

    def _day_and_month(self, match: re.Match[str]) -> tuple[int, int] | None:
        fields = match.groupdict()
        if "first" in fields:
            day_first = self.day_first
            if day_first is None:  # The column was written otherwise, so the cell must speak for itself.
                day_first, doubts = _order([match])
                if doubts:
                    return None
            first = int(fields["first"])
            second = int(fields["second"])
            return (first, second) if day_first else (second, first)
        day = int(fields.get("d") or 1)
        if "b" in fields:
            return day, MONTH_NUMBERS[fields["b"].lower()]
        if "q" in fields:
            return day, 3 * int(fields["q"]) - 2
        return day, int(fields["m"])

    def spell(self, values: np.ndarray) -> list[str]:
        if self.pattern == SERIAL:
            return list(map(serial_text, self.moments(values)))
        return [fill_pattern(self.pattern, self._fields(moment)) for moment in self.moments(values)]

    def moments(self, values: np.ndarray) -> list[datetime]:
        if self.step == "months":
            return [datetime(1970 + round(value) // 12, round(value) % 12 + 1, 1) for value in values.tolist()]
        if self.step == "days":
            return [EPOCH + timedelta(days=round(value)) for value in values.tolist()]
        moments = [EPOCH + timedelta(seconds=value) for value in values.tolist()]
        return [at.replace(tzinfo=UTC).astimezone(_zone(self.zone)) for at in moments] if self.zone else moments

    def without_midnight(self) -> "Dates":
        """Drops the time from the pattern if it is always midnight, for sources that give every date one."""
        return replace(self, pattern=re.sub("[T ]%H:%M:%S$", "", self.pattern)) if self.step == "days" else self

    def _fields(self, at: datetime) -> dict[str, int | str]:
        month = MONTHS[at.month - 1]
        weekday = WEEKDAYS[at.weekday()]
        nth = "th" if at.day // 10 == 1 else {1: "st", 2: "nd", 3: "rd"}.get(at.day % 10, "th")
        offset = self.zone or ""
        if offset and not re.fullmatch(OFFSET, offset):  # A named zone's offset changes with the date.
            offset = at.isoformat(timespec="seconds")[19:]
        return {
            **clock_fields((3600 * at.hour + 60 * at.minute + at.second) * 10**6 + at.microsecond),
            "Y": f"{at.year:04}",
            "y": at.year % 100,
            "q": str((at.month + 2) // 3),
            "m": at.month,
            "B": month,
            "b": month[:3],
            "d": at.day,
            "o": nth,
            "A": weekday,
            "a": weekday[:3],
            "z": offset,
        }


def _full_year(written: str) -> int:
    year = int(written)
    if len(written) > 2:
        return year
    return 1900 + year if year >= 69 else 2000 + year


def _order(matches: list[re.Match[str]]) -> tuple[bool | None, list[str]]:
    """Whether the day comes first in cells like 03/04/2022, and a remark if they do not tell."""
    if not matches:
        return None, []
    firsts = [int(match["first"]) for match in matches]
    seconds = [int(match["second"]) for match in matches]
    if firsts == seconds or max(firsts + seconds) > 12:
        return sum(number > 12 for number in firsts) >= sum(number > 12 for number in seconds), []
    if "." in matches[0].string[: matches[0].start("second")]:  # Nobody puts the month first there.
        return True, []
    # A monthly series stays on the first of the month.
    day_first = set(firsts) == {1} or (set(seconds) != {1} and "-" in matches[0].string[:3])
    order = "day before the month" if day_first else "month before the day"
    remedy = f"if that is wrong, set data.date_order={'month' if day_first else 'day'}-first"
    return day_first, [f"{matches[0].string} is ambiguous, and is read with the {order}; {remedy}"]


@cache
def _zone(name: str) -> tzinfo:
    if not re.fullmatch(OFFSET, name):
        return ZoneInfo(name)
    fields = zip(("hours", "minutes", "seconds"), re.findall(r"\d\d", name), strict=False)
    offset = timedelta(**{unit: int(digits) for unit, digits in fields})
    return timezone(-offset if name.startswith("-") else offset)
