"""Several projections' synapses as one network's: each keeps its own kind, and covers one block of J."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from nlm_lightning.core.synapses.base import Synapses


class Block(NamedTuple):
    """The `synapses` of one projection, and the numbers of its first target and its first source."""

    synapses: Synapses
    first_target: int
    first_source: int

    @property
    def targets(self) -> slice:
        return slice(self.first_target, self.first_target + self.synapses.targets)

    @property
    def sources(self) -> slice:
        return slice(self.first_source, self.first_source + self.synapses.sources)


class Blocks(Synapses):
    """The blocks' weights lie end to end in one vector, so the optimiser and the all-reduce see one tensor."""

    kind = "blocks"

    def __init__(self, blocks: Sequence[Block], targets: int, sources: int, weights: Tensor | None = None) -> None:
        self.targets = targets
        self.sources = sources
        self.weights = _joined([block.synapses.weights for block in blocks]) if weights is None else weights
        self.is_complete = all(block.synapses.is_complete for block in blocks)
        self.blocks = []
        for block, part in zip(blocks, _parts(self.weights, blocks), strict=True):
            synapses = block.synapses
            if synapses.weights.device != part.device:
                synapses = synapses.to(part.device)
            self.blocks.append(block._replace(synapses=synapses.with_weights(part)))

    def drive(self, rates: Tensor, bias: Tensor | None = None, out: Tensor | None = None) -> Tensor:
        field = rates.new_empty((*rates.shape[:-1], self.targets)) if out is None else out
        if bias is None:
            field.zero_()
        else:
            field.copy_(bias)
        for block in self.blocks:
            block.synapses.add_drive(rates[..., block.sources], field[..., block.targets])
        return field

    def feed_back(self, errors: Tensor, out: Tensor | None = None) -> Tensor:
        feedback = errors.new_zeros((*errors.shape[:-1], self.sources)) if out is None else out.zero_()
        for block in self.blocks:
            feedback[..., block.sources].add_(block.synapses.feed_back(errors[..., block.targets]))
        return feedback

    def learn(self, errors: Tensor, rates: Tensor) -> Tensor:
        return _joined([one.synapses.learn(errors[:, one.targets], rates[:, one.sources]) for one in self.blocks])

    def matrix(self) -> Tensor:
        J = self.weights.new_zeros(self.targets, self.sources)
        for block in self.blocks:
            J[block.targets, block.sources] += block.synapses.matrix()
        return J

    def layout(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        tensors: dict[str, Tensor] = {}
        blocks = []
        for number, (synapses, first_target, first_source) in enumerate(self.blocks):
            own_tensors, settings = synapses.layout()
            tensors |= {f"{number}.{name}": part for name, part in own_tensors.items()}
            blocks.append({"kind": synapses.kind, "layout": settings, "at": [first_target, first_source]})
        return tensors, {"shape": [self.targets, self.sources], "blocks": blocks}

    def restrict(self, values: Tensor) -> Tensor:
        if self.is_complete:
            return values.clone()
        parts = zip(self.blocks, _parts(values, self.blocks), strict=True)
        return _joined([block.synapses.restrict(part) for block, part in parts])

    def with_weights(self, weights: Tensor) -> Self:
        return type(self)(self.blocks, self.targets, self.sources, weights)

    @property
    def count(self) -> int:
        return sum(block.synapses.count for block in self.blocks)

    def of_sources(self, values: Tensor) -> Tensor:
        parts = [one.synapses.of_sources(values[one.sources]).expand_as(one.synapses.weights) for one in self.blocks]
        return _joined(parts)

    def split_sources(self, first: int) -> tuple["Blocks", "Blocks"]:
        early = [block for block in self.blocks if block.first_source < first]
        late = [block for block in self.blocks if block.first_source >= first]
        late = [block._replace(first_source=block.first_source - first) for block in late]
        return Blocks(early, self.targets, first), Blocks(late, self.targets, self.sources - first)


def _joined(parts: Sequence[Tensor]) -> Tensor:
    return torch.cat([part.flatten() for part in parts])


def _parts(values: Tensor, blocks: Sequence[Block]) -> list[Tensor]:
    """Views of a vector, in the shapes of the blocks' weights."""
    shapes = [block.synapses.weights.shape for block in blocks]
    parts = values.split([shape.numel() for shape in shapes])
    return [part.view(shape) for part, shape in zip(parts, shapes, strict=True)]
