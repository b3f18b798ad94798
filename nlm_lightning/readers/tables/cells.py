"""The cells of a CSV, TSV or xlsx file, as text, with the numbers of the rows they came from."""

import contextlib
import csv
import gc
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from nlm_lightning import files
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.readers import corrections
from nlm_lightning.readers.column_kinds.numerals import is_number
from nlm_lightning.readers.column_kinds.recognising import is_measure, is_value
from nlm_lightning.readers.tables.comments import HEADER_MARK, without_comments, without_marked_lines
from nlm_lightning.readers.tables.packed_text import is_workbook, read_bytes
from nlm_lightning.readers.tables.quotes import choose_quoting
from nlm_lightning.readers.tables.rows import Row, Sheet
from nlm_lightning.readers.tables.workbooks import read_workbook

DELIMITERS = ("\t", ";", ",", "|", " ")
END = "\ufffe"
ROWS_TO_JUDGE_BY = 60
CHARACTERS_TO_JUDGE_BY = 1_000_000
LONGEST_CELL = 2**31 - 1
MOST_SHARED = 200_000
DELIMITER_NAMES = {"tab": "\t", "space": " "}
# A line that names a sequence, and a line of its residues.
FASTA = re.compile(r"\s*(;[^\r\n]*[\r\n]+)*>[^\r\n]*[\r\n]+[A-Za-z*.-]{4,}[ \t]*(\r|\n|$)")
OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"


class Trimmed(str):
    """A cell without the spaces around it. A category that always has them is written back with them."""

    written: str

    @classmethod
    def of(cls, written: str) -> "Trimmed":
        cell = cls(written.strip())
        cell.written = written
        return cell


class Text(NamedTuple):
    """A decoded file. It has a `delimiter` if the settings or its own first line give one."""

    content: str
    delimiter: str | None
    notes: list[str]


def read_sheet(path: Path, config: DataConfig) -> Sheet:
    """Returns the rows of a text table, or of one sheet of a workbook."""
    if files.first_bytes(path).startswith(OLD_EXCEL_MAGIC):
        raise UserError(f"{path} is an old or password-protected Excel file. Save it as plain .xlsx or .csv.")
    sheet = read_workbook(path, config) if is_workbook(path) else _text_sheet(path, config)
    if not any(any(row.cells) for row in sheet.rows):
        raise UserError(f"{path} has no rows.")
    return sheet


def read_text(path: Path, config: DataConfig) -> Text:
    """Unpacks and decodes a text table."""
    content = read_bytes(path)
    encoding = config.encoding or files.unicode_encoding(content)
    notes = []
    if not encoding:
        notes.append(f"{path.name} is not Unicode, and is read as cp1252. If names look wrong, set data.encoding.")
    try:
        text = content.decode(encoding or "cp1252").replace("\ufeff", "").rstrip("\x1a\0")
    except UnicodeError as error:
        line = content[: getattr(error, "start", 0)].count(b"\n") + 1
        raise UserError(
            f"{path}, line {line}, is not {encoding or 'UTF-8 or cp1252'} text. Mend it, or set data.encoding."
        ) from None
    if "\0" in text:
        raise UserError(f"{path} is not a text table. Give CSV, TSV, xlsx, .npy, .npz, IDX or pictures.")
    delimiter = DELIMITER_NAMES.get(config.delimiter or "", config.delimiter)
    if text[:4].lower() == "sep=" and text[5:6] in "\r\n":  # Excel's own hint.
        delimiter = delimiter or text[4:5]
        text = text[5:]
    if not corrections.are_on():
        text = HEADER_MARK.sub("", text)
    elif FASTA.match(text):
        raise UserError(
            f"{path} is FASTA, which is not read. "
            "Save the aligned sequences as CSV: a header, a row for each sequence, and a column for each position."
        )
    return Text(text, delimiter, notes)


def _text_sheet(path: Path, config: DataConfig) -> Sheet:
    text = read_text(path, config)
    if not corrections.are_on():
        delimiter = text.delimiter or _find_delimiter(text.content, path, config)
        return Sheet(_all_rows(text.content, delimiter, path, has_quotes=True), delimiter, text.notes)
    start = text.content[:CHARACTERS_TO_JUDGE_BY]
    if config.comments is not False:
        start = without_marked_lines(start)
    delimiter = text.delimiter or _find_delimiter(start, path, config)
    has_quotes, on_quotes = choose_quoting(text.content, delimiter, config)
    rows = _all_rows(text.content, delimiter, path, has_quotes)
    rows, on_comments = without_comments(rows, text.content, delimiter, config)
    return Sheet(rows, delimiter, text.notes + on_quotes + on_comments)


