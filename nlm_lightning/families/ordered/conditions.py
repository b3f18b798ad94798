"""What a user asks of a column, as a span of its coder's positions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.codecs.cells.coder import Coder
from nlm_lightning.codecs.cells.numbers import Numbers
from nlm_lightning.errors import UserError, listed, nearest
from nlm_lightning.progress import log
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.column_kinds.date_column import DateColumn

MILLISECOND = 1e-3


class Condition(NamedTuple):
    """The values from `lowest` to `highest` of a numbered column lie in `span`. NaN asks for an empty cell."""

    column: int
    lowest: float
    highest: float
    span: tuple[float, float]
    text: str


def read_conditions(codec: CellCodec, given: Mapping[str, Any]) -> list[Condition]:
    """Each column is given a value, a pair for a closed range with None at an open end, or None for an empty cell."""
    conditions = [_condition(codec, str(name), wanted) for name, wanted in given.items()]
    _check_one_hots(codec, conditions)
    return conditions


def warn_if_never_seen(codec: CellCodec, conditions: Sequence[Condition]) -> None:
    """The network gives every combination some chance, so it draws rows even for one that cannot occur."""
    if codec.seen_pairs is None or len(conditions) < 2:
        return
    if pair := codec.seen_pairs.unseen({one.column: one.span for one in conditions}):
        text = " and ".join(one.text for one in conditions if one.column in pair)
        log.warning(f"No training row has both {text}. These samples are the model's guess, and may be impossible.")


def are_first(codec: CellCodec, conditions: Sequence[Condition]) -> bool:
    """Whether the network draws the given columns before all others that vary."""
    given = {condition.column for condition in conditions}
    order = [column for column in codec.order if column in given or len(codec.coders[column].shares) > 1]
    return set(order[: len(given)]) == given


def _condition(codec: CellCodec, name: str, wanted: Any) -> Condition:
    names = codec.columns.names
    if name in codec.columns.identifiers:
        raise UserError(f"{name} is an identifier, so it was not learned. Train with data.kinds={name}:category.")
    if name not in names:
        raise UserError(f"The model has no column {name}. Did you mean {nearest(name, names)}?")
    at = names.index(name)
    coder = codec.coders[at]
    lowest, highest, text = _range(codec.kinds[at], coder, wanted)
    if math.isnan(lowest):
        empty_code = float(len(coder.counts))
        span = (empty_code, empty_code + 1 if coder.empty else empty_code)
    else:
        span = coder.span(lowest, highest)
    if not span[0] < span[1]:
        raise UserError(f"The condition {text} is impossible. {_what_it_has(codec, at)}")
    return Condition(at, lowest, highest, span, text)


def _check_one_hots(codec: CellCodec, conditions: Sequence[Condition]) -> None:
    for columns, is_complete in codec.one_hots:
        given = [one for one in conditions if one.column in columns]
        on = [one for one in given if one.lowest > 0]
        off = [one for one in given if one.highest < 1]
        if len(on) > 1 or (is_complete and len(off) == len(columns)):
            text = " and ".join(one.text for one in on or off)
            rule = "only one of them can be set" if on else "one of them must be set"
            raise UserError(f"The condition {text} is impossible. These flags are one variable, so {rule}.")


def _extent(column: Column, coder: Coder, wanted: Any) -> tuple[float, float]:
    """The first and the last value that one object stands for. They differ for a month among days."""
    period = column.period_of(wanted) if isinstance(column, DateColumn) else None
    if period is None:
        value = column.value_of(wanted)
        return value, value
    last = period.end - MILLISECOND
    if isinstance(coder, Numbers) and coder.grid[0] and math.isfinite(last):
        nearest_value = float(coder.on_grid(np.array(period.end)))
        last = nearest_value if nearest_value < period.end else nearest_value - coder.grid[0]
    return period.start, last


def _range(column: Column, coder: Coder, wanted: Any) -> tuple[float, float, str]:
    """The lowest and the highest value that are wanted, and the condition as a user would type it."""
    if wanted is None:
        return math.nan, math.nan, f"{column.name}="
    if not isinstance(wanted, tuple | list | set | range | np.ndarray):
        return *_extent(column, coder, wanted), f"{column.name}={wanted}"
    if column.kind == "category" or isinstance(wanted, set | range) or len(wanted) != 2:
        also = "" if column.kind == "category" else ", or a pair for a range"
        raise UserError(f"{column.name} is a {column.kind} column. Give it one value{also}, not {wanted!r}.")
    low, high = wanted
    text = f"{column.name}={'' if low is None else low}..{'' if high is None else high}"
    lowest = -math.inf if low is None else _extent(column, coder, low)[0]
    highest = math.inf if high is None else _extent(column, coder, high)[1]
    is_reversed = high is not None and not lowest <= max(_extent(column, coder, high))
    if is_reversed or math.isnan(lowest):
        raise UserError(f"The condition {text} is impossible. Give the lower end of a range first.")
    return lowest, highest, text


def _what_it_has(codec: CellCodec, at: int) -> str:
    column = codec.kinds[at]
    coder = codec.coders[at]
    if not len(coder.counts):
        return "In the training rows, that column is always empty."
    values = getattr(coder, "values", ())
    if len(values):
        return f"The training rows have {listed(column.spell(np.asarray(values)))}."
    last_position = np.nextafter(len(coder.counts), 0)
    lowest, highest = column.spell(coder.value_at(np.array([0, last_position])))
    return f"The training rows have values from {lowest} to {highest}, and none there. Try a wider range."
