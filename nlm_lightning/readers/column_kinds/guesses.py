"""What to tell a user about a kind that was detected where another was possible."""

from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.column_kinds.codes import sign_of_codes
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.quantities import split_quantity
from nlm_lightning.readers.column_kinds.serial_dates import are_usual_serials


def remarks_on_guess(cells: Cells, column: Column) -> list[str]:
    """Returns a remark if cells that look like numbers were taken for dates or codes, or may be dates."""
    if column.kind == "date" and column.is_numeric:
        cell = next(iter(cells.filled))
        moment = column.spelling.moment_of(cell.removesuffix(".0"))
        return [f"{cell} is read as the date {moment:%Y-%m-%d}; if it is a number, set data.kinds={cells.name}:real"]
    if column.kind in ("whole", "real") and cells.numbers is not None and are_usual_serials(cells.numbers):
        return [f"it is read as numbers; if they are a spreadsheet's serial dates, set data.kinds={cells.name}:date"]
    if column.kind != "category" or cells.is_categorical or not cells.mostly(split_quantity):
        return []
    if not (sign := sign_of_codes(cells)):
        return []
    remark = f"{sign} looks like a code, so the cells are kept as they are written"
    if all(parts and not parts.suffix for parts in cells.parts.values()):
        remark += f"; if they are numbers, set data.kinds={cells.name}:real"
    return [remark]
