"""Finding flags that are one variable, with a column for each of its values."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlm_lightning.errors import listed
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.column_kinds.word_column import BITS

SEPARATOR = re.compile(r"[_=.:\[ -]")
LEAST_ROWS = 20
# Flags exclude each other only if, by chance alone, this many rows would have had two of them.
LEAST_MISSING_OVERLAPS = 10
MOST_NOTES = 10


class OneHot(NamedTuple):
    """No row has a 1 in two of the `columns`. If the group `is_complete`, every row has a 1 in one of them."""

    columns: list[int]
    is_complete: bool


def find_one_hots(values: np.ndarray, kinds: list[Column]) -> list[OneHot]:
    """The columns of a group are neighbours, or their names start alike. One that is a category breaks it up."""
    flags = [at for at, column in enumerate(kinds) if column.kind == "flag" or column.categories == BITS]
    if len(flags) < 2 or len(values) < LEAST_ROWS:
        return []
    is_on = values == 1
    is_off = values == 0
    varies = is_on.any(0) & is_off.any(0)
    flags = [at for at in flags if varies[at]]
    ones = dict(zip(flags, np.ascontiguousarray(is_on[:, flags].T), strict=True))

    groups = []
    taken: set[int] = set()
    for columns in (*_complete_runs(ones, values), *_named_alike(flags, kinds)):
        if taken.isdisjoint(columns) and (group := _as_group(columns, ones, values)):
            groups.append(group)
            taken.update(columns)
    return [group for group in groups if all(kinds[at].kind == "flag" for at in group.columns)]


def describe_one_hots(groups: list[OneHot], names: list[str]) -> list[str]:
    notes = []
    for columns, is_complete in groups[:MOST_NOTES]:
        members = [names[at] for at in columns]
        count = "exactly" if is_complete else "at most"
        notes.append(
            f"The flags {listed(members, 4)} are one variable, so each sample has {count} one of them. "
            f"If they are not, set data.kinds={members[0]}:category."
        )
    if len(groups) > MOST_NOTES:
        notes.append(f"And {len(groups) - MOST_NOTES:,} more such groups.")
    return notes


def _complete_runs(ones: dict[int, np.ndarray], values: np.ndarray) -> Iterator[list[int]]:
    """Neighbouring flags that give each row a 1, or an empty cell that may be one."""
    flags = list(ones)
    for first in range(len(flags)):
        has_one = np.zeros(len(values), dtype=bool)
        has_gap = np.zeros(len(values), dtype=bool)
        for last in range(first, len(flags)):
            own = ones[flags[last]]
            if (has_one & own).any():
                break
            has_one |= own
            has_gap |= np.isnan(values[:, flags[last]])
            is_last = last + 1 == len(flags) or (has_one & ones[flags[last + 1]]).any()
            if is_last and last > first and (has_one | has_gap).all():
                yield flags[first : last + 1]


def _named_alike(flags: list[int], kinds: list[Column]) -> list[list[int]]:
    """Flags with the same start of their names, as in region_north and region_south. The largest sets come first."""
    by_stem = defaultdict(list)
    for at in flags:
        name = kinds[at].name
        for separator in SEPARATOR.finditer(name):
            by_stem[name[: separator.end()]].append(at)
    return sorted((columns for columns in by_stem.values() if len(columns) > 1), key=len, reverse=True)


def _as_group(columns: list[int], ones: dict[int, np.ndarray], values: np.ndarray) -> OneHot | None:
    counts = sum((ones[at] for at in columns), np.zeros(len(values), dtype=np.int32))
    if counts.max() > 1:
        return None
    is_whole = ~np.isnan(values[:, columns]).any(1)
    if is_whole.sum() < LEAST_ROWS:
        return None
    if counts[is_whole].all():
        return OneHot(columns, True)
    shares = np.array([ones[at][is_whole].mean() for at in columns])
    overlaps_by_chance = is_whole.sum() * (shares.sum() ** 2 - np.square(shares).sum()) / 2
    return OneHot(columns, False) if overlaps_by_chance >= LEAST_MISSING_OVERLAPS else None
