"""The reader of tables: from a file or a frame to a fitted transformer and the values of each column."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.column_kinds.base import Column, Fitted
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.guesses import remarks_on_guess
from nlm_lightning.readers.column_kinds.number_column import NumberColumn
from nlm_lightning.readers.column_kinds.numerals import is_sheet_error
from nlm_lightning.readers.tables.column_roles import choose_columns, given_kinds
from nlm_lightning.readers.tables.decimal_marks import choose_decimal
from nlm_lightning.readers.tables.distinct_cells import Source, read_source
from nlm_lightning.readers.tables.identifying_columns import Identities, judge_identities

MOST_REMARKS = 10


@dataclass(frozen=True)
class FittedTable:
    """Each column that the settings do not drop is in `columns`, `unreadable`, `left_out` or `identities`.

    An unreadable column matters only to those who need it, so its error is kept for them to raise. `given` are the
    kinds that the user has set. `decimal` is `None` if the table leaves it in doubt.
    """

    source: Source
    given: dict[str, type[Column]]
    decimal: str | None
    left_out: dict[str, str]
    columns: dict[str, Fitted] = field(default_factory=dict)
    unreadable: dict[str, UserError] = field(default_factory=dict)
    identities: Identities = field(default_factory=Identities)

    def fit(self, name: str, kind: type[Column]) -> Fitted:
        """Reads one column as the given kind."""
        cells = self.source.columns[name]
        decimal = self.decimal
        if decimal is None and issubclass(kind, NumberColumn):
            decimal = choose_decimal([cells], self.source.delimiter)  # Refuses the columns that are in doubt.
        fitted = kind.fit(cells, decimal or "point")
        if name not in self.given:
            fitted.remarks.extend(remarks_on_guess(cells, fitted.column))
        return fitted


def fit_table(path_or_frame: Path | Any, config: DataConfig, protect: bool = True) -> FittedTable:
    """Reads a file, a pandas or polars frame or series, or an Arrow table. `protect` withholds identifiers."""
    source = read_source(path_or_frame, config)
    given = given_kinds(config, source.columns, source.name)
    choice = choose_columns(source, config, given)
    identities = judge_identities(source, config, given, choice, protect)
    kinds = {name: kind for name, kind in choice.kinds.items() if name not in identities.withheld}
    numbers = [source.columns[name] for name, kind in kinds.items() if issubclass(kind, NumberColumn)]
    try:
        decimal = config.decimal or choose_decimal(numbers, source.delimiter)
    except UserError:
        decimal = None
    table = FittedTable(source, given, decimal, choice.left_out, identities=identities)
    for name, kind in kinds.items():
        try:
            table.columns[name] = table.fit(name, kind)
        except UserError as error:
            table.unreadable[name] = error
    return table


def describe_remarks(columns: Iterable[Fitted]) -> list[str]:
    """Returns notes on what had to be assumed in reading these columns."""
    notes = [f"Column {fitted.column.name}: {remark}." for fitted in columns for remark in fitted.remarks]
    if len(notes) <= MOST_REMARKS:
        return notes
    return [*notes[:MOST_REMARKS], f"And {len(notes) - MOST_REMARKS:,} more such."]


def describe_sheet_errors(columns: Iterable[Cells]) -> list[str]:
    """Returns a note if the columns have cells such as #DIV/0!."""
    found = []
    for cells in columns:
        if isinstance(cells.distinct, list):
            blank = sorted(cells.counts.keys() - cells.filled.keys())
            found += [f"{cells.name} ({cells.counts[cell]:,} × {cell})" for cell in blank if is_sheet_error(cell)]
    return [f"A spreadsheet's error values are read as empty cells: {listed(found)}."] if found else []
