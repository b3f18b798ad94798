"""A network as a neuroscientist would draw it: populations, and the projections between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from nlm_lightning.core.populations import Population, Populations


@dataclass(frozen=True)
class Projection:
    """Every neuron of `source` drives every neuron of `target`. Couplings start with the deviation `spread`."""

    source: Population
    target: Population
    spread: float

    def synapses(self) -> Tensor:
        """Which exist, as a (target, source) block of the mask. Another kind of projection overrides this."""
        return torch.ones(self.target.size, self.source.size, dtype=torch.bool)

    def paces(self) -> Tensor | float:
        """How fast the synapses learn, as a part of the learning rate. They start that much weaker too."""
        return 1.0


@dataclass(frozen=True)
class Wiring:
    """All of a network's neurons and synapses. Its mask, its first couplings and its clamping follow from these."""

    populations: Populations
    projections: Sequence[Projection]

    def synapses(self) -> tuple[Tensor, Tensor]:
        """The mask, and the standard deviation that each coupling starts with."""
        mask = self._matrix(lambda projection: projection.synapses(), torch.bool)
        spreads = self._matrix(lambda projection: projection.spread * projection.paces(), torch.float32)
        return mask, spreads

    def paces(self) -> Tensor | None:
        """Each synapse's share of the learning rate, or `None` if all learn alike."""
        if all(type(projection) is Projection for projection in self.projections):
            return None
        return self._matrix(lambda projection: projection.paces(), torch.float32)

    def _matrix(self, block_of: Callable[[Projection], Tensor | float], dtype: torch.dtype) -> Tensor:
        size = self.populations.size
        matrix = torch.zeros(size, size, dtype=dtype)
        for projection in self.projections:
            targets = self.populations.neurons(projection.target.name)
            sources = self.populations.neurons(projection.source.name)
            matrix[targets, sources] = block_of(projection)
        return matrix
