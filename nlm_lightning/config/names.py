"""The studies and figures that can be asked for by name."""

import re
from collections.abc import Sequence

from nlm_lightning.errors import UserError, nearest

STUDIES = ("spectrum", "jacobian", "mixing", "fixed-points", "trajectory", "likelihood")
FIGURE_NAMES = tuple(f"fig{number}" for number in range(1, 16))
EXTRA_FIGURES = ("measures", "why1", "why5", "why14", "why15")


def check_study(what: str) -> None:
    if what not in STUDIES:
        raise UserError(f"There is no analysis named {what}. Did you mean {nearest(what, STUDIES)}?")


def figure_names(words: Sequence[str]) -> list[str]:
    groups = {"all": FIGURE_NAMES} | {name: (name,) for name in EXTRA_FIGURES}
    names = [name for word in words for name in groups.get(word) or [re.sub(r"^(fig(ure)?)?0*", "fig", word.lower())]]
    if unknown := [name for name in names if name not in (*FIGURE_NAMES, *EXTRA_FIGURES)]:
        others = ", ".join(EXTRA_FIGURES)
        raise UserError(f"There is no {unknown[0]}. Give fig1 to fig{len(FIGURE_NAMES)}, all, or one of {others}.")
    return list(dict.fromkeys(names))
