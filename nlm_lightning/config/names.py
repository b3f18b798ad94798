"""The studies and figures that can be asked for by name."""

import re
from collections.abc import Sequence

from nlm_lightning.errors import UserError, nearest

STUDIES = ("spectrum", "jacobian", "mixing", "fixed-points", "trajectory", "likelihood", "couplings")
FIGURE_NAMES = tuple(f"fig{number}" for number in range(1, 16))
EXTRA_FIGURES = ("measures", "why1", "why5", "why14", "why15")


def check_study(what: str) -> None:
    """Raise a `UserError` unless `what` is the name of a study."""
    if what not in STUDIES:
        raise UserError(f"There is no analysis named {what}. Did you mean {nearest(what, STUDIES)}?")


def figure_names(words: Sequence[str]) -> list[str]:
    """The figures that words such as `3`, `Figure03`, `why1` and `all` ask for, in order and each once."""
    names: list[str] = []
    for word in words:
        names += _figures_meant_by(word)
    return list(dict.fromkeys(names))


def _figures_meant_by(word: str) -> Sequence[str]:
    if word == "all":
        return FIGURE_NAMES
    if word in EXTRA_FIGURES:
        return [word]
    name = re.sub(r"^(fig(ure)?)?0*", "fig", word.lower())
    if name not in FIGURE_NAMES:
        others = ", ".join(EXTRA_FIGURES)
        raise UserError(f"There is no {name}. Give fig1 to fig{len(FIGURE_NAMES)}, all, or one of {others}.")
    return [name]
