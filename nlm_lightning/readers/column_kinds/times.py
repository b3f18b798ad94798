"""How times of day and durations are spelled."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nlm_lightning.readers.column_kinds.patterns import CLOCK, clock_fields, clock_seconds, fill_pattern, learn_pattern

FORMS = (
    re.compile(rf"(?:(?P<D>-?\d{{1,6}}) days?,? \+?)?(?P<H>\d{{1,6}}){CLOCK}", re.ASCII),
    re.compile(r"(?P<M>\d{1,3}):(?P<S>[0-5]\d)[.,](?P<f>\d{1,6})", re.ASCII),  # A stopwatch.
)


def match_time(cell: str) -> re.Match[str] | None:
    text = cell if "day" in cell else cell.removeprefix("-")
    match = FORMS[0].fullmatch(text) or FORMS[1].fullmatch(text)
    return match if match and clock_seconds(match.groupdict()) is not None else None


@dataclass(frozen=True)
class Times:
    """Values count seconds. In the pattern, `%D` is whole days, and `%N` minutes that may pass 59."""

    pattern: str = "%H:%M:%S"

    @classmethod
    def fitted(cls, cells: Iterable[str]) -> "Times":
        matches = [match for cell in cells if (match := match_time(cell))]
        if not matches:
            return cls()
        pattern = learn_pattern(matches, {}).replace(" day,", " days,").replace("+", "")
        if "%D" not in pattern and any("day" in match.string for match in matches):
            pattern = f"%D days {pattern}"
        return cls(pattern if re.search("%-?[HI]", pattern) else pattern.replace("%M", "%N"))

    def read(self, cells: Sequence[str]) -> list[float | None]:
        return list(map(_seconds, cells))

    def spell(self, values: np.ndarray) -> list[str]:
        return list(map(self._spelled, values.tolist()))

    def _spelled(self, value: float) -> str:
        ticks = round(value * 1e6)
        if "%D" in self.pattern:  # As in Python and pandas, only the days are negative.
            days, ticks = divmod(ticks, 86400 * 10**6)
            pattern = self.pattern.replace("days ", "days +") if days < 0 else self.pattern
            return fill_pattern(pattern, {**clock_fields(ticks), "D": str(days)})
        minutes = str(abs(ticks) // (60 * 10**6))
        sign = "-" if ticks < 0 else ""
        return sign + fill_pattern(self.pattern, {**clock_fields(abs(ticks)), "N": minutes})


def _seconds(cell: str) -> float | None:
    if not (match := match_time(cell)):
        return None
    fields = match.groupdict()
    seconds = (clock_seconds(fields) or 0.0) + 86400 * int(fields.get("D") or 0)
    return seconds if match.string == cell else -seconds
