"""What a cell's form says: some forms belong to identifiers alone, and others only allow one."""

import ipaddress
import re
from collections.abc import Callable

from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.stand_ins import EMAIL

PHONE = re.compile(r"\+\d{1,3}[ -]?\(?\d[\d ()-]{7,}\d|\(\d{2,5}\) ?\d{3,4}[ -]?\d{3,4}|(1-)?\d{3}-\d{3}-\d{4}(x\d+)?")
SOCIAL_SECURITY = re.compile(r"\d{3}-\d\d-\d{4}")
IBAN = re.compile(r"[A-Z]{2}\d\d( ?[A-Z\d]{4}){3,7}( ?[A-Z\d]{1,3})?")
MAC_ADDRESS = re.compile(r"(?i)[\da-f]{2}([:-][\da-f]{2}){5}")
CARD = re.compile(r"[2-6]\d{3}([ -]?\d){9,15}")
HASH = re.compile(r"(?i)[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}|(?=.*[a-f])(?=.*\d)[\da-f]{16,}")
SERIAL = re.compile(r"[A-Za-z]{1,5}[-_ #/]?\d{5,}[A-Za-z]?")
CODE = re.compile(r"[\w.#-]*\d[\w.-]*|[A-Za-z]+ #?\d+")
NATURAL = re.compile(r"\d+(\.0)?")
LONG_NUMBER = re.compile(r"\d{7,}(\.0)?")
UNIX_TIME = re.compile(r"1\d{9}(\d{3})?(\.0)?")
CELLS_TO_JUDGE_BY = 200
NEARLY_ALL = 0.8
# So few phone numbers in a whole table are a firm's.
MOST_OFFICE_LINES = 2


def _is_card_number(cell: str) -> bool:
    """By Luhn's check digit, which one in ten other numbers passes."""
    if not CARD.fullmatch(cell):
        return False
    digits = [int(digit) for digit in reversed(cell) if digit.isdecimal()]
    doubled = [sum(divmod(2 * digit, 10)) for digit in digits[1::2]]
    return (sum(digits[::2]) + sum(doubled)) % 10 == 0


def _is_ip_address(cell: str) -> bool:
    try:
        ipaddress.ip_address(cell)
    except ValueError:
        return False
    return True


PERSONAL_FORMS: dict[str, Callable[[str], object]] = {
    "e-mail addresses": EMAIL.fullmatch,
    "phone numbers": PHONE.fullmatch,
    "social security numbers": SOCIAL_SECURITY.fullmatch,
    "bank accounts": IBAN.fullmatch,
    "card numbers": _is_card_number,
    "IP addresses": _is_ip_address,
    "MAC addresses": MAC_ADDRESS.fullmatch,
}


def personal_form(cells: Cells) -> str | None:
    """Returns what the cells are, if their form is that of a person's address or account."""
    form = next((what for what, test in PERSONAL_FORMS.items() if cells.mostly(test)), None)
    are_office_lines = form == "phone numbers" and len(cells.filled) <= MOST_OFFICE_LINES
    return None if are_office_lines else form


def are_serials(cells: Cells) -> bool:
    """Such as `P-27188`, a UUID or a hash. Things have these too."""
    return _nearly_all(cells, lambda cell: SERIAL.fullmatch(cell) or HASH.fullmatch(cell))


def are_codes(cells: Cells) -> bool:
    return _nearly_all(cells, CODE.fullmatch)


def are_naturals(cells: Cells) -> bool:
    return _nearly_all(cells, NATURAL.fullmatch)


def are_long_numbers(cells: Cells) -> bool:
    """Issued numbers all have one length, where large amounts have several."""
    lengths = set(map(len, cells.filled))
    return len(lengths) == 1 and _nearly_all(cells, LONG_NUMBER.fullmatch) and not cells.mostly(UNIX_TIME.fullmatch)


def have_digits(cells: Cells, least: int = 1) -> bool:
    return cells.mostly(lambda cell: sum(map(str.isdecimal, cell)) >= least)


def are_full_names(cells: Cells) -> bool:
    """Some towns and jobs have two capitalised words, but not nearly all of them."""
    return _nearly_all(cells, _is_full_name)


def _is_full_name(cell: str) -> bool:
    words = cell.split()
    if not 2 <= len(words) <= 4 or any(map(str.isdecimal, cell)):
        return False
    return words[0][0].isupper() and words[-1][0].isupper()


def _nearly_all(cells: Cells, test: Callable[[str], object]) -> bool:
    sample = list(cells.filled)[:: max(1, len(cells.filled) // CELLS_TO_JUDGE_BY)]
    return sum(bool(test(cell)) for cell in sample) >= NEARLY_ALL * len(sample)
