"""The pattern of a column of dates or times: learned from its cells, and filled in for new ones.

The codes are those of strftime, with `%-d` for no padding, `%^b` for capitals, `%3f` for three decimals, and
`%p` or `%P` for the first letter of AM or am. strftime itself differs between systems and languages.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

CLOCK = r"(?::(?P<M>[0-5]\d)(?::(?P<S>[0-5]\d)(?:[.,](?P<f>\d{1,9}))?)?|(?= ?[AaPp]))(?: ?(?P<p>[AaPp])\.?[Mm]\.?)?"
CODE = re.compile(r"%([-^\d]?)([A-Za-z])")
MAY_BE_UNPADDED = ("d", "m", "H", "first", "second")


def clock_seconds(fields: Mapping[str, str | None]) -> float | None:
    """Returns the seconds since midnight, or `None` for an hour such as 13 PM."""
    hour = int(fields.get("H") or 0)
    if half := fields.get("p"):
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half[0] in "Pp" else 0)
    return 3600 * hour + 60 * int(fields.get("M") or 0) + float(f"{fields.get('S') or 0}.{fields.get('f') or 0}")


def clock_fields(microseconds: int) -> dict[str, int | str]:
    """Returns what each code of a clock stands for."""
    seconds, fraction = divmod(microseconds, 10**6)
    hour = seconds // 3600
    half = "P" if hour % 24 >= 12 else "A"
    clock = {"H": hour, "I": (hour - 1) % 12 + 1, "M": seconds // 60 % 60, "S": seconds % 60}
    return {**clock, "f": f"{fraction:06}000", "p": half, "P": half.lower()}


def learn_pattern(matches: Sequence[re.Match[str]], codes: Mapping[str, str]) -> str:
    """Returns the commonest pattern of the most detailed cells. `codes` are for groups not named after their code."""
    shapes = Counter((match.re, match.lastgroup, _detail(match)) for match in matches)
    form, last_group, detail = max(shapes, key=lambda shape: (shape[2], shapes[shape]))
    alike = [match for match in matches if match.re is form]
    model = next(match for match in alike if match.lastgroup == last_group and _detail(match) == detail)
    written = {name: {match[name] for match in alike} - {None} for name, text in model.groupdict().items() if text}
    pattern = ""
    end = 0
    for name in sorted(written, key=model.start):
        literal = model.string[end : model.start(name)]
        code = codes.get(name) or _code(name, written, model)
        pattern += f"{literal}%{_flag(name, written, model)}{code}"
        end = model.end(name)
    return pattern + model.string[end:]


def _code(name: str, written: Mapping[str, set[str]], model: re.Match[str]) -> str:
    if name == "H" and "p" in written:
        return "I"
    if name in ("b", "a") and any(len(text) > 3 and text.lower() != "sept" for text in written[name]):
        return name.upper()
    if name == "Y" and all(len(text) == 2 for text in written[name]):
        return "y"
    if name == "p" and model[name].islower():
        return "P"
    return name


def _flag(name: str, written: Mapping[str, set[str]], model: re.Match[str]) -> str:
    if name in MAY_BE_UNPADDED and _is_unpadded(name, written):
        return "-"
    if name in ("b", "a") and model[name].isupper():
        return "^"
    if name == "f":
        return str(max(map(len, written[name])))
    return ""


def _is_unpadded(name: str, written: Mapping[str, set[str]]) -> bool:
    short = {other for other in MAY_BE_UNPADDED if any(len(text) == 1 for text in written.get(other, ()))}
    if name in short:
        return True
    if any(text.startswith("0") for text in written[name]):
        return False
    return bool(short - {"H"})  # Where all are 10 or more, the other fields decide.


def fill_pattern(pattern: str, fields: Mapping[str, int | str]) -> str:
    def filled(code: re.Match[str]) -> str:
        flag, name = code.groups()
        value = fields[name]
        if isinstance(value, int):
            return str(value) if flag == "-" else f"{value:02}"
        if flag == "^":
            return value.upper()
        return value[: int(flag)] if flag else value

    return CODE.sub(filled, pattern)


def _detail(match: re.Match[str]) -> int:
    groups = match.re.groupindex
    return sum(name in groups and match[name] is not None for name in ("H", "M", "S", "f", "z", "D"))
