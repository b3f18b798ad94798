"""The units that the cells of a column of numbers are written in."""

import re
from collections import Counter

from nlm_lightning.errors import UserError
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.quantities import CURRENCY, KNOWN_UNIT

MULTIPLIERS = ("k", "m", "M", "b", "bn", "mn", "mio")


class MixedUnits(UserError):
    """The cells of one column have several units."""


def is_known_unit(unit: str) -> bool:
    return bool(KNOWN_UNIT.fullmatch(unit) or KNOWN_UNIT.fullmatch(unit.upper()))


def unit_counts(cells: Cells) -> Counter[str]:
    """Returns how many rows have each unit, and under "" how many have none. Zero needs no unit."""
    units = Counter[str]()
    for cell, parts in cells.parts.items():
        if parts and (parts.prefix or parts.suffix):
            units[parts.unit] += cells.filled[cell]
        elif parts and parts.digits.strip("0.,-"):
            units[""] += cells.filled[cell]
    return units


def check_one_unit(cells: Cells) -> list[str]:
    """Refuses a column with several units, and returns a remark if some cells only lack theirs."""
    units = unit_counts(cells)
    if len(units) < 2:
        return []
    example = {parts.unit: cell for cell, parts in reversed(cells.parts.items()) if parts}
    usual, *others = (unit for unit, _ in units.most_common())
    unit = usual or others[0]
    is_money = re.fullmatch(CURRENCY, unit.upper())
    goes_without_saying = is_money or (usual and unit not in ("%", *MULTIPLIERS))
    if len(units) == 2 and "" in units and goes_without_saying:
        lacking = f"{units['']:,} cells such as {example['']!r} lack the unit"
        return [f"{lacking}, and are taken to have that of {example[unit]!r}"]
    odd = example[others[-1]]
    raise MixedUnits(
        f"{cells.place(odd)}: {odd!r} is not in the unit of {example[usual]!r}.\n"
        f"Convert the column to one unit, leave it out with data.drop, or set data.kinds={cells.name}:category."
    )
