"""Which of a table's columns to read, as which kind, and which may be the label."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed, nearest
from nlm_lightning.readers.column_kinds.base import Column, Fitted
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.kinds import KINDS, choose_kind
from nlm_lightning.readers.column_kinds.number_column import NumberColumn, WholeColumn
from nlm_lightning.readers.column_kinds.slips import FEW
from nlm_lightning.readers.column_kinds.word_column import WordColumn, word_counts
from nlm_lightning.readers.examples import MOST_CLASSES
from nlm_lightning.readers.tables.distinct_cells import Source
from nlm_lightning.readers.tables.header_and_body import LABEL_NAMES

ID_NAME = re.compile(r"(?i:(id|index|idx|row|rownames?|no|nr|#|unnamed: 0)\.?|.*[_ .](id|uuid|key))|.*[a-z](Id|ID)")


class Choice(NamedTuple):
    """The class to fit for each column to read, and the reason for each other one that the settings do not drop.

    Those that are `kept_on_request` would have been left out, had the settings not named them.
    """

    kinds: dict[str, type[Column]]
    left_out: dict[str, str]
    kept_on_request: list[str]


def given_kinds(config: DataConfig, names: Collection[str], source: str) -> dict[str, type[Column]]:
    """Returns the kinds that `data.kinds` gives, by column."""
    given: dict[str, type[Column]] = {}
    for entry in config.kinds or ():
        name, colon, kind = str(entry).rpartition(":")
        name = name.strip()
        kind = kind.strip()
        if not colon or kind not in KINDS:
            raise UserError(f"data.kinds: {entry!r} is not NAME:KIND, where KIND is one of {listed(list(KINDS))}.")
        _require_columns("data.kinds", [name], names, source)
        if given.setdefault(name, KINDS[kind]) is not KINDS[kind]:
            raise UserError(f"data.kinds makes {name} both {given[name].kind} and {kind}. Choose one.")
    return given


def given_label(config: DataConfig) -> str | None:
    return None if config.label == "none" else config.label


def choose_columns(source: Source, config: DataConfig, given: Mapping[str, type[Column]]) -> Choice:
    """Follows `data.label`, `data.keep`, `data.drop` and the `given` kinds, and judges the rest by their cells."""
    label = given_label(config)
    keep = set(config.keep or ())
    drop = set(config.drop or ())
    _require_columns("data.label", [label] if label else [], source.columns, source.name)
    _require_columns("data.drop", config.drop or [], source.columns, source.name)
    _require_columns("data.keep", config.keep or [], source.columns, source.name)
    if label:
        given = {label: WordColumn, **given}
        if not issubclass(given[label], WordColumn):
            raise UserError(
                f"A label is a category, but data.kinds makes {label} {given[label].kind}. Set data.label=none."
            )

    kinds: dict[str, type[Column]] = {}
    left_out: dict[str, str] = {}
    kept_on_request = []
    for position, (name, cells) in enumerate(source.columns.items()):
        is_dropped = name in drop or (keep and name not in keep)
        if is_dropped and name != label:
            continue
        is_asked_for = name in given or name in keep
        if cells.is_nested and is_asked_for:
            raise UserError(f"{source.name} has lists or records in {name}. Give one value in each cell, or drop it.")
        kind = given.get(name) or choose_kind(cells)
        reason = _reason_to_leave_out(cells, kind, position == 0, is_named_like_an_id(source, name))
        if reason and not is_asked_for:
            left_out[name] = reason
            continue
        kinds[name] = kind
        if reason:
            kept_on_request.append(name)
    return Choice(kinds, left_out, kept_on_request)


def label_candidates(columns: Mapping[str, Fitted], given: Collection[str]) -> list[str]:
    """Returns the columns of few classes that are named like a label, or else those of text.

    `given` are the columns whose kind the user has set.
    """
    named = []
    texts = []
    for name, (column, values, _) in columns.items():
        most = min(MOST_CLASSES, len(values) / 2)
        is_text = not column.is_numeric and 1 < len(column.categories) <= most
        if is_text:
            texts.append(name)
        if name.lower() not in LABEL_NAMES:
            continue
        may_be_codes = bool(column.categories) or (isinstance(column, WholeColumn) and name not in given)
        if is_text or (column.is_numeric and may_be_codes and len(np.unique(values)) <= most):
            named.append(name)
    return named or texts


def is_named_like_an_id(source: Source, name: str) -> bool:
    return name in source.unnamed or bool(ID_NAME.fullmatch(name))


def _require_columns(key: str, wanted: list[str], names: Collection[str], source: str) -> None:
    for name in wanted:
        if name not in names:
            raise UserError(f"{key}: {source} has no column {name}. Did you mean {nearest(name, names)}?")


def _reason_to_leave_out(cells: Cells, kind: type[Column], is_first: bool, has_id_name: bool) -> str | None:
    """Identifiers and free text have nothing to learn from, and samples would give them away."""
    if cells.is_nested:
        return "lists, records or bytes"
    rows = len(cells.codes)
    if rows < 3 or (cells.is_categorical and len(cells.counts) < rows):
        return None
    if kind is WordColumn:
        return _reason_against_words(cells)
    if kind is not NumberColumn or not (is_first or has_id_name) or not _are_many_naturals(cells):
        return None
    if has_id_name and len(cells.filled) > 0.95 * sum(cells.filled.values()):
        return "an identifier"
    return "a row counter" if is_first and _counts_rows(cells) else None


def _reason_against_words(cells: Cells) -> str | None:
    counts = word_counts(cells)
    if len(counts) <= max(2, min(FEW, 0.75 * len(cells.codes))):
        return None
    single = [cell for cell, count in counts.items() if count == 1]
    if 3 * len(single) <= 2 * sum(counts.values()):
        return None
    spaces = sum(cell.count(" ") for cell in single)
    return "free text" if spaces > 2.5 * len(single) else "an identifier"


def _are_many_naturals(cells: Cells) -> bool:
    if len(cells.distinct) < 0.5 * len(cells.codes):
        return False
    if cells.numbers is not None and (cells.numbers % 1 > 0).any():
        return False
    return len(cells.filled) >= 3 and all(cell.removesuffix(".0").isdecimal() for cell in cells.filled)


def _counts_rows(cells: Cells) -> bool:
    numbers = np.array([float(cell) if cell in cells.filled else math.nan for cell in cells.texts])[cells.codes]
    numbers = numbers[~np.isnan(numbers)]
    return bool(numbers[0] <= 1 and (np.diff(numbers) == 1).all())
