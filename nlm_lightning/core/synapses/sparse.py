"""Sparse synapses: a list of those that exist, and torch's compressed sparse row (CSR) products."""

import warnings
from functools import cached_property
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from nlm_lightning.core.synapses.base import Synapses, added
from nlm_lightning.errors import UserError

MOST_SYNAPSES = 2**31 - 1


class Rows(NamedTuple):
    """Neuron i has the synapses from `starts[i]` up to `starts[i + 1]`, and `others` are their other ends."""

    starts: Tensor
    others: Tensor


class Graph:
    """Which synapses exist, in the order of their targets and then of their sources. All its tensors are int32.

    All the networks of a training share one, so what is derived from it is found only once.
    """

    def __init__(self, incoming: Rows, sources: int) -> None:
        self.incoming = incoming
        self.targets = len(incoming.starts) - 1
        self.sources = sources
        self._copies: dict[torch.device, Graph] = {incoming.starts.device: self}

    @classmethod
    def of_pairs(cls, targets: Tensor, sources: Tensor, shape: tuple[int, int]) -> tuple["Graph", Tensor]:
        """Return the graph of some distinct synapses, and the order in which it has them."""
        if len(targets) > MOST_SYNAPSES:
            raise UserError(f"A network has at most {MOST_SYNAPSES:,} sparse synapses. Lower network.density.")
        order = (targets.long() * shape[1]).add_(sources).argsort()
        return cls(Rows(_starts(targets, shape[0]), sources[order].int()), shape[1]), order

    def check(self) -> None:
        """Raise `ValueError` unless every number is within bounds, since the kernel does not look."""
        starts, sources = self.incoming
        is_ordered = int(starts[0]) == 0 and int(starts[-1]) == len(sources) and bool((starts.diff() >= 0).all())
        is_within = not len(sources) or 0 <= int(sources.min()) <= int(sources.max()) < self.sources
        if not (is_ordered and is_within and starts.dtype == sources.dtype == torch.int32):
            raise ValueError("its list of synapses is not a valid one")

    def on(self, device: torch.device) -> "Graph":
        if device not in self._copies:
            self._copies[device] = Graph(Rows(*(part.to(device) for part in self.incoming)), self.sources)
        return self._copies[device]

    def target_of_each(self) -> Tensor:
        starts, sources = self.incoming
        neurons = torch.arange(self.targets, dtype=torch.int32, device=starts.device)
        return neurons.repeat_interleave(starts.diff(), output_size=len(sources))

    @cached_property
    def order_by_source(self) -> Tensor:
        return self.incoming.others.argsort(stable=True).int()

    @cached_property
    def outgoing(self) -> Rows:
        return Rows(_starts(self.incoming.others, self.sources), self.target_of_each()[self.order_by_source])

    @cached_property
    def onto_themselves(self) -> Tensor:
        """The places of the synapses whose source is their target."""
        return (self.target_of_each() == self.incoming.others).nonzero()[:, 0]


def _starts(neurons: Tensor, count: int) -> Tensor:
    return torch.nn.functional.pad(neurons.bincount(minlength=count).cumsum(0), (1, 0)).int()


class Sparse(Synapses):
    """There is one weight for each synapse of the `graph`."""

    kind = "sparse"

    def __init__(self, graph: Graph, weights: Tensor) -> None:
        self.graph = graph
        self.weights = weights
        self.targets = graph.targets
        self.sources = graph.sources

    def drive(self, rates: Tensor, bias: Tensor | None = None, out: Tensor | None = None) -> Tensor:
        return added(_times(self._compressed(), rates), bias, out)

    def feed_back(self, errors: Tensor, out: Tensor | None = None) -> Tensor:
        return _times(_csr(self.graph.outgoing, self.outgoing_weights, self.targets), errors)

    def learn(self, errors: Tensor, rates: Tensor) -> Tensor:
        if not len(errors):
            return torch.zeros_like(self.weights)
        by_source = rates.T.contiguous()
        pattern = _csr(self.graph.incoming, torch.zeros_like(self.weights), self.sources)
        values: Tensor = torch.sparse.sampled_addmm(pattern, errors.T.contiguous(), by_source.T).values()
        return values

    def matrix(self) -> Tensor:
        return self._compressed().to_dense()

    def layout(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        return self.graph.incoming._asdict(), {"sources": self.sources}

    @cached_property
    def outgoing_weights(self) -> Tensor:
        """The weights in the order of their sources."""
        return self.weights.index_select(0, self.graph.order_by_source)

    def with_weights(self, weights: Tensor) -> Self:
        return type(self)(self.graph.on(weights.device), weights)

    def of_sources(self, values: Tensor) -> Tensor:
        return values.index_select(0, self.graph.on(values.device).incoming.others)

    def diagonal(self, values: Tensor) -> Tensor:
        return values[self.graph.onto_themselves]

    def set_diagonal(self, values: Tensor, diagonal: Tensor) -> None:
        values[self.graph.onto_themselves] = diagonal

    def _compressed(self) -> Tensor:
        return _csr(self.graph.incoming, self.weights, self.sources)


def _csr(rows: Rows, weights: Tensor, columns: int) -> Tensor:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
        return torch.sparse_csr_tensor(*rows, weights, (len(rows.starts) - 1, columns), check_invariants=False)


def _times(matrix: Tensor, rows: Tensor) -> Tensor:
    """`rows @ matrix.T`. A sparse product is fastest with a neuron's examples side by side."""
    flat = rows.reshape(-1, rows.shape[-1])
    return (matrix @ flat.T.contiguous()).T.reshape(*rows.shape[:-1], matrix.shape[0])