def _all_rows(text: str, delimiter: str, path: Path, has_quotes: bool) -> list[Row]:
    with _collector_paused(), _cells_of_any_length():
        return list(_split(text, delimiter, path, has_quotes))


@contextlib.contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """The csv module has one limit for the whole program."""
    limit = csv.field_size_limit(LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows hold no cycles, and searching them for some takes as long as reading them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _split(text: str, delimiter: str, path: Path, has_quotes: bool = True) -> Iterator[Row]:
    """Every row that has a cell or a delimiter."""
    lines: Iterable[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    # A quote that is never closed would silently take the rest of the file, and this last line with it.
    lines = itertools.chain(lines, [END])
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=True, quoting=csv.QUOTE_MINIMAL if has_quotes else csv.QUOTE_NONE
    )
    start = 1
    seen: dict[str, str] = {}  # Equal cells share one string, which saves memory and time.
    try:
        for cells in reader:
            if cells and cells[-1].endswith(END) and reader.line_num > start:
                raise csv.Error("a quote is never closed")
            if cells != [END] and (len(cells) > 1 or "".join(cells).strip()):
                trimmed = [cell if cell.strip() == cell else Trimmed.of(cell) for cell in cells]
                if len(seen) < MOST_SHARED:
                    trimmed = list(map(seen.setdefault, cells, trimmed))
                yield Row(start, trimmed)
            start = reader.line_num + 1
    except csv.Error as error:
        remedy = "Close it, or set data.quotes=false if quotes are text."
        raise UserError(f"{path}, line {start}: {error}. {remedy}") from None


def first_rows(text: str, delimiter: str, path: Path, has_quotes: bool = True) -> list[list[str]]:
    """Returns the rows to judge a delimiter by. With the wrong one, quotes may not pair up; that only ends them."""
    rows: list[list[str]] = []
    with contextlib.suppress(UserError), _cells_of_any_length():
        start = _split(text[:CHARACTERS_TO_JUDGE_BY], delimiter, path, has_quotes)
        filled = (row.cells for row in start if any(row.cells))
        rows.extend(itertools.islice(filled, ROWS_TO_JUDGE_BY))
    return rows


def _find_delimiter(text: str, path: Path, config: DataConfig) -> str:
    """Returns the one that cuts most rows into the same number of cells, and leaves the most values whole."""
    scores = {}
    for delimiter in DELIMITERS:
        has_quotes = not corrections.are_on() or choose_quoting(text, delimiter, config)[0]
        rows = first_rows(text, delimiter, path, has_quotes) or [[]]
        ((width, agreeing),) = Counter(map(len, rows[::-1])).most_common(1)
        cells = [cell for row in rows if len(row) == width for cell in row if cell]
        uncut = sum(any(other in cell for other in "\t;|") for cell in cells)
        values = sum(map(is_value, cells))
        if delimiter == " ":
            is_possible = values > 0 and _spaces_part_columns(rows, width)
        else:
            is_possible = values > 0 or (bool(cells) and agreeing > 0.6 * len(rows))
        if is_possible and width > 1:
            scores[delimiter] = (uncut < len(cells) / 4, round(agreeing / len(rows) + values / len(cells), 1))
    best = max(scores, key=scores.__getitem__, default=";")
    if best == "," and _may_be_one_column(first_rows(text, ";", path)):
        raise UserError(
            f"{path} is one column with decimal commas, or else two columns. Set data.delimiter to ';' or ','."
        )
    return best


def _may_be_one_column(rows: list[list[str]]) -> bool:
    """Whether the first line has no comma, and every other is one number."""
    if len(rows) < 2 or "," in rows[0][0]:
        return False
    return all(len(row) == 1 and is_number(row[0]) for row in rows[1:])


def _spaces_part_columns(rows: list[list[str]], width: int) -> bool:
    """Whether spaces part columns, rather than the words of one cell, as in 171 cm, 25 Mar 2022 or Room 12."""
    body = [row for row in rows if len(row) == width]
    if 2 * len(body) <= len(rows) or 2 * sum(map(_is_cut_within_a_cell, body)) >= len(body):
        return False
    has_header = any(len(row) >= max(2, width - 1) and not any(map(is_value, row)) for row in rows[:5])
    return has_header or all(map(is_number, body[-1])) or len(rows[0]) == width


def _is_cut_within_a_cell(row: list[str]) -> bool:
    has_other_delimiter = any(set(cell) & set(",;\t") and not is_number(cell) for cell in row)
    return has_other_delimiter or is_measure(" ".join(row))
