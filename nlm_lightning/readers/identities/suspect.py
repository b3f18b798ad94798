"""The evidence for and against one column's being an identifier."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from nlm_lightning.analysis.traits import LEAST_REPEATS, determines, numbered
from nlm_lightning.readers.column_kinds.column_cells import Cells
from nlm_lightning.readers.column_kinds.kinds import choose_kind
from nlm_lightning.readers.column_kinds.number_column import NumberColumn
from nlm_lightning.readers.column_kinds.word_column import WordColumn
from nlm_lightning.readers.identities import forms, names

# Fewer values than these are more often a choice, such as a kind of customer.
LEAST_PEOPLE = 10
LEAST_WITHOUT_A_NAME = 20
LEAST_NUMBERED = 3
LEAST_DIGITS_OF_A_PHONE = 6
COMMON_COUNT = 0.2
# A value that more of the rows have stands for nobody, as a shop's "guest" does.
PLACEHOLDER_SHARE = 0.5
# In a wider table, only the first columns are tried as traits.
MOST_TRAITS_TRIED = 60
# A column is another name for a person if it has nearly as many values as there are people.
ALIAS_SHARE = 0.9
# A number with a personal form is a card's, which has more digits than this.
LONGEST_PLAIN_NUMBER = 12


class Suspect:
    """One column of the `table`. The costly evidence is gathered only when it is needed."""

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

    @property
    def is_named_as_something_else(self) -> bool:
        return names.is_place_or_thing(self.name) or names.is_personal_trait(self.name)

    @cached_property
    def keys(self) -> np.ndarray:
        """A number for each row. A row with an empty cell or a placeholder is taken for a stranger's."""
        cells = self.cells
        most_rows = PLACEHOLDER_SHARE * len(cells.codes)
        is_somebody = np.array([0 < cells.filled.get(text, 0) <= most_rows for text in cells.texts])
        by_text = numbered(np.array(cells.texts, dtype=object))[cells.codes]
        strangers = len(cells.texts) + np.arange(len(by_text))
        return np.where(is_somebody[cells.codes], by_text, strangers)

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
        if names.is_version(self.name):  # 1.2.0.4 would pass for an IP address.
            return None
        if form := forms.personal_form(self.cells):
            return form
        if not self.is_words and not forms.are_naturals(self.cells):
            return None
        if hint and self._bears_out(hint):
            return "by its name"
        if self.is_named_as_something_else or self._is_key_to_goods():
            return None
        if self.is_words and self.count >= LEAST_WITHOUT_A_NAME and forms.are_serials(self.cells):
            return "serial numbers"
        return f"it determines {self.traits[0]}" if self._is_key_to_traits(hint) else None

    def is_doubtful(self) -> bool:
        """Whether a column with too little evidence against it may yet name people. Only the user can tell."""
        if not self.is_words or self.count < LEAST_WITHOUT_A_NAME or self.is_named_as_something_else:
            return False
        return forms.are_full_names(self.cells) or bool(self.traits)

    def is_alias_of(self, other: "Suspect") -> bool:
        """Whether each of the other's values has one value here, which hardly any other has."""
        if len(self.cells.distinct) < max(LEAST_PEOPLE, ALIAS_SHARE * other.count) or self.is_named_as_something_else:
            return False
        return other.determines(self.cells) and (self.is_words or self._looks_issued())

    def _may_have_a_form(self) -> bool:
        distinct = self.cells.distinct
        if isinstance(distinct, np.ndarray):
            return bool((distinct > 10**LONGEST_PLAIN_NUMBER).any())
        return max(map(len, distinct[:100]), default=0) > LONGEST_PLAIN_NUMBER or self.is_words

    def _bears_out(self, hint: names.Hint) -> bool:
        """Whether the cells are what the name suggests."""
        if hint == "identifier":
            return self.is_words or self.count >= LEAST_NUMBERED
        if hint == "person":
            return self._are_peoples_words() if self.is_words else self._are_peoples_numbers()
        if self.count < LEAST_PEOPLE:
            return False
        if hint == "name":
            return self.is_words and not (names.is_only_name(self.name) and self._names_goods())
        if hint == "phone":
            return forms.have_digits(self.cells, LEAST_DIGITS_OF_A_PHONE)
        return forms.have_digits(self.cells) and not self._looks_like_counts()

    def _are_peoples_words(self) -> bool:
        """The words under `customer` may be who they are, or what sort they are."""
        if self.count >= LEAST_NUMBERED and forms.are_codes(self.cells) and names.is_only_a_role(self.name):
            return True
        if self.count < LEAST_PEOPLE:
            return False
        if forms.are_full_names(self.cells):
            return True
        may_be_a_sort = names.may_be_a_topic(self.name) or self.is_named_as_something_else
        return self.count >= LEAST_WITHOUT_A_NAME and not may_be_a_sort

    def _are_peoples_numbers(self) -> bool:
        """A number under `subject` is who it is, but one under `visitor` may be how many."""
        if self.count < LEAST_PEOPLE or self._looks_like_counts() or not names.is_only_a_role(self.name):
            return False
        rows = self.cells.filled.values()
        is_balanced = max(rows) <= 2 * min(rows) and min(rows) > 2
        return self.is_first or is_balanced or forms.are_long_numbers(self.cells) or bool(self.traits)

    def _looks_like_counts(self) -> bool:
        """Such as a child's number in its family: a few numbers, of which one is very common."""
        rows = self.cells.filled.values()
        return not self.is_words and self.count < LEAST_WITHOUT_A_NAME and max(rows) > COMMON_COUNT * sum(rows)

    def _looks_issued(self) -> bool:
        """A salary is one person's too, but it neither leads the table nor has a fixed, great length."""
        if not forms.are_naturals(self.cells) or choose_kind(self.cells) is not NumberColumn:
            return False
        return self.is_first or forms.are_long_numbers(self.cells)

    def _names_goods(self) -> bool:
        """Whether there is one value here for each in a column such as `sku`."""
        goods = [Suspect(self.table[trait], self.table) for trait in self.traits if names.is_of_goods(trait)]
        return any(other.determines(self.cells) for other in goods) and not self._has_personal_traits()

    def _is_key_to_goods(self) -> bool:
        is_thing = any(map(names.is_trait_of_goods, self.traits)) or self._names_goods()
        return is_thing and not self._has_personal_traits()

    def _has_personal_traits(self) -> bool:
        return any(map(names.is_personal_trait, self.traits))

    def _is_key_to_traits(self, hint: names.Hint | None) -> bool:
        """A town determines its county too, so the cells must also look like a key, or the traits be a person's."""
        if self.count < (LEAST_PEOPLE if hint else LEAST_WITHOUT_A_NAME):
            return False
        is_named_so = names.is_only_a_role(self.name) or names.is_some_number(self.name)
        if not (self.is_words or is_named_so or self.is_first):
            return False
        has_several = len(self.traits) > 1
        has_personal = self._has_personal_traits()
        if names.is_some_code(self.name) or (forms.are_long_numbers(self.cells) and not is_named_so):
            return has_personal
        looks_like_a_key = self.is_words and (forms.are_codes(self.cells) or forms.are_full_names(self.cells))
        if is_named_so or looks_like_a_key:
            return has_personal or has_several
        return has_personal and has_several
