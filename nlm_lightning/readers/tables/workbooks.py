"""The cells of an xlsx workbook as text, as a spreadsheet shows them."""

import datetime
import re
import warnings
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers import corrections
from nlm_lightning.readers.column_kinds.numerals import is_number
from nlm_lightning.readers.tables.packed_text import require_room
from nlm_lightning.readers.tables.rows import Row, Sheet

MERGED_TAG = re.compile(rb"[<:]mergeCell ")
FORMULA_TAG = re.compile(rb"[<:]f[ >]")
RECALCULATE = "Open the file in a spreadsheet, recalculate it, and save it."
DAMAGE = (
    OSError,
    EOFError,
    KeyError,
    IndexError,
    TypeError,
    ValueError,
    RuntimeError,
    ParseError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_workbook(path: Path, config: DataConfig) -> Sheet:
    """Returns the sheet that `data.sheet` names, or else the one with a table."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read(path, config)
    except UserError:
        raise
    except DAMAGE as error:
        raise UserError(f"Cannot read {path} as an xlsx workbook ({error}). Save it again.") from error


def _read(path: Path, config: DataConfig) -> Sheet:
    import openpyxl  # Slow to import.

    has_merged_cells, has_formulas = _survey(path)
    with path.open("rb") as file:
        # The quick, read-only way knows nothing of merged cells.
        book = openpyxl.load_workbook(file, read_only=not has_merged_cells, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if config.sheet and config.sheet not in sheets:
            raise UserError(f"data.sheet: {path} has no sheet {config.sheet}, only {listed(list(sheets))}.")
        shown = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        contents = {name: _rows(sheets[name]) for name in ([config.sheet] if config.sheet else shown)}
        if not contents:
            return Sheet([], None, [])
        chosen = _sheet_with_the_table(contents, path)
        notes = [f"Read the sheet {chosen} of {len(sheets)} (data.sheet)."] if len(sheets) > 1 else []
        if has_merged_cells:
            notes += _fill_merged_cells(contents[chosen], sheets[chosen])
        if has_formulas:
            formulas = openpyxl.load_workbook(file, read_only=True)[chosen]
            notes += _describe_formulas(sheets[chosen], formulas)
    return Sheet(contents[chosen], None, notes)


def _survey(path: Path) -> tuple[bool, bool]:
    """Whether the workbook has merged cells, and whether it has formulas. Each needs a slower reading."""
    has_merged_cells = False
    has_formulas = False
    with zipfile.ZipFile(path) as archive:
        require_room(path, sum(member.file_size for member in archive.infolist()) // 5)
        for name in archive.namelist():
            if "worksheets/" in name and corrections.are_on():
                content = archive.read(name)
                has_merged_cells |= bool(MERGED_TAG.search(content))
                has_formulas |= bool(FORMULA_TAG.search(content))
    return has_merged_cells, has_formulas


def _sheet_with_the_table(contents: dict[str, list[Row]], path: Path) -> str:
    tables = [name for name, rows in contents.items() if _has_rows_of_numbers(rows)]
    if not tables:
        tables = [name for name, rows in contents.items() if _has_rows_of_several_cells(rows)]
    if len(tables) > 1:
        raise UserError(f"{path} has tables on the sheets {listed(tables)}. Choose one with data.sheet.")
    return (tables or list(contents))[0]


def _has_rows_of_numbers(rows: list[Row]) -> bool:
    return sum(any(map(is_number, row.cells)) for row in rows) > 1


def _has_rows_of_several_cells(rows: list[Row]) -> bool:
    return sum(sum(map(bool, row.cells)) > 1 for row in rows) > 1


def _rows(sheet: Any) -> list[Row]:
    if sheet.parent.read_only:
        sheet.reset_dimensions()  # Many writers record them wrongly.
    rows = [Row(number, list(map(as_text, cells))) for number, cells in enumerate(sheet.iter_rows(values_only=True), 1)]
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(row.number, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _fill_merged_cells(rows: list[Row], sheet: Any) -> list[str]:
    """Gives a merged cell's value to each row that it spans, and returns a note. A title stays one cell."""
    filled = []
    for merged in sorted(sheet.merged_cells.ranges, key=lambda merged: merged.bounds):
        spanned = rows[merged.min_row - 1 : merged.max_row]
        left = merged.min_col - 1
        value = spanned[0].cells[left] if spanned else ""
        for row in spanned:
            others = row.cells[:left] + row.cells[merged.max_col :]
            # Across the columns of a header, it names a group of them.
            right = merged.max_col if any(map(is_number, others)) else left + 1
            if value and any(others) and not all(row.cells[left:right]):
                row.cells[left:right] = [value] * (right - left)
                filled.append(merged.coord)
    ranges = list(dict.fromkeys(filled))
    return [f"A merged cell's value counts for all the cells that it covers: {listed(ranges, 5)}."] if ranges else []


def _describe_formulas(values: Any, formulas: Any) -> list[str]:
    """A program that writes formulas does not work them out. It stores no value, or else 0."""
    formulas.reset_dimensions()
    lacking = Counter[str]()
    results = set()
    for stored_row, written_row in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
        for stored, written in zip(stored_row, written_row, strict=False):
            if written.data_type != "f":
                continue
            results.add(stored.value)
            if stored.value is None and stored.data_type == "n":  # An empty text is a value.
                lacking[written.column_letter] += 1
    if lacking:
        columns = listed([f"{letter} ({count:,})" for letter, count in lacking.items()])
        return [f"Formulas have no stored values, so their cells are empty, in the columns {columns}. {RECALCULATE}"]
    if results == {0}:
        return [f"Every formula's stored value is 0, so they may never have been worked out. {RECALCULATE}"]
    return []


def as_text(value: Any) -> str:
    """Returns a workbook's value as the cell of a text table."""
    if isinstance(value, float) and not value.is_integer():
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))  # 1.2340 cannot be mistaken for thousands.
    if isinstance(value, float):
        return str(int(value))
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value).strip()
