"""Telling the lines of a text table that are commented out from rows that merely start with #."""

import re
from collections import Counter

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import listed
from nlm_lightning.readers.column_kinds.numerals import is_sheet_error
from nlm_lightning.readers.column_kinds.recognising import is_value
from nlm_lightning.readers.tables.quotes import LINE_END
from nlm_lightning.readers.tables.rows import Row

# numpy.savetxt writes its header as a comment. "# of items" is a name.
HEADER_MARK = re.compile(r"(?m)^# (?!of )")
MARKED_LINE = re.compile(r"(?m)^#.*\n?")
ROWS_TO_JUDGE_BY = 200
LAST_ROWS = 20
USES_OF_A_CATEGORY = 3


def without_marked_lines(text: str) -> str:
    """The text to judge a delimiter by, since comments are prose."""
    rest = MARKED_LINE.sub("", text)
    return rest if rest.strip().count("\n") > 1 else HEADER_MARK.sub("", text)


def without_comments(rows: list[Row], text: str, delimiter: str, config: DataConfig) -> tuple[list[Row], list[str]]:
    """Returns the other rows, and a note. A comment right above the rows stays, in case it is their header."""
    marked = [row for row in rows if _is_marked(row)]
    if config.comments is False or not marked:
        return rows, []
    lines = LINE_END.split(text)
    marked = [row for row in marked if not lines[row.number - 1].lstrip().startswith('"')]  # Quotes make it a cell.
    marked_numbers = {row.number for row in marked}
    plain = [row for row in rows if row.number not in marked_numbers and any(row.cells)]
    if not marked or not plain:
        return rows, []
    above = [row for row in marked if row.number < plain[0].number]
    among = marked[len(above) :]
    if not config.comments:
        among = _comments_among(among, plain)

    header = _header_among(above, plain, delimiter, config.header)
    if not config.comments:
        above = [row for row in above if _is_comment(row, plain)]
    skipped = {row.number for row in above + among} - {header and header.number}
    kept = [header if header and row.number == header.number else row for row in rows if row.number not in skipped]
    if not skipped:
        return kept, []
    numbers = listed([str(number) for number in sorted(skipped)])
    return kept, [f"Skipped lines that start with #: {numbers}. If they are rows, set data.comments=false."]


def _is_marked(row: Row) -> bool:
    """A row that a quote carries over several lines is never skipped, since the other lines may be data."""
    first = row.cells[0]
    if not first.startswith("#") or (is_sheet_error(first) and not first[1].isdecimal()):
        return False
    return not any("\n" in cell for cell in row.cells)


def _is_spaced(row: Row) -> bool:
    return row.cells[0] == "#" or row.cells[0].startswith(("# ", "##"))


def _is_comment(row: Row, plain: list[Row]) -> bool:
    """Without a space, as in #1 or #FF0000, it takes a row that does not fit the table."""
    last = plain[-1]
    return _is_spaced(row) or len(row.cells) != len(last.cells) or _starts_with_values(plain)


def _starts_with_values(plain: list[Row]) -> bool:
    sample = plain[-LAST_ROWS:]
    return 2 * sum(is_value(row.cells[0]) for row in sample) > len(sample)


def _comments_among(marked: list[Row], plain: list[Row]) -> list[Row]:
    """Rows that fit the table are data if most rows start with #, or if their first cell is a category."""
    if _starts_with_values(plain):
        return marked
    width = len(plain[-1].cells)
    fitting = [row for row in marked if len(row.cells) == width]
    uses = Counter(row.cells[0] for row in fitting)
    are_most = len(fitting) >= len(plain)
    data = {row.number for row in fitting if are_most or uses[row.cells[0]] >= USES_OF_A_CATEGORY}
    return [row for row in marked if row.number not in data and _is_comment(row, plain)]


def _header_among(above: list[Row], plain: list[Row], delimiter: str, header_row: int | None) -> Row | None:
    """Returns the comment that names the columns, without its mark."""
    unmarked = [_unmarked(row, delimiter) for row in above]
    if header_row is not None:
        return next((row for row in unmarked if row.number == header_row), None)
    first = plain[0].cells
    if not any(map(is_value, first)) and not _recurs(first, plain[1:ROWS_TO_JUDGE_BY]):
        return None  # The table has a header of its own.
    for row in reversed(unmarked):
        if len(row.cells) in (len(first), len(first) - 1) and _may_name(row.cells, first):
            return row
    return None


def _unmarked(row: Row, delimiter: str) -> Row:
    first, *rest = row.cells
    if delimiter == " " and first == "#" and rest:
        return Row(row.number, rest)
    return Row(row.number, [HEADER_MARK.sub("", first), *rest])


def _recurs(cells: list[str], below: list[Row]) -> bool:
    again = [any(row.cells[index : index + 1] == [cell] for row in below) for index, cell in enumerate(cells)]
    return 2 * sum(again) > len(again)


def _may_name(cells: list[str], first: list[str]) -> bool:
    """A row that is commented out has values where the others have them."""
    bare = [cell.lstrip("#") for cell in cells]
    if not any(map(is_value, bare)):
        return any(bare)
    return list(map(is_value, bare)) != list(map(is_value, first)) and bool(bare[0]) and not is_value(bare[0])
