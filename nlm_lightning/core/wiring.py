"""A network as a neuroscientist would draw it: populations, and the projections between them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from nlm_lightning.core.populations import Clamped, InputPopulation, Population, Populations
from nlm_lightning.core.synapses.shared import Filtering

# A neuron whose sources have more variance than this in all learns more slowly, so that its field moves no faster.
FULL_PACE_VARIANCE = 10.0


@dataclass(frozen=True)
class Projection:
    """Every neuron of `source` drives every neuron of `target`. Couplings start with the deviation `spread`."""

    source: Population
    target: Population
    spread: float
    pace: float = field(default=1.0, kw_only=True)

    @property
    def weight_count(self) -> int:
        """How many weights the projection has, if it keeps its own synapses."""
        return self.target.size * self.source.size

    def synapses(self) -> Tensor:
        """Which exist, as a (target, source) block of the mask. Another kind of projection overrides this."""
        return torch.ones(self.target.size, self.source.size, dtype=torch.bool)

    def paces(self) -> Tensor | float:
        """How fast the synapses learn, as a part of the learning rate. In a dense J they start that much weaker."""
        return self.pace


@dataclass(frozen=True)
class InputProjection(Projection):
    """From inputs, of which there may be thousands."""

    source: InputPopulation

    def paces(self) -> float:
        return self.source.pace


@dataclass(frozen=True)
class SharedProjection(Projection):
    """One filter, repeated over the maps that the two populations make."""

    filtering: Filtering

    @property
    def weight_count(self) -> int:
        return math.prod(self.filtering.shape)


@dataclass(frozen=True)
class BroadcastProjection(Projection):
    """Onto a map with this many `channels`. Every place of the map has the same synapses."""

    channels: int

    @property
    def weight_count(self) -> int:
        return self.channels * self.source.size


def pace_for(variance: float) -> float:
    """The pace of the synapses from a population whose rates have this much variance in all."""
    return float(min(1.0, FULL_PACE_VARIANCE / variance) ** 0.5)


@dataclass(frozen=True)
class Wiring:
    """All of a network's neurons and synapses. Its mask, its first couplings and its clamping follow from these.

    `inputs` are the source of synapses and never the target, so they have columns of J and no rows.
    With `is_sparse`, the network keeps a list of its synapses in place of a matrix.
    """

    populations: Populations
    projections: Sequence[Projection]
    inputs: Sequence[InputPopulation] = ()
    is_sparse: bool = False

    @property
    def sources(self) -> Populations:
        return Populations((*self.populations, *self.inputs))

    @property
    def is_shared(self) -> bool:
        return any(isinstance(projection, SharedProjection) for projection in self.projections)

    def with_inputs(self, inputs: Sequence[InputPopulation], hidden_spread: float) -> "Wiring":
        """Let the inputs drive every neuron. Their synapses start at 0, but for those onto hidden neurons."""
        projections = list(self.projections)
        for target in self.populations:
            if target.clamped is Clamped.NEVER:
                sources = [source for source in inputs if source.drives_hidden]
                projections += [InputProjection(source, target, hidden_spread) for source in sources]
            else:
                projections += [InputProjection(source, target, 0.0) for source in inputs]
        return replace(self, projections=projections, inputs=inputs)

    def synapses(self) -> tuple[Tensor, Tensor]:
        """The mask, and the standard deviation that each coupling starts with."""
        mask = self._matrix(lambda projection: projection.synapses(), torch.bool)
        spreads = self._matrix(lambda projection: projection.spread * projection.paces(), torch.float32)
        return mask, spreads

    def paces(self) -> Tensor | None:
        """Each synapse's share of the learning rate, or `None` if all learn alike."""
        projections = self.projections
        if all(type(one) in (Projection, SharedProjection) and one.pace == 1 for one in projections):
            return None
        if self.is_shared:  # The projections' weights then lie end to end.
            return torch.cat([torch.full((one.weight_count,), one.pace) for one in projections])
        return self._matrix(lambda projection: projection.paces(), torch.float32)

    def _matrix(self, block_of: Callable[[Projection], Tensor | float], dtype: torch.dtype) -> Tensor:
        all_sources = self.sources
        matrix = torch.zeros(self.populations.size, all_sources.size, dtype=dtype)
        for projection in self.projections:
            targets = self.populations.neurons(projection.target.name)
            sources = all_sources.neurons(projection.source.name)
            matrix[targets, sources] = block_of(projection)
        return matrix
