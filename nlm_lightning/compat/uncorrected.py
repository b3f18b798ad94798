"""Reading a run's data without the corrections that its release did not make."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.readers import corrections
from nlm_lightning.readers.examples import Columns

NOTE = "This run keeps the reading of the release that began it. `nlm inspect` shows how a new run would read the data."


def corrected_or_not(
    read: Callable[[], Split], fingerprint: str | None, learned_columns: Callable[[], Columns | None]
) -> Split:
    """Returns what `read` gives, and turns the corrections off if only that gives the run's examples.

    The fingerprint does not cover the names of columns. Fetching those may be slow, so it is done only for a table.
    """
    if fingerprint is None:
        return read()

    def is_the_runs(split: Split) -> bool:
        if split.train.fingerprint != fingerprint:
            return False
        columns = split.train.columns
        learned = learned_columns() if columns else None
        return not (columns and learned) or columns.names == learned.names

    def uncorrected() -> Split | None:
        with corrections.turned_off(), contextlib.suppress(UserError):
            split = read()
            if is_the_runs(split):
                return replace(split, train=replace(split.train, notes=[*split.train.notes, NOTE]))
        return None

    try:
        split = read()
    except UserError:
        if earlier := uncorrected():
            return earlier
        raise
    return split if is_the_runs(split) else uncorrected() or split
