"""The training examples as currents: a tensor, or for many large pictures something that encodes them when asked."""

from collections.abc import Iterator

import torch
from torch import Tensor

from nlm_lightning import ram
from nlm_lightning.codecs.codec import BLOCK, Codec
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.readers.examples import Examples

# Currents that take less than this are always kept, which saves encoding them at each visit.
MOST_BYTES_KEPT = 1 << 28


class CurrentsOnDemand:
    """Stands for the tensor of all the pictures' currents, followed by their `label_currents`."""

    def __init__(self, codec: Codec, pictures: Tensor, label_currents: Tensor) -> None:
        self.codec = codec
        self.pictures = pictures
        self.label_currents = label_currents
        self.shape = (len(pictures), codec.size + label_currents.shape[1])

    def __len__(self) -> int:
        return len(self.pictures)

    def __getitem__(self, rows: Tensor | slice) -> Tensor:
        currents = self.codec.encode(self.pictures[rows])
        return torch.cat([currents, self.label_currents[rows]], 1) if self.label_currents.numel() else currents


Currents = Tensor | CurrentsOnDemand


def are_too_large_to_keep(train: Examples) -> bool:
    """Whether these are pictures whose pixels' currents would take too much memory beside them."""
    is_large = train.values[0].numel() > ram.WIDEST_USUAL_ROW and train.values.nbytes > MOST_BYTES_KEPT
    return is_large and not train.columns and train.timeline is None


def is_encoded_on_demand(codec: Codec, train: Examples) -> bool:
    return isinstance(codec, PixelCodec) and are_too_large_to_keep(train)


def rows_of(currents: Currents, indices: Tensor) -> Tensor:
    return currents.index_select(0, indices) if isinstance(currents, Tensor) else currents[indices]


def in_blocks(currents: Currents) -> Iterator[Tensor]:
    length = ram.rows_at_once(currents.shape[1], BLOCK)
    return (currents[first : first + length] for first in range(0, len(currents), length))


def has_gaps(currents: Currents) -> bool:
    """Whether any current is unknown. Pictures have no gaps."""
    return isinstance(currents, Tensor) and bool(currents.sum().isnan())
