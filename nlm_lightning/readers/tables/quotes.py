"""Whether the quotes in a text table enclose cells, or are part of the text.

TSV has no quoting by its specification, and yet spreadsheets and pandas quote in it as they do in CSV.
"""

import re
from collections import Counter

from nlm_lightning.config.schema import DataConfig

QUOTED_CELL = re.compile(r'"[^"]*(""[^"]*)*"')
LINE_END = re.compile(r"\r\n?|\n")
LINES_TO_JUDGE_BY = 200


def choose_quoting(text: str, delimiter: str, config: DataConfig) -> tuple[bool, list[str]]:
    """Returns whether quotes enclose cells, and a note if the file could be read either way."""
    if config.quotes is not None:
        return config.quotes, []
    line = _line_with_a_stray_quote(text, delimiter)
    if line is None:
        return True, []
    if delimiter == "\t":
        return False, [f"Quotes are read as text, because of line {line}. If they enclose cells, set data.quotes=true."]
    doubt = f"The quotes on line {line} are taken to enclose a cell, though each line looks like a whole row."
    return True, [f"{doubt} If they are text, set data.quotes=false."]


def _line_with_a_stray_quote(text: str, delimiter: str) -> int | None:
    """The first where a cell opens a quote and does not end with it, if every line with a quote is a whole row."""
    if '"' not in text or delimiter == " ":
        return None
    lines = LINE_END.split(text)
    sample = [line for line in lines[:: max(1, len(lines) // LINES_TO_JUDGE_BY)] if line]
    # Every row may have a quoted delimiter, as in "$1,200", so the lines without quotes count first.
    unquoted = [line for line in sample if '"' not in line and delimiter in line]
    widths = Counter(line.count(delimiter) for line in unquoted or sample)
    usual = max(widths, key=widths.__getitem__, default=0)
    if not usual:
        return None
    found = None
    for number, line in enumerate(lines, 1):
        if '"' not in line or line.startswith("#"):
            continue
        if line.count(delimiter) != usual:  # A quoted cell holds a delimiter or a line break.
            return None
        if found is None and any(map(_is_stray, line.split(delimiter))):
            found = number
    return found


def _is_stray(cell: str) -> bool:
    cell = cell.strip()
    return cell.startswith('"') and not QUOTED_CELL.fullmatch(cell)
