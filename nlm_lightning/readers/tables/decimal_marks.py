"""Whether a table's numbers have a decimal point or a decimal comma."""

from collections import Counter
from collections.abc import Iterable, Iterator

from nlm_lightning.errors import UserError
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.numerals import read_number
from nlm_lightning.readers.column_kinds.quantities import Parts, split_quantity

ENOUGH_VOTES = 1000
CURRENCIES_WITH_A_POINT = ("$", "£", "¥")


def choose_decimal(columns: Iterable[Cells], delimiter: str | None, otherwise: str | None = None) -> str:
    """Returns `point` or `comma`.

    Cells such as 0,5 and 1.25 can be read only one way, and settle those like 1,234. If none does, the answer is
    `otherwise`, and without that it is an error.
    """
    points_may_group = delimiter == ";" or (otherwise == "comma" and delimiter != ",")
    votes = Counter[str]()
    doubtful = None
    for cells, cell, parts in _marked_numbers(columns, points_may_group):
        if mark := _only_mark(cell, parts):
            votes[mark] += 1
        elif not doubtful and ("," in cell or points_may_group):
            doubtful = f"{cells.place(cell)}: {cell!r}"
        if votes.total() >= ENOUGH_VOTES:
            break
    if votes or not doubtful:
        return "comma" if votes["comma"] > votes["point"] else "point"
    if otherwise:
        return otherwise
    raise UserError(f"{doubtful} may be a fraction or thousands. Set data.decimal=point or comma.")


def _marked_numbers(columns: Iterable[Cells], points_may_group: bool) -> Iterator[tuple[Cells, str, Parts]]:
    for cells in columns:
        if not cells.is_text:
            continue
        marked = (cell for cell in cells.filled if "," in cell or "." in cell)
        if cells.numbers is not None and not points_may_group:
            marked = (cell for cell in marked if cell[-4:-3] != "." or cell[0] == "0")  # 1.234 has no say.
        for cell in marked:
            if parts := split_quantity(cell):
                yield cells, cell, parts


def _only_mark(cell: str, parts: Parts) -> str | None:
    """Returns the decimal mark of a number that can be read only one way."""
    if read_number(parts.digits, "point") is None:
        return "comma"
    if read_number(parts.digits, "comma") is None:
        return "point"
    if "," in cell and parts.prefix.strip() in CURRENCIES_WITH_A_POINT:
        return "point"
    return None
