"""What becomes of a table's identifying columns: kept from the model, and replaced in its samples."""

import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import listed
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.column_kinds.identifier_column import IdentifierColumn
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.identities.finding import find_identities
from nlm_lightning.readers.identities.people import People
from nlm_lightning.readers.tables.column_roles import Choice, given_label
from nlm_lightning.readers.tables.distinct_cells import Source

MOST_NAMED = 30


@dataclass(frozen=True)
class Identities:
    """`withheld` has the evidence against each column that is kept from the model.

    The `exposed` identifiers were asked for. The `doubtful` columns are learned, but may name people.
    Those that are `left_out` hardly repeat, so they were never among the columns to read.
    """

    withheld: dict[str, str] = field(default_factory=dict)
    exposed: list[str] = field(default_factory=list)
    doubtful: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    people: People | None = None

    def stand_ins(self, source: Source, modelled: Collection[str]) -> list[tuple[int, Column]]:
        """Returns the columns that samples get beside the `modelled`, each with its position among them all."""
        names = [name for name in source.columns if name in modelled or name in self.withheld]
        withheld = [(at, source.columns[name]) for at, name in enumerate(names) if name in self.withheld]
        return [(at, IdentifierColumn.fit(cells, "point").column) for at, cells in withheld]

    def notes(self) -> list[str]:
        """Returns what was done for a model of all columns, and how to decide otherwise."""
        notes = []
        if self.withheld:
            setting = _setting(next(iter(self.withheld)), "category")
            notes.append(
                f"{self._describe_withheld()} Samples have stand-ins of the same form. "
                f"To learn and show the real values of one, give its kind, such as {setting}."
            )
        if self.left_out:
            setting = _setting(self.left_out[0], "identifier")
            notes.append(f"For stand-ins in place of an identifier that is left out, set {setting}.")
        if self.doubtful:
            notes.append(
                f"Samples show the real values of {listed(self.doubtful)}. If those name people or accounts, "
                f"say so, such as with {_setting(self.doubtful[0], 'identifier')}."
            )
        return notes + self._describe_exposed()

    def notes_on_numbers(self, source: Source) -> list[str]:
        """Like `notes`, for a model that takes only numbers."""
        if not self.withheld:
            return self._describe_exposed()
        note = f"{self._describe_withheld()} Samples do not have them."
        if numbers := [name for name in self.withheld if source.columns[name].numbers is not None]:
            note += f" To learn one that is a number, give its kind, such as {_setting(numbers[0], 'whole')}."
        return [note, *self._describe_exposed()]

    def _describe_withheld(self) -> str:
        found = [f"{name} ({evidence})" for name, evidence in self.withheld.items()]
        return f"Identifiers, which the model never sees: {listed(found, MOST_NAMED)}."

    def _describe_exposed(self) -> list[str]:
        if not self.exposed:
            return []
        return [
            f"The real values of {listed(self.exposed)} are learned, as you asked, though they look like identifiers. "
            "Samples, the model's file and the report can show them."
        ]


def judge_identities(
    source: Source, config: DataConfig, given: Mapping[str, type[Column]], choice: Choice, protect: bool
) -> Identities:
    """Judges the chosen columns. One that is dropped or left out can still say whose a row is.

    Without `protect`, as in the runs of earlier releases, people are found only for the verdict.
    """
    declared = [name for name, kind in given.items() if kind is IdentifierColumn]
    evidence, doubtful, people = find_identities(source.columns, declared)
    if not protect:
        return Identities(people=people and replace(people, are_units=False))
    asked_for = {*given, given_label(config), *choice.kept_on_request} - set(declared)
    chosen = [name for name in choice.kinds if name in evidence]
    withheld = {name: evidence[name] for name in chosen if name not in asked_for}
    exposed = [name for name in chosen if name in asked_for]
    doubtful = [name for name in doubtful if name in choice.kinds and name not in asked_for]
    if people and people.column in exposed:
        people = replace(people, are_units=False)
    left_out = [name for name in choice.left_out if name in evidence]
    return Identities(withheld, exposed, doubtful, left_out, people)


def with_stand_ins(values: Tensor, columns: Columns, seed: int, first: int = 0) -> tuple[Tensor, Columns]:
    """Returns samples with their identifiers among the columns. `first` is the number of the first sample."""
    if not columns.stand_ins:
        return values, columns
    kinds = list(columns.kinds or ())
    by_column = list(values.T)
    for position, column in columns.stand_ins:
        kinds.insert(position, replace(column, spelling=replace(column.spelling, seed=seed)))
        by_column.insert(position, torch.arange(first, first + len(values), dtype=values.dtype))
    names = columns.sample_names
    label_position = names.index(columns.label) if columns.label else 0
    return torch.stack(by_column, 1), Columns(names, columns.label, label_position, kinds)


def _setting(name: str, kind: str) -> str:
    """As it is typed in a shell."""
    return shlex.quote(f"data.kinds={name}:{kind}")
