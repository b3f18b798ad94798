"""Headers of several rows, as surveys and grouped columns have them."""

from collections import Counter
from pathlib import Path

from nlm_lightning.errors import UserError
from nlm_lightning.readers.column_kinds.numerals import is_blank
from nlm_lightning.readers.column_kinds.recognising import is_value
from nlm_lightning.readers.tables.header_and_body import ROWS_ABOVE_THE_BODY, filled_count, gives_units
from nlm_lightning.readers.tables.rows import Row

MOST_HEADER_ROWS = 3
ROWS_TO_JUDGE_BY = 5000
LEAST_ROWS = 10
# What SurveyMonkey writes under a question, and how Qualtrics starts each cell of its third row.
ANSWER_MARKS = ("Response", "Open-Ended Response")
IMPORT_MARK = '{"ImportId"'


def find_stack(rows: list[Row], numeric: list[int], header_row: int | None, count: int | None, path: Path) -> range:
    """The positions of the header's rows, or none unless it has several. `count` is `data.header_rows`."""
    first = _first_row(rows, header_row)
    if first is None or count == 1:
        return range(0)
    if count:
        if first + count >= len(rows):
            raise UserError(f"data.header_rows: {path} has no rows under a header of {count} rows.")
        return range(first, first + count)
    if any(map(is_value, rows[first].cells)):
        return range(0)
    end = first + 1
    while end < min(first + MOST_HEADER_ROWS, len(rows)) and _continues_the_header(rows, first, end, numeric):
        end += 1
    stack = rows[first:end]
    if len(stack) == 1 or (numeric and _is_under_a_title(stack)):
        return range(0)
    return range(first, end)


def joined(stack: list[Row]) -> Row:
    """One row of names. A lower row adds to a name only where the upper ones do not tell the columns apart."""
    width = max(len(row.cells) for row in stack)
    layers = [row.cells + [""] * (width - len(row.cells)) for row in stack]
    names = layers[0]
    for lower in layers[1:]:
        names = _spread(names, lower)
        uses = Counter(names)
        names = [
            name if (name and uses[name] == 1) or part == name else f"{name} {part}".strip()
            for name, part in zip(names, lower, strict=True)
        ]
    return Row(stack[0].number, names)


def describe_stack(stack: list[Row]) -> str:
    rows = f"Rows {stack[0].number} to {stack[-1].number}"
    return f"{rows} are the header. If it is only one row, set data.header_rows=1."


def _first_row(rows: list[Row], header_row: int | None) -> int | None:
    top = rows[:ROWS_ABOVE_THE_BODY]
    if header_row is not None:
        return next((at for at, row in enumerate(rows) if row.number == header_row), None)
    widest = max(map(filled_count, top))
    first = next(at for at, row in enumerate(top) if 2 * filled_count(row) > widest)
    if first and not _names_every_column(top[first]) and _names_groups(top[first - 1], top[first]):
        return first - 1
    return first


def _names_groups(upper: Row, lower: Row) -> bool:
    """A row of groups may have few cells, but it has more than a title."""
    are_words = not any(map(is_value, upper.cells + lower.cells))
    return are_words and filled_count(upper) > 1 and len(upper.cells) == len(lower.cells)


def _is_under_a_title(stack: list[Row]) -> bool:
    """What is above a complete row of names is a title, unless a merged cell has put a name in both rows."""
    top = stack[0]
    last = stack[-1]
    shares_a_name = any(name and name == lower for name, lower in zip(top.cells, last.cells, strict=True))
    return _names_every_column(last) and not _is_marked(last) and not shares_a_name


def _names_every_column(row: Row) -> bool:
    """The first column may be an index without a name."""
    names = row.cells[1:] if not row.cells[0] else row.cells
    while names and not names[-1]:
        names = names[:-1]
    return all(names) and len(set(names)) == len(names)


def _is_marked(row: Row) -> bool:
    return any(cell in ANSWER_MARKS or cell.startswith(IMPORT_MARK) for cell in row.cells)


def _continues_the_header(rows: list[Row], first: int, at: int, numeric: list[int]) -> bool:
    """Whether a row's words are foreign to their columns: above numbers, or above categories that never have them."""
    row = rows[at]
    if len(row.cells) != len(rows[first].cells) or gives_units(row) or any(map(is_value, row.cells)):
        return False
    below = _rows_below(rows, first, at)
    foreign = 0
    for index, cell in enumerate(row.cells):
        if is_blank(cell):
            continue
        uses = Counter(cells[index] for cells in below if not is_blank(cells[index]))
        if cell in uses and len(uses) > 1:  # The column of a tick box has its own name for its only answer.
            return False
        if index in numeric or (cell not in uses and _are_closed_categories(uses)):
            foreign += 1
    # One rare answer, or one slip among numbers, does not make a header.
    if _is_marked(row):
        return foreign > 0
    names = rows[first].cells
    is_under_a_group = any(cell and not name for name, cell in zip(names[1:], row.cells[1:], strict=True))
    return foreign >= (1 if is_under_a_group and numeric else 2)


def _rows_below(rows: list[Row], first: int, at: int) -> list[list[str]]:
    """Joined files repeat their whole header. A row that recurs without the header's first row is data."""
    cells = rows[at].cells
    below = []
    for later in range(at + 1, min(len(rows), at + ROWS_TO_JUDGE_BY)):
        is_header_again = rows[later].cells == cells and rows[later - (at - first)].cells == rows[first].cells
        if len(rows[later].cells) == len(cells) and not is_header_again:
            below.append(rows[later].cells)
    return below


def _are_closed_categories(uses: Counter[str]) -> bool:
    """Whether a new word would be a surprise. The few that occur once may be those of another header row."""
    single = sum(count == 1 for count in uses.values())
    return uses.total() >= LEAST_ROWS and LEAST_ROWS * single <= uses.total()


def _spread(names: list[str], lower: list[str]) -> list[str]:
    """A group's name stands only above its first column."""
    spread = list(names)
    for index in range(1, len(names)):
        if not names[index] and lower[index] and lower[index - 1]:
            spread[index] = spread[index - 1]
    return spread
