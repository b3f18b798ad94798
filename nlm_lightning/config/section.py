"""A group of settings that remembers which of them the user assigned.

A setting counts as chosen once it is assigned, whatever the value. These are all assignments:

    configure(overrides=["network.hidden=128"])
    config.network.hidden = 128
    config.network = dataclasses.replace(config.network, hidden=128)
    config.network = NetworkConfig(hidden=128)

A value can also change with no assignment to see, as when a list is edited in place. So a setting that no longer has
the value its preset gave it counts as chosen too. `Config.was_chosen` puts the two rules together.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import InitVar, dataclass, fields
from typing import Any, ClassVar, NamedTuple, Self

from nlm_lightning.config.setting import Resume

# Each item is a reason why some settings have no effect, and their dotted keys.
Reasons = Iterator[tuple[str, list[str]]]


class Origin(NamedTuple):
    """Where the settings that the user did not choose came from."""

    values: Mapping[str, Any]  # By dotted key, as they were handed to the user.
    preset: str | None = None
    is_named: bool = True  # False if the preset was selected automatically, so that the data may still replace it.


class Record(NamedTuple):
    """Who set what. A record is replaced and never edited, so a change to a copy cannot reach the original."""

    assigned: frozenset[str] = frozenset()
    origin: Origin | None = None  # Only a whole `Config` has one.


class _HasRecord:
    # A slot keeps the record out of `vars(section)`, which holds the settings alone.
    __slots__ = ("record",)
    record: Record


@dataclass(kw_only=True)
class Section(_HasRecord):
    """The base of `Config` and its sections. The record is no field, so `==`, `repr` and `asdict` leave it out."""

    ON_RESUME: ClassVar[Resume] = Resume.HARMLESS

    # Declared as an argument so that `dataclasses.replace` hands it to the copy.
    record: InitVar[Any] = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Record the constructor's arguments as assigned.

        `dataclasses.replace` passes its caller's changes first, then `record`, and then the fields that it only
        copies. So the keywords after `record` are not assignments.
        """
        by_position = [field.name for field in fields(cls)[: len(args)]]
        by_keyword = itertools.takewhile(lambda name: name != "record", kwargs)
        section = super().__new__(cls)
        section.record = kwargs.get("record") or Record()
        section.note_assigned(*by_position, *by_keyword)
        return section

    def __setattr__(self, name: str, value: Any) -> None:
        # The first value of each field comes from `__init__`, and `__new__` has already accounted for it.
        if name in vars(self):
            self.note_assigned(name)
        super().__setattr__(name, value)

    def set_unrecorded(self, name: str, value: Any) -> None:
        """Change a value without making it the user's choice."""
        vars(self)[name] = value

    def note_assigned(self, *names: str) -> None:
        """Make these fields the user's choice."""
        self.record = self.record._replace(assigned=self.record.assigned.union(names))


# `dataclass` leaves the argument's default on the class, where it would hide the slot.
delattr(Section, "record")
