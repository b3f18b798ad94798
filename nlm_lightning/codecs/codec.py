"""What every codec does: turn examples into currents and back. The network never knows what they mean."""

from typing import Any

import torch
from torch import Tensor, nn

from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.readers.examples import Columns

BLOCK = 4096


class Codec(nn.Module):
    """`shape` is one example's, and `size` the number of neurons that stand for it."""

    kind: str
    shape: tuple[int, ...]
    size: int
    columns: Columns | None = None
    readouts: Readouts | None = None

    def encode(self, values: Tensor) -> Tensor:
        raise NotImplementedError

    def decode(self, currents: Tensor) -> Tensor:
        raise NotImplementedError

    def features(self, values: Tensor) -> Tensor:
        """Examples as vectors whose Euclidean distance says how alike they are."""
        return values.flatten(1)

    def arguments(self) -> dict[str, Any]:
        """What the constructor needs to make this codec again, as JSON."""
        raise NotImplementedError

    def is_same_as(self, other: "Codec") -> bool:
        ours, theirs = self.state_dict(), other.state_dict()
        return (self.kind, self.arguments()) == (other.kind, other.arguments()) and all(
            torch.allclose(ours[name], theirs[name], rtol=0, atol=0, equal_nan=True) for name in ours
        )

    @torch.no_grad()
    def encode_all(self, values: Tensor, spare_columns: int = 0) -> Tensor:
        """`encode` in blocks of bounded memory."""
        currents = torch.empty(len(values), self.size + spare_columns)
        for first in range(0, len(values), BLOCK):
            currents[first : first + BLOCK, : self.size] = self.encode(values[first : first + BLOCK])
        return currents


class ReadoutCodec(Codec):
    """In place of currents, `encode` gives a code for each group of `readouts`, and `decode` takes a position."""

    readouts: Readouts

    def locate(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each example's codes; the log of its share of those with these codes; and the groups with unseen values."""
        raise NotImplementedError

    def encode(self, values: Tensor) -> Tensor:
        return self.locate(values)[0].contiguous()

    def encode_all(self, values: Tensor, spare_columns: int = 0) -> Tensor:
        return self.encode(values)
