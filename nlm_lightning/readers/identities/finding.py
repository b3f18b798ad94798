"""Finding the columns that identify people or accounts, and among them the one that says whose a row is."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import torch

from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.identities import names
from nlm_lightning.readers.identities.people import People
from nlm_lightning.readers.identities.suspect import LEAST_PEOPLE, Suspect


class Findings(NamedTuple):
    """The evidence against each identifying column, and the `doubtful` columns that may be further ones.

    There are `people` only if some have several rows.
    """

    evidence: dict[str, str]
    doubtful: list[str]
    people: People | None


def find_identities(table: Mapping[str, Cells], declared: Collection[str] = ()) -> Findings:
    """Judges every column. The user has `declared` some to be identifiers."""
    suspects = [Suspect(cells, table) for cells in table.values() if not cells.is_nested]
    evidence = {}
    for suspect in suspects:
        if found := "data.kinds" if suspect.name in declared else suspect.evidence():
            evidence[suspect.name] = found

    people = None
    if key := _choose_key([suspect for suspect in suspects if suspect.name in evidence], declared):
        people = People(torch.from_numpy(key.keys), key.name)
        for suspect in suspects:
            if suspect.name not in evidence and suspect.is_alias_of(key):
                evidence[suspect.name] = f"one for each {key.name}"
    doubtful = [suspect.name for suspect in suspects if suspect.name not in evidence and suspect.is_doubtful()]
    return Findings(evidence, doubtful, people)


def _choose_key(identifiers: list[Suspect], declared: Collection[str]) -> Suspect | None:
    """The patient counts before the doctor. If each patient has one row, no rows belong together."""

    def standing(key: Suspect) -> tuple[bool, bool, bool, int]:
        is_declared_key = key.name in declared and key.repeats > 0
        return is_declared_key, names.is_about_subjects(key.name), key.repeats > 0, len(key.traits)

    best = max(filter(_may_tell_people_apart, identifiers), key=standing, default=None)
    return best if best and best.repeats else None


def _may_tell_people_apart(suspect: Suspect) -> bool:
    if suspect.count < LEAST_PEOPLE:
        return False
    # Strangers share a first name, and then share little else.
    return not names.is_part_of_a_name(suspect.name) or len(suspect.traits) > 1
