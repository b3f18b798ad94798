"""Whether the quotes in a text table enclose cells, or are part of the text.

TSV has no quoting by its specification, and yet spreadsheets and pandas quote in it as they do in CSV.
"""

import re
from collections import Counter
from typing import NamedTuple

from nlm_lightning.config.schema import DataConfig

QUOTED_CELL = re.compile(r'"[^"]*(""[^"]*)*"')
LINE_END = re.compile(r"\r\n?|\n")
LINES_TO_JUDGE_BY = 200


class Strays(NamedTuple):
    """`line` is the first that looks like a whole row, and has a cell that opens a quote but does not end with it."""

    line: int | None = None
    has_broken_lines: bool = False


def choose_quoting(text: str, delimiter: str, config: DataConfig) -> tuple[bool, list[str]]:
    """Returns whether quotes enclose cells, and a note if the file could be read either way."""
    if config.quotes is not None:
        return config.quotes, []
    line, has_broken_lines = _find_strays(text, delimiter)
    is_tsv = delimiter == "\t"
    if line is None or (has_broken_lines and not is_tsv):
        return True, []
    if is_tsv and not has_broken_lines and not _has_a_quoted_header(text):
        return False, [f"Quotes are read as text, because of line {line}. If they enclose cells, set data.quotes=true."]
    doubt = f"The quotes on line {line} are taken to enclose a cell, though that line looks like a whole row."
    return True, [f"{doubt} If they are text, set data.quotes=false."]


def _find_strays(text: str, delimiter: str) -> Strays:
    """A line is broken if it has a quote and is no whole row, as when a cell holds a delimiter or a line break."""
    if '"' not in text or delimiter == " ":
        return Strays()
    lines = LINE_END.split(text)
    sample = [line for line in lines[:: max(1, len(lines) // LINES_TO_JUDGE_BY)] if line]
    # Every row may have a quoted delimiter, as in "$1,200", so the lines without quotes count first.
    unquoted = [line for line in sample if '"' not in line and delimiter in line]
    widths = Counter(line.count(delimiter) for line in unquoted or sample)
    usual = max(widths, key=widths.__getitem__, default=0)
    if not usual:
        return Strays()
    found = None
    has_broken_lines = False
    for number, line in enumerate(lines, 1):
        if '"' not in line or line.startswith("#"):
            continue
        if line.count(delimiter) != usual:
            has_broken_lines = True
        elif found is None and any(map(_is_stray, line.split(delimiter))):
            found = number
    return Strays(found, has_broken_lines)


def _has_a_quoted_header(text: str) -> bool:
    first = LINE_END.split(text, maxsplit=1)[0]
    return all(map(QUOTED_CELL.fullmatch, first.split("\t")))


def _is_stray(cell: str) -> bool:
    cell = cell.strip()
    return cell.startswith('"') and not QUOTED_CELL.fullmatch(cell)
