"""How numbers are spelled, with their unit, currency and decimals."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlm_lightning.readers import corrections
from nlm_lightning.readers.column_kinds.numerals import TRUTH, TYPOGRAPHY, read_number

CURRENCY = r"[A-Z]{0,2}[$€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN"
UNIT = r"[%‰℃℉]|(?:[°º/] ?)?[^\W\d_]{1,12}(?:[/·][^\W\d_]{1,6}[23]?){0,2}\.?|[kcm]?m[23]|°"
KNOWN_UNIT = re.compile(
    rf"{CURRENCY}|[%‰℃℉]|[°º].*|.+/.+|[kcm]?m[23²³]|(?i:[nµμumcdk]?(m|g|l|s|hz|pa|mol|wh|cal)|[kmgt]i?b|[mk][vawj]|"
    r"lb|oz|in|ft|mi|yd|inch|inches|feet|mile|mph|kph|sec|min|h|hr|hour|day|week|month|year|yr|bpm|mmhg|bar|psi)s?"
)
_PARTS = re.compile(
    rf"([-+]?)((?:{CURRENCY}) ?)?([-+]?[0-9.,'’ ]*[0-9]\.?(?:[eE][-+]?[0-9]{{1,4}})?)( ?(?:{CURRENCY}|{UNIT}))?"
)
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
# As ledgers print it. A plus needs decimals, because 65+ is an age band.
_TRAILING_SIGN = re.compile(
    rf"([^-+]*\d(?: ?(?:{CURRENCY}|%))? ?(?=-)|[^-+]*[.,]\d+(?=\+))([-+])( ?(?:{CURRENCY}|{UNIT}))?"
)
MOST_DECIMALS = 12


class Parts(NamedTuple):
    prefix: str
    digits: str
    suffix: str

    @property
    def unit_as_written(self) -> str:
        return (self.prefix + self.suffix).replace(" ", "").removesuffix(".")

    @property
    def unit(self) -> str:
        """The same for `kg`, `KG` and `kgs`, but not for `mW` and `MW`."""
        unit = self.unit_as_written
        unit = unit if unit[:1] in "mM" and len(unit) < 3 else unit.lower()
        return unit.removesuffix("s") if len(unit) > 2 and unit.isalpha() else unit


def split_quantity(cell: str) -> Parts | None:
    """Returns the parts of a cell that is a number with one decimal mark or the other, and otherwise `None`."""
    if _PLAIN.fullmatch(cell):
        return Parts("", cell, "")
    if cell.lower().lstrip("+-") in ("inf", "infinity"):
        return Parts("", cell, "")
    text = cell.translate(TYPOGRAPHY)
    if text[:1] + text[-1:] == "()":  # An accountant's minus.
        text = "-" + text[1:-1]
    elif signed := _trailing_sign(text):
        text = signed[2] + signed[1].rstrip() + (signed[3] or "")
    found = _PARTS.fullmatch(text) if len(text) < 100 else None
    if not found or found[4] in ("st", "nd", "rd", "th"):
        return None
    digits = found[1] + found[3].strip()
    if read_number(digits, "point") is None and read_number(digits, "comma") is None:
        return None
    return Parts(found[2] or "", digits, found[4] or "")


def has_trailing_sign(cell: str) -> bool:
    """Whether the cell is a number such as 55.1-."""
    return bool(_trailing_sign(cell.translate(TYPOGRAPHY)) and split_quantity(cell))


def _trailing_sign(text: str) -> re.Match[str] | None:
    signed = _TRAILING_SIGN.fullmatch(text) if len(text) < 100 and corrections.are_on() else None
    if signed and signed[3] and not (signed[3][0] == " " or re.fullmatch(f"{CURRENCY}|%", signed[3])):
        return None  # Such as 3-room.
    return signed


@dataclass(frozen=True)
class Quantities:
    """Numbers are rounded to `decimals` places, and zeros fill up to `least_decimals` places and `width` digits.

    `decimal` is the mark that the source had. `largest` is kept for percentages, to tell 12 from 0.12.
    `suffix_of_one` is for 1 year beside 2 years.
    """

    prefix: str = ""
    suffix: str = ""
    decimals: int | None = None
    least_decimals: int = 0
    width: int = 0
    thousands: bool = False
    decimal: str = "point"
    largest: float = 0.0
    suffix_of_one: str | None = None

    @classmethod
    def fitted(cls, counts: Mapping[str, int], splits: Mapping[str, Parts | None], decimal: str) -> "Quantities":
        """Returns the spelling of cells that have one unit, or none."""
        parts = {cell: split for cell, split in splits.items() if split}
        affixes = Counter[tuple[str, str]]()
        for cell, split in parts.items():
            if split.prefix or split.suffix:
                affixes[split.prefix, split.suffix] += counts[cell]
        prefix, suffix = max(affixes, key=affixes.__getitem__, default=("", ""))
        singular = suffix.removesuffix("s")
        has_both = {(prefix, singular), (prefix, singular + "s")} <= affixes.keys()
        mark = "." if decimal == "point" else ","
        digits = [split.digits.lstrip("+-").lower() for split in parts.values()] or ["0"]
        wholes = [text.partition(mark)[0] for text in digits]
        decimals, least_decimals = _decimals(digits, mark)
        padded = [text for text in wholes if text[:1] == "0" and text[1:].isdecimal()]
        largest = max(abs(read_number(text + "%", decimal) or 0) for text in digits) if "%" in suffix else 0.0
        return cls(
            prefix=prefix,
            suffix=singular + "s" if has_both else suffix,
            decimals=decimals,
            least_decimals=least_decimals,
            width=min(map(len, padded), default=0),
            # Plain numbers are written so that any program reads them.
            thousands=bool(affixes) and decimal == "point" and any("," in text for text in wholes),
            decimal=decimal,
            largest=largest,
            suffix_of_one=singular if has_both else None,
        )

    @classmethod
    def of_bare_cells(cls, cells: Iterable[str]) -> "Quantities":
        decimals, least_decimals = _decimals([cell.lower() for cell in cells], ".")
        return cls(decimals=decimals, least_decimals=least_decimals)

    @classmethod
    def of_numbers(cls, numbers: np.ndarray) -> "Quantities":
        """Returns the spelling for numbers that were never text."""
        for decimals in range(MOST_DECIMALS):
            if all(np.array_equal(part.round(decimals), part, equal_nan=True) for part in (numbers[:50], numbers)):
                return cls(decimals=decimals)
        return cls()

    @property
    def has_unit(self) -> bool:
        return bool(self.prefix or self.suffix)

    @property
    def is_percentage(self) -> bool:
        return "%" in self.suffix

    def read(self, cells: Sequence[str], decimal: str | None = None) -> list[float | None]:
        """Returns the numbers. Without `decimal`, a point is a decimal point and a comma is as in the source."""
        unit = Parts(self.prefix, "", self.suffix).unit
        values: list[float | None] = []
        bare = []
        for cell in cells:
            parts = split_quantity(cell)
            if parts is None or ((parts.prefix or parts.suffix) and parts.unit != unit):
                values.append(TRUTH.get(cell.lower()))
                continue
            mark = decimal or (self.decimal if "," in parts.digits else "point")
            percent = "%" if "%" in parts.suffix else ""
            values.append(read_number(parts.digits + percent, mark))
            if unit == "%" and not parts.suffix and values[-1]:
                bare.append(len(values) - 1)
        for at, value in zip(bare, self._shares([values[at] or 0.0 for at in bare]), strict=True):
            values[at] = value
        return values

    def _shares(self, numbers: list[float]) -> Sequence[float | None]:
        """In a column of percentages, 12 is 12% and so is 0.12. What could be either is not read."""
        if any(abs(number) > 2 * self.largest for number in numbers):
            return [float(f"{number / 100:.15g}") for number in numbers]
        too_fine = any(round(number, self.decimals or 0) != number for number in numbers)
        return numbers if too_fine or len(numbers) > 10 else [None] * len(numbers)

    def spell(self, values: np.ndarray) -> list[str]:
        if self.is_percentage:
            values = values * 100
            if self.decimals is None:  # 0.07 would become 7.000000000000001%.
                values = np.array([float(f"{value:.15g}") for value in values.tolist()])
        return [self._spelled(value) for value in values.tolist()]

    def _spelled(self, value: float) -> str:
        if not math.isfinite(value):
            return str(value)
        value = value if self.decimals is None else round(value, self.decimals)
        text = repr(abs(value))
        if "e" in text and self.decimals is not None and self.decimals <= MOST_DECIMALS and abs(value) < 1:
            text = f"{abs(value):.{self.decimals}f}"
        if "e" not in text:
            whole, _, fraction = text.partition(".")
            whole = f"{int(whole):,}" if self.thousands else whole.zfill(self.width)
            text = f"{whole}.{fraction.rstrip('0').ljust(self.least_decimals, '0')}".removesuffix(".")
        suffix = self.suffix_of_one if value == 1 and self.suffix_of_one else self.suffix
        sign = "-" if value < 0 else ""
        return f"{sign}{self.prefix}{text}{suffix}"


def _decimals(digits: list[str], mark: str) -> tuple[int, int]:
    """The most and the fewest places that the numbers have."""
    places = [len(text.partition(mark)[2]) for text in digits if "e" not in text]
    powers = [text.partition("e") for text in digits if "e" in text]
    finest = max([0, *places, *(len(text.partition(mark)[2]) - int(power) for text, _, power in powers)])
    return finest, min(places, default=0)
