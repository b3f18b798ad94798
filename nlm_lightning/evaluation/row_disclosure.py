"""What generated rows give away of the people whose rows were trained on."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from nlm_lightning.analysis.disclosure import PartialCopies, RareValues, partial_copies, rare_values
from nlm_lightning.analysis.traits import determines, numbered
from nlm_lightning.errors import counted, listed
from nlm_lightning.readers.examples import Columns

MOST_COLUMNS = 60
# Beyond this many rows, partial copies are looked for among some of the people.
MOST_ROWS = 50_000
# A long tail of postcodes or products stays below this. Only a column of identifiers gets there.
COPYING_SHARE_OF_ROWS = 0.75
COPYING_SHARE_OF_PEOPLE = 0.5


@dataclass(frozen=True)
class Disclosure:
    """`owner` is "person" where the table says whose each row is, and otherwise "training row".

    `rare` is of all categories, and `rare_traits` of those that stay the same in a person's rows.
    """

    names: list[str]
    owner: str
    partial: PartialCopies | None
    rare: RareValues
    rare_traits: RareValues

    @classmethod
    def of(cls, samples: Tensor, columns: Columns, train: Tensor, people: Tensor | None) -> "Disclosure":
        """A person is known by their traits. Any row is also compared as if it were a person of its own."""
        is_category = [not column.has_axis for column in columns.kinds or ()] or [False] * train.shape[1]
        categories = np.flatnonzero(is_category).tolist()
        generated = samples.numpy()
        real = train.numpy()
        rows = np.arange(len(real))
        owners = rows if people is None else numbered(people.numpy())
        tried = range(min(MOST_COLUMNS, real.shape[1]))
        traits = [] if people is None else [at for at in tried if determines(owners, numbered(real[:, at]))]

        some = owners % math.ceil(len(real) / MOST_ROWS) == 0
        found = [
            partial_copies(generated, real[some], rows[some], tried, is_category),
            partial_copies(generated, real[some], owners[some], traits, is_category),
        ]
        return cls(
            columns.names,
            owner="training row" if people is None else "person",
            partial=max(filter(None, found), key=lambda copies: copies.excess, default=None),
            rare=rare_values(generated, real, owners, categories),
            rare_traits=rare_values(generated, real, owners, [at for at in traits if is_category[at]]),
        )

    def sign_of_copying(self) -> str | None:
        """Return the reason to call the samples copies, if there is one."""
        if self.rare_traits.share > COPYING_SHARE_OF_PEOPLE or self.rare.share > COPYING_SHARE_OF_ROWS:
            return self.describe_rare_values()
        return self._describe_partial_copies()

    def describe_rare_values(self) -> str | None:
        """They are named even if these samples happen to lack them, since others will not."""
        if not self.rare.by_column:
            return None
        places = [f"{self.names[at]} ({counted(count, 'value')})" for at, count in self.rare.by_column.items()]
        found = f"Samples can show a rare value that belongs to one {self.owner}, in {listed(places, 5)}."
        return f"{found} Of these samples, {self.rare.share:.1%} do. data.drop leaves a column out."

    def notes(self) -> list[str]:
        lines = [self._describe_partial_copies(), self.describe_rare_values()]
        return [line for line in lines if line]

    def as_dict(self) -> dict[str, Any]:
        partial = self.partial
        copies = partial and {**partial._asdict(), "columns": [self.names[at] for at in partial.columns]}
        by_column = {self.names[at]: count for at, count in self.rare.by_column.items()}
        return {"partial_copies": copies, "rare_values": {"share": self.rare.share, "columns": by_column}}

    def _describe_partial_copies(self) -> str | None:
        partial = self.partial
        if partial is None or partial.excess <= 0:
            return None
        cells = listed([self.names[at] for at in partial.columns], 5)
        shares = f"{partial.share:.0%} of samples match one {self.owner} in {cells}"
        return f"Samples are copied in part: {shares}, where chance gives {partial.by_chance:.0%}."
