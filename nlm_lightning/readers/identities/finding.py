"""Finding the columns that identify people or accounts, and among them the one that says whose a row is."""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import torch

from nlm_lightning.analysis.traits import LEAST_REPEATS, determines, numbered
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.kinds import choose_kind
from nlm_lightning.readers.column_kinds.word_column import WordColumn
from nlm_lightning.readers.identities import forms, names
from nlm_lightning.readers.identities.people import People

# Fewer values than these are more often a choice, such as a kind of customer.
LEAST_PEOPLE = 10
LEAST_WITHOUT_A_NAME = 20
LEAST_NUMBERED = 3
COMMON_COUNT = 0.2
# In a wider table, only the first columns are tried as traits.
MOST_TRAITS_TRIED = 60
# A column is another name for a person if it has nearly as many values as there are people.
ALIAS_SHARE = 0.9


class Suspect:
    """One column, with the evidence for and against it. The costly evidence is gathered only when it is needed."""

    def __init__(self, cells: Cells, table: Mapping[str, Cells]) -> None:
        self.cells = cells
        self.table = table
        self.name = cells.name
        self.is_first = cells.name == next(iter(table))

    @property
    def count(self) -> int:
        return len(self.cells.filled)

    @property
    def repeats(self) -> int:
        return sum(self.cells.filled.values()) - self.count

    @cached_property
    def is_words(self) -> bool:
        """Whether the cells are no numbers, dates or times."""
        is_held_as_text = self.cells.is_text and self.cells.numbers is None
        return is_held_as_text and choose_kind(self.cells) is WordColumn

    @cached_property
    def keys(self) -> np.ndarray:
        """A number for each row. A row with an empty cell is taken for a stranger's."""
        cells = self.cells
        is_filled = np.array([text in cells.filled for text in cells.texts])[cells.codes]
        by_text = numbered(np.array(cells.texts, dtype=object))[cells.codes]
        return np.where(is_filled, by_text, len(cells.texts) + np.arange(len(by_text)))

    @cached_property
    def traits(self) -> list[str]:
        """The other columns that this one determines."""
        if self.repeats < LEAST_REPEATS:
            return []
        others = [cells for name, cells in self.table.items() if name != self.name][:MOST_TRAITS_TRIED]
        return [cells.name for cells in others if self.determines(cells)]

    def determines(self, other: Cells) -> bool:
        """Rows that lack either cell say nothing about that."""
        is_known = np.bincount(self.keys)[self.keys] > 1
        if isinstance(other.distinct, np.ndarray):
            is_known &= ~np.isnan(other.distinct)[other.codes]
        elif "" in other.distinct:
            is_known &= other.codes != other.distinct.index("")
        return determines(self.keys[is_known], other.codes[is_known].astype(np.int64))

    def evidence(self) -> str | None:
        """Returns why the column is taken for an identifier, or `None` if it is not."""
        hint = names.hint_of(self.name)
        # A table may have thousands of columns of measurements, so those are passed over quickly.
        is_announced = hint or self.is_first or names.is_some_number(self.name)
        if not (is_announced or self._may_have_a_form()) or not self.cells.filled:
            return None
        if form := forms.personal_form(self.cells):
            return form
        if not self.is_words and not forms.are_naturals(self.cells):
            return None
        if hint and self._bears_out(hint):
            return "by its name"
        if names.is_place_or_thing(self.name) or names.is_personal_trait(self.name):
            return None
        if self.is_words and self.count >= LEAST_WITHOUT_A_NAME and forms.are_serials(self.cells):
            return "serial numbers"
        return f"it determines {self.traits[0]}" if self._is_key_to_traits(hint) else None

    def _may_have_a_form(self) -> bool:
        distinct = self.cells.distinct
        if isinstance(distinct, np.ndarray):
            return bool((distinct > 1e12).any())  # Only a card's number is that long.
        return max(map(len, distinct[:100]), default=0) > 12 or self.is_words

    def _bears_out(self, hint: names.Hint) -> bool:
        """Whether the cells are what the name suggests."""
        if hint == "identifier":
            return self.is_words or self.count >= LEAST_NUMBERED
        if hint == "person" and self.is_words and self.count >= LEAST_NUMBERED and forms.are_codes(self.cells):
            return True
        if self.count < LEAST_PEOPLE:
            return False
        if hint == "number":
            return forms.have_digits(self.cells) and not self._looks_like_counts()
        if hint == "name":
            return self.is_words
        if self.is_words:
            are_many = self.count >= LEAST_WITHOUT_A_NAME and not names.may_be_a_topic(self.name)
            return are_many or forms.are_full_names(self.cells)
        # A number under `subject` is who it is, but one under `visitor` may be how many.
        rows = list(self.cells.filled.values())
        is_balanced = max(rows) <= 2 * min(rows) and min(rows) > 2
        return not self._looks_like_counts() and (self.is_first or is_balanced or bool(self.traits))

    def _looks_like_counts(self) -> bool:
        """Such as a child's number in its family: a few numbers, of which one is very common."""
        rows = self.cells.filled.values()
        return not self.is_words and self.count < LEAST_WITHOUT_A_NAME and max(rows) > COMMON_COUNT * sum(rows)

    def _is_key_to_traits(self, hint: names.Hint | None) -> bool:
        """A town determines its county too, so the cells must also look like a key, or the traits be a person's."""
        if self.count < (LEAST_PEOPLE if hint else LEAST_WITHOUT_A_NAME):
            return False
        is_named_so = bool(hint) or names.is_some_number(self.name)
        if not (self.is_words or is_named_so or self.is_first):
            return False
        personal_traits = sum(map(names.is_personal_trait, self.traits))
        if is_named_so or (self.is_words and (forms.are_codes(self.cells) or forms.are_full_names(self.cells))):
            return personal_traits > 0 or len(self.traits) > 1
        return personal_traits > 0 and len(self.traits) > 1

    def is_alias_of(self, other: "Suspect") -> bool:
        """Whether each of the other's values has one value here, which hardly any other has."""
        if not self.is_words or names.is_place_or_thing(self.name) or names.is_personal_trait(self.name):
            return False
        return self.count >= max(LEAST_PEOPLE, ALIAS_SHARE * other.count) and other.determines(self.cells)


def find_identities(table: Mapping[str, Cells], declared: Collection[str]) -> tuple[dict[str, str], People | None]:
    """Returns the evidence against each identifying column, and whose each row is if people have several.

    The user has `declared` some columns to be identifiers.
    """
    suspects = [Suspect(cells, table) for cells in table.values() if not cells.is_nested]
    evidence = {}
    for suspect in suspects:
        if found := "data.kinds" if suspect.name in declared else suspect.evidence():
            evidence[suspect.name] = found
    keys = [suspect for suspect in suspects if suspect.name in evidence and _may_tell_people_apart(suspect)]
    if not keys:
        return evidence, None
    key = max(keys, key=lambda key: (key.name in declared, names.is_about_subjects(key.name), len(key.traits)))
    for suspect in suspects:
        if suspect.name not in evidence and suspect.is_alias_of(key):
            evidence[suspect.name] = f"one for each {key.name}"
    return evidence, People(torch.from_numpy(key.keys), key.name)


def _may_tell_people_apart(suspect: Suspect) -> bool:
    if suspect.count < LEAST_PEOPLE or not suspect.repeats:
        return False
    # Strangers share a first name, and then share little else.
    return not names.is_part_of_a_name(suspect.name) or len(suspect.traits) > 1
