"""How data that has been read again differs from what a model learned."""

from nlm_lightning.data.split import HELD_OUT, Split
from nlm_lightning.errors import listed
from nlm_lightning.model.description import Description
from nlm_lightning.model.history import History
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.examples import Columns

NAMES_SHOWN = 3


def change_of_data(
    learned: Description, split: Split, with_held_out: bool = True, is_inherited: bool = False
) -> str | None:
    """The first difference as a phrase, or `None` if there is none.

    Names are compared before fingerprints, because they say more, and because models of every age have them.
    A codec that `is_inherited` from another run has the names of that run's data, so only fingerprints can tell.
    """
    history = learned.history
    if is_inherited:
        return _change_of_examples(history, split, with_held_out)
    return (
        _change_of_columns(learned.codec.columns, split.train.columns)
        or _change_of_classes(history, split)
        or _change_of_examples(history, split, with_held_out)
    )


def _change_of_columns(before: Columns | None, now: Columns | None) -> str | None:
    if before is None or now is None:
        return None
    before = before.without_pandas_types()
    now = now.without_pandas_types()
    if before.names != now.names:
        return _change_of_names("columns", before.names, now.names)
    if before.label != now.label:
        return f"the label was {before.label} and is now {now.label}"
    if before.label_position != now.label_position:
        return f"the column {now.label} has moved"
    for old, new in zip(before.kinds or (), now.kinds or (), strict=False):
        if old != new:
            return _change_of_column(old, new)
    return None


def _change_of_column(before: Column, now: Column) -> str:
    if before.kind != now.kind:
        return f"the column {now.name} was of the kind {before.kind} and is now {now.kind}"
    if before.categories != now.categories:
        return _change_of_names(f"categories of {now.name}", before.categories, now.categories)
    return f"the column {now.name} has another unit or spelling"


def _change_of_classes(history: History, split: Split) -> str | None:
    if history.classes and list(history.classes) != split.train.classes:
        return _change_of_names("classes", list(history.classes), split.train.classes)
    return None


def _change_of_examples(history: History, split: Split, with_held_out: bool) -> str | None:
    if history.data_fingerprint not in (None, split.train.fingerprint):
        return "the training examples differ"
    held_out = (history.data_settings or {}).get("held_out")
    if with_held_out and held_out not in (None, len(split.held_out)):
        return f"{held_out:,} examples were held out, and now {len(split.held_out):,} are"
    for part, fingerprint in (history.other_fingerprints or {}).items():
        is_compared = with_held_out or part != HELD_OUT
        if is_compared and split.other_fingerprints[part] != fingerprint:
            return f"the {part} differ"
    return None


def _change_of_names(what: str, before: list[str], now: list[str]) -> str:
    lost = _only_in(before, now)
    gained = _only_in(now, before)
    if lost and gained:
        return f"the {what} have {gained} in place of {lost}"
    if lost:
        return f"the {what} no longer have {lost}"
    if gained:
        return f"the {what} now also have {gained}"
    return f"the {what} are in another order"


def _only_in(names: list[str], others: list[str]) -> str:
    excluded = set(others)
    return listed([repr(name) for name in names if name not in excluded], NAMES_SHOWN)
