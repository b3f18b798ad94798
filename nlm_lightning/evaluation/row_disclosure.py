"""What generated rows give away of the people whose rows were trained on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from nlm_lightning.analysis.disclosure import PartialCopies, RareValues, partial_copies, rare_values
from nlm_lightning.analysis.traits import determines, numbered
from nlm_lightning.analysis.verdict import COPYING_SHARE
from nlm_lightning.errors import counted, listed
from nlm_lightning.readers.examples import Columns

MOST_COLUMNS = 60


@dataclass(frozen=True)
class Disclosure:
    """`owner` is "person" where the table says whose each row is, and otherwise "training row"."""

    names: list[str]
    owner: str
    partial: PartialCopies | None
    rare: RareValues

    @classmethod
    def of(cls, samples: Tensor, columns: Columns, train: Tensor, people: Tensor | None) -> "Disclosure":
        """A person is known by their traits. Any row is also compared as if it were a person of its own."""
        kinds = columns.kinds or []
        is_category = [not column.has_axis for column in kinds] or [False] * train.shape[1]
        categories = np.flatnonzero(is_category).tolist()
        generated = samples.numpy()
        real = train.numpy()
        owners = np.arange(len(real))
        tried = range(min(MOST_COLUMNS, real.shape[1]))
        found = [partial_copies(generated, real, owners, tried, is_category)]
        if people is not None:
            owners = people.numpy()
            traits = [at for at in tried if determines(owners, numbered(real[:, at]))]
            found.append(partial_copies(generated, real, owners, traits, is_category))
        clearest = max(filter(None, found), key=lambda copies: copies.excess, default=None)
        owner = "training row" if people is None else "person"
        return cls(columns.names, owner, clearest, rare_values(generated, real, owners, categories))

    def sign_of_copying(self) -> str | None:
        """Return the reason to call the samples copies, if there is one."""
        if self.rare.share > COPYING_SHARE:
            return self.describe_rare_values()
        return self._describe_partial_copies() if self.partial and self.partial.excess > 0 else None

    def describe_rare_values(self) -> str | None:
        """They are named even if these samples happen to lack them, since others will not."""
        if not self.rare.by_column:
            return None
        places = [f"{self.names[at]} ({counted(count, 'value')})" for at, count in self.rare.by_column.items()]
        found = f"Samples can show a rare value that belongs to one {self.owner}, in {listed(places, 5)}."
        return f"{found} {self.rare.share:.1%} of them do."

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
