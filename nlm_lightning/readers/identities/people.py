"""Which person each row of a table belongs to."""

from dataclasses import dataclass, replace

from torch import Tensor


@dataclass(frozen=True)
class People:
    """Rows with the same number are one person's, according to the `column`. The numbers say nothing else.

    People `are_units` if they, and not rows, are what is held out and counted. That is so unless the model is
    meant to learn who they are.
    """

    numbers: Tensor
    column: str
    are_units: bool = True

    @property
    def count(self) -> int:
        return len(self.numbers.unique())

    def take(self, which: Tensor | slice) -> "People":
        return replace(self, numbers=self.numbers[which])
