"""How earlier releases read a table for the recurrent network: columns of plain numbers, and one label.

A run must get the very rows that it trained on, so these rules never change.
"""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.compat.numeric_layout import read_numeric_cells
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers import corrections
from nlm_lightning.readers.column_kinds.base import LARGEST
from nlm_lightning.readers.column_kinds.numerals import is_empty, is_number, read_number
from nlm_lightning.readers.examples import MOST_CLASSES, Columns, Examples, indexed_labels
from nlm_lightning.readers.tables.header_and_body import LABEL_NAMES
from nlm_lightning.readers.tables.named_columns import Table

INDEX_NAMES = ("", "id", "index", "idx", "row", "no", "nr", "#", "unnamed: 0")
DATE_OR_TIME = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|\d{1,2}:\d\d|[A-Za-z]{3,9} \d{1,2}, \d{4}")
ENOUGH_VOTES = 1000


@corrections.turned_off()
def read_as_before(source: Path | Any, config: DataConfig) -> Examples:
    """Returns the numbers and the label of a file or a frame."""
    table = read_numeric_cells(source, config)
    roles = _roles(table, config)
    label = None if config.label == "none" else config.label or _choose_label(table, roles)
    names = [name for name, role in roles.items() if role == "numbers" and name != label]
    if not names or (label and label not in roles):
        raise UserError(f"{table.path} lacks its columns of numbers, or its label.")

    notes = [*table.notes, "The table is read as by the release that began this run."]
    if left_out := [f"{name} ({role})" for name, role in roles.items() if name not in names and name != label]:
        notes.append(f"Left out the columns {listed(left_out)}.")
    values = _numbers(table, names, config.decimal or _decimal(table, names))
    is_used = ~values.isnan().all(1)
    if label is None:
        return Examples(values[is_used], columns=Columns(names), notes=notes)
    cells = [cell for cell, used in zip(table.columns[label], is_used.tolist(), strict=True) if used]
    labels, classes = indexed_labels([unicodedata.normalize("NFC", cell) for cell in cells])
    position = [name for name in roles if name in names or name == label].index(label)
    return Examples(values[is_used], labels, classes, Columns(names, label, position), notes)


def _roles(table: Table, config: DataConfig) -> dict[str, str]:
    keep = config.keep or []
    drop = config.drop or []
    roles = {}
    for name in table.columns:
        if name == config.label and name != "none":
            roles[name] = "label"
        elif name not in drop and (name in keep or not keep):
            roles[name] = _role(table, name, is_kept=name in keep)
    return roles


def _role(table: Table, name: str, is_kept: bool) -> str:
    filled = [cell for cell in table.columns[name] if not is_empty(cell)]
    if not filled:
        return "empty"
    sample = filled[:: max(1, len(filled) // 200)]
    if 2 * sum(map(is_number, sample)) >= len(sample):
        return "an index" if not is_kept and _is_index(table, name, filled) else "numbers"
    if all(DATE_OR_TIME.match(cell) for cell in sample):
        return "dates"
    written = [cell for cell in table.columns[name] if cell]  # Among words, "none" is one of them.
    return "categories" if 1 < len(set(written)) <= min(MOST_CLASSES, len(written) / 2) else "text"


def _is_index(table: Table, name: str, filled: list[str]) -> bool:
    if len(filled) < 3 or not all(cell.isdecimal() and len(cell) < 19 for cell in filled):
        return False
    numbers = [int(cell) for cell in filled]
    counts_rows = numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    if counts_rows and name == next(iter(table.columns)):
        return True
    lower = name.lower()
    is_named_so = name in table.unnamed or lower.rstrip(".") in INDEX_NAMES or lower.endswith(("_id", " id"))
    return is_named_so and len(set(filled)) == len(filled)


def _choose_label(table: Table, roles: dict[str, str]) -> str | None:
    texts = [name for name, role in roles.items() if role == "categories"]
    named = []
    for name, role in roles.items():
        if name.lower() in LABEL_NAMES and (name in texts or (role == "numbers" and _are_few_codes(table, name))):
            named.append(name)
    candidates = named or texts
    if len(candidates) > 1:
        raise UserError(f"In {table.path}, any of {listed(candidates)} could be the label.")
    return candidates[0] if candidates else None


def _are_few_codes(table: Table, name: str) -> bool:
    distinct = {cell for cell in table.columns[name] if not is_empty(cell)}
    are_whole = all(re.fullmatch(r"-?\d+([.,]0+)?", cell) for cell in distinct)
    return are_whole and len(distinct) <= min(MOST_CLASSES, len(table.rows) / 2)


def _decimal(table: Table, names: list[str]) -> str:
    """Cells such as 0,5 and 1.25 can be read only one way, and settle those like 1,234."""
    votes = Counter[str]()
    marked = (cell for name in names for cell in table.columns[name] if "," in cell or "." in cell)
    for cell in marked:
        possible = [mark for mark in ("point", "comma") if read_number(cell, mark) is not None]
        if len(possible) == 1:
            votes[possible[0]] += 1
        if votes.total() >= ENOUGH_VOTES:
            break
    return "comma" if votes["comma"] > votes["point"] else "point"


def _numbers(table: Table, names: list[str], decimal: str) -> Tensor:
    values = torch.empty(len(table.rows), len(names), dtype=torch.float64)
    for index, name in enumerate(names):
        column = [read_number(cell, decimal) for cell in table.columns[name]]
        if any(value is None or abs(value) > LARGEST for value in column):
            raise UserError(f"{table.path}, column {name}, has a cell that is not a usable number.")
        values[:, index] = torch.tensor(column, dtype=torch.float64)
    return values
