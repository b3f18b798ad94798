"""Reading a run's arrays or pictures again without the corrections that its release did not make."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Concatenate, ParamSpec

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.readers import corrections

NOTE = "This run keeps the reading of the release that began it. `nlm inspect` shows how a new run would read the data."

Rest = ParamSpec("Rest")
# From the settings, and the fingerprint of a run's training examples, to the split.
Read = Callable[Concatenate[DataConfig, str | None, Rest], Split]


def or_uncorrected(read: Read[Rest]) -> Read[Rest]:
    """Makes `read` do without the corrections, if only that gives the examples with the fingerprint."""

    @functools.wraps(read)
    def read_either(config: DataConfig, fingerprint: str | None, /, *rest: Rest.args, **named: Rest.kwargs) -> Split:
        def uncorrected() -> Split | None:
            with corrections.turned_off(), contextlib.suppress(UserError):
                split = read(config, fingerprint, *rest, **named)
                if split.train.fingerprint == fingerprint:
                    return replace(split, train=replace(split.train, notes=[*split.train.notes, NOTE]))
            return None

        try:
            split = read(config, fingerprint, *rest, **named)
        except UserError:
            if fingerprint and (earlier := uncorrected()):
                return earlier
            raise
        if fingerprint in (None, split.train.fingerprint):
            return split
        return uncorrected() or split

    return read_either
