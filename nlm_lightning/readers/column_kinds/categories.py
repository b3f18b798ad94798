"""How categories are spelled, and flags, which are the two categories no and yes."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nlm_lightning.readers.column_kinds.numerals import is_blank, is_sheet_error, read_number

UNKNOWN = -1.0
FLAG_WORDS = (("false", "true"), ("no", "yes"), ("n", "y"), ("f", "t"), ("off", "on"), ("nein", "ja"), ("non", "oui"))
TRUTHS = {word: float(value) for pair in FLAG_WORDS for value, word in enumerate(pair)}
NEVER_A_CATEGORY = frozenset(("", "?", "na", "n/a", "N/A", "n.a.", "N.A.", "NaN", "nan", "NULL", "null", "<NA>", "NaT"))
LONGEST_CODE = 2


@dataclass(frozen=True)
class Categories:
    """Value i is spelled `names[i]`."""

    names: list[str]
    is_flag: bool = False

    @classmethod
    def fitted(cls, counts: Mapping[str, int], may_merge: bool = True) -> tuple["Categories", list[str]]:
        """Returns the categories, and a remark on spellings that differ only in case, spaces or a full stop."""
        alike = defaultdict(list)
        for name in sorted(counts, key=lambda name: (-counts[name], name)):
            alike[_folded(name)].append(name)
        is_flag = is_flag_pair(alike)
        names = []
        remarks = []
        for key, spellings in alike.items():
            is_one_word = len(spellings) == 1 or is_flag or key == "no" or _are_one_word(spellings)
            is_merged = may_merge and is_one_word
            names += spellings[:1] if is_merged else spellings
            if len(spellings) > 1:
                outcome = f"merged into {spellings[0]!r}" if is_merged else "kept apart"
                remarks.append(f"{' / '.join(map(repr, spellings))} ({outcome})")
        if is_flag and len(names) == len(alike):
            return cls(_both_sides(names), True), remarks
        return cls(sorted(names, key=_natural_order)), remarks

    def read(self, cells: Sequence[str]) -> list[float | None]:
        """Returns each cell's index. A cell that is no category is matched ever more leniently, or is `UNKNOWN`."""
        exact = {name.strip(): float(index) for index, name in enumerate(self.names)}
        if all(cell in exact for cell in cells):
            return [exact[cell] for cell in cells]
        lenient = []
        for key in (_without_stop, _folded, _without_marks, _number):
            uses = Counter(map(key, exact))
            lenient.append((key, {key(name): exact[name] for name in exact if uses[key(name)] == 1}))

        def value(cell: str) -> float:
            if cell in exact or cell in NEVER_A_CATEGORY or cell == "NA":  # NA is not sodium.
                return exact.get(cell, math.nan)
            for key, index in lenient:
                if key(cell) is not None and key(cell) in index:
                    return index[key(cell)]
            truth = _truth(cell)
            if self.is_flag and truth is not None and _truth(self.names[1]) == 1:
                return truth
            return math.nan if is_blank(cell) else UNKNOWN

        return list(map(value, cells))

    def spell(self, values: np.ndarray) -> list[str]:
        return [self.names[round(value)] if value >= 0 else "" for value in values.tolist()]


def is_flag_pair(words: Iterable[str]) -> bool:
    """Whether the words mean no and yes. A lone "yes" is a constant flag, but a lone "F" may be anything."""
    found = {word.casefold() for word in words}
    return any(found == set(pair) for pair in FLAG_WORDS) or found in ({"true"}, {"false"}, {"yes"}, {"no"})


def empty_words(cells: Iterable[str]) -> set[str]:
    """Which of a text column's cells stand for no value. That depends on the others."""
    distinct = set(cells)
    doubtful = set(filter(is_blank, distinct))
    words = distinct - doubtful
    if {word.lower() for word in words} <= {"true", "false"}:
        return doubtful
    empty = {cell for cell in doubtful if cell in NEVER_A_CATEGORY or is_sheet_error(cell) or not cell.isalpha()}
    if len(words) < 2 or not all(re.fullmatch("[A-Z]{2}", word) for word in words):  # Namibia, North America
        empty |= {"NA"}
    if any(set(word) <= set("+±/-") for word in words):  # A scale from -- to ++.
        empty -= {"-", "--", "–"}
    return empty


def _are_one_word(spellings: list[str]) -> bool:
    """In codes, such as the genotypes Aa and AaBB, case is the meaning. So is the space in 1 23."""
    if len(set(map(_without_stop, spellings))) == 1:
        return True
    words = [word for spelling in spellings for word in re.findall(r"[^\W\d_]+", spelling)]
    is_usual = all(word.islower() or word.isupper() or word.istitle() for word in words)
    return is_usual and any(len(word) > LONGEST_CODE for word in words)


def _both_sides(names: list[str]) -> list[str]:
    pair = next(pair for pair in FLAG_WORDS if _folded(names[0]) in pair)
    written = {_folded(name): name for name in names}
    return [written.get(word, _cased_like(word, names[0])) for word in pair]


def _cased_like(word: str, model: str) -> str:
    if model.isupper():
        return word.upper()
    return word.title() if model.istitle() else word


def _without_stop(cell: str) -> str:
    return cell.removesuffix(".")


def _folded(cell: str) -> str:
    return "".join(unicodedata.normalize("NFKC", cell).casefold().split()).removesuffix(".")


def _without_marks(cell: str) -> str:
    """An apostrophe is what keeps a spreadsheet from running a cell."""
    return _folded(cell).removeprefix("'")


def _number(cell: str) -> float | None:
    value = read_number(cell, "point")
    return value if value is not None and abs(value) < 2**53 else None


def _truth(cell: str) -> float | None:
    return _number(cell) if _number(cell) in (0, 1) else TRUTHS.get(_without_marks(cell))


def _natural_order(name: str) -> tuple[object, ...]:
    if (number := _number(name)) is not None:
        return 0, number, name
    return 1, [part.zfill(30) if part.isdecimal() else part.casefold() for part in re.split(r"(\d+)", name)], name
