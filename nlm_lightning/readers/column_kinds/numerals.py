"""Numbers as people and spreadsheets write them."""

import math
import re

EMPTY = frozenset(("", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "-", "–", "—", "--", "?", "."))
TRUTH = {"true": 1.0, "false": 0.0}
_NUMERAL = re.compile(
    r"(?P<bracket>\()?(?P<sign>[-+]?)\s?[$€£¥]?\s?(?P<inner_sign>[-+]?)(?P<digits>[\d.,'’ ]*\d\.?)"
    r"(?:[eE](?P<exponent>[-+]?\d{1,4}))?\s?(?P<percent>%)?\s?[$€£¥]?(?(bracket)\))",
    re.ASCII,
)
_FORMS = {
    "point": (
        re.compile(r"(\d*|[1-9]\d{0,2}([,'’ ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
        str.maketrans("", "", ",'’ "),
    ),
    "comma": (re.compile(r"(\d*|[1-9]\d{0,2}([.'’ ]\d{3})+)(,\d*)?"), str.maketrans(",", ".", ".'’ ")),
}
# #DIV/0! and #NAME? in any language, #N/A in the common ones, a column too narrow, and LibreOffice's codes.
_SHEET_ERROR = re.compile(r"#[¡¿]?[^\Wa-z\d][^a-z]{1,14}[!?]|#(\w[/.]\w\.?|NV|SAKNAS|PUUTTUU|YOK|##+)|Err:\d{3}")
TYPOGRAPHY = str.maketrans("−–\xa0\u202f\u2009", "--   ")


def is_empty(cell: str) -> bool:
    return cell.lower() in EMPTY


def is_sheet_error(cell: str) -> bool:
    return cell.startswith(("#", "Err:")) and bool(_SHEET_ERROR.fullmatch(cell))


def is_blank(cell: str) -> bool:
    """Empty, or what a program writes for lack of a value."""
    return cell.lower() in EMPTY or cell in ("<NA>", "NaT", "-nan", "\\N") or is_sheet_error(cell)


def read_number(cell: str, decimal: str) -> float | None:
    """The value of `cell` with a decimal `point` or `comma`; NaN if it is empty, `None` if it is no number."""
    if decimal == "point" and cell.isascii() and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if is_empty(cell):
        return math.nan
    if cell.lower() in TRUTH:
        return TRUTH[cell.lower()]
    form, to_plain = _FORMS[decimal]
    parts = _NUMERAL.fullmatch(cell.translate(TYPOGRAPHY)) if len(cell) < 100 else None
    if not parts or (parts["sign"] and parts["inner_sign"]) or not form.fullmatch(parts["digits"]):
        return None
    exponent = int(parts["exponent"] or 0) - (2 if parts["percent"] else 0)
    value = float(f"{parts['digits'].translate(to_plain)}e{exponent}")
    is_negative = parts["bracket"] or "-" in (parts["sign"], parts["inner_sign"])
    return -value if is_negative else value


def with_decimal_point(digits: str, decimal: str) -> str:
    """Returns digits that have a decimal `point` or `comma` with a point, and without marks for thousands."""
    return digits.translate(_FORMS[decimal][1])


def is_number(cell: str) -> bool:
    return not is_empty(cell) and any(read_number(cell, decimal) is not None for decimal in _FORMS)
