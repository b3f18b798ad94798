"""Drawing sparse and shared synapses from a wiring, in time and memory that follow their number."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.synapses.base import Synapses
from nlm_lightning.core.synapses.blocks import Block, Blocks
from nlm_lightning.core.synapses.broadcast import Broadcast
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.core.synapses.shared import Shared
from nlm_lightning.core.synapses.sparse import Graph, Sparse
from nlm_lightning.core.wiring import BroadcastProjection, Projection, SharedProjection, Wiring

DRAWS_AT_ONCE = 1 << 20
TARGETS_AT_ONCE = 1 << 16

Pairs = tuple[Tensor, Tensor]


def shared_synapses(wiring: Wiring, seed: int) -> Blocks:
    """Each projection keeps its own synapses: a filter, a broadcast or a matrix."""
    generator = torch.Generator().manual_seed(seed)
    blocks = []
    for projection in _nonempty(wiring):
        synapses: Synapses
        if isinstance(projection, SharedProjection):
            normals = torch.randn(projection.filtering.shape, generator=generator)
            synapses = Shared(projection.filtering, projection.spread * normals)
        elif isinstance(projection, BroadcastProjection):
            normals = torch.randn(projection.channels, projection.source.size, generator=generator)
            synapses = Broadcast(projection.target.size // projection.channels, projection.spread * normals)
        else:
            normals = torch.randn(projection.target.size, projection.source.size, generator=generator)
            synapses = Dense(projection.spread * normals, has_diagonal=projection.source != projection.target)
        targets, sources = _neurons(wiring, projection)
        blocks.append(Block(synapses, targets.start, sources.start))
    return Blocks(blocks, wiring.populations.size, wiring.sources.size)


def sparse_synapses(
    wiring: Wiring, config: NetworkConfig, seed: int, places: Tensor | None, signs: Tensor | None
) -> Sparse:
    """The synapses of all the projections, in one list so that a kernel can take them in one pass."""
    generator = torch.Generator().manual_seed(seed)
    size = wiring.populations.size
    own = torch.arange(size if config.self_couplings else 0, dtype=torch.int32)
    parts = [(own, own, torch.zeros(len(own)))]
    for projection in _nonempty(wiring):
        spread = projection.spread / config.density**0.5
        for targets, sources in _pairs(*_neurons(wiring, projection), config, places, generator):
            is_between_two = targets != sources
            weights = spread * torch.randn(int(is_between_two.sum()), generator=generator)
            parts.append((targets[is_between_two].int(), sources[is_between_two].int(), weights))
    targets, sources, weights = map(torch.cat, zip(*parts, strict=True))
    if signs is not None:
        weights = weights.abs() * signs[sources]
    graph, order = Graph.of_pairs(targets, sources, (size, size))
    return Sparse(graph, weights[order])


def _nonempty(wiring: Wiring) -> list[Projection]:
    return [projection for projection in wiring.projections if projection.source.size and projection.target.size]


def _neurons(wiring: Wiring, projection: Projection) -> tuple[slice, slice]:
    return wiring.populations.neurons(projection.target.name), wiring.sources.neurons(projection.source.name)


def _pairs(
    targets: slice, sources: slice, config: NetworkConfig, places: Tensor | None, generator: torch.Generator
) -> Iterator[Pairs]:
    """The targets and the sources of one projection's synapses, some at a time."""
    if config.radius is None or places is None or places[[targets.start, sources.start]].isnan().any():
        yield from _at_random(targets, sources, config.density, generator)
        return
    for near_targets, near_sources in _neighbours(targets, sources, places, config.radius):
        is_kept = torch.rand(len(near_targets), generator=generator) < config.density
        yield near_targets[is_kept], near_sources[is_kept]


def _at_random(targets: slice, sources: slice, density: float, generator: torch.Generator) -> Iterator[Pairs]:
    """Each pair exists with that chance. The gaps between those that do are geometric, so only they are drawn."""
    width = sources.stop - sources.start
    possible = (targets.stop - targets.start) * width
    count = min(DRAWS_AT_ONCE, math.ceil(possible * density) + 1)
    last = -1
    while last < possible:
        gaps = torch.ones(count, dtype=torch.int64)
        if density < 1:
            gaps.geometric_(density, generator=generator)
        chosen = last + gaps.cumsum(0)
        last = int(chosen[-1])
        chosen = chosen[chosen < possible]
        yield targets.start + chosen // width, sources.start + chosen % width


def _neighbours(targets: slice, sources: slice, places: Tensor, radius: float) -> Iterator[Pairs]:
    from scipy.spatial import KDTree  # It is slow to import.

    among_sources = KDTree(places[sources].numpy())
    for first in range(targets.start, targets.stop, TARGETS_AT_ONCE):
        among_targets = KDTree(places[first : min(first + TARGETS_AT_ONCE, targets.stop)].numpy())
        found = among_targets.sparse_distance_matrix(among_sources, radius, output_type="ndarray")
        # The order in which a tree finds them may change with SciPy's version.
        pairs = torch.from_numpy(found["i"] * among_sources.n + found["j"]).sort().values
        yield first + pairs // among_sources.n, sources.start + pairs % among_sources.n
