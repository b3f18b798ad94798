"""Which synapses exist, as a file holds it."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.core.synapses.base import Synapses
from nlm_lightning.core.synapses.blocks import Block, Blocks
from nlm_lightning.core.synapses.broadcast import Broadcast
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.core.synapses.shared import Filtering, Shared
from nlm_lightning.core.synapses.sparse import Graph, Rows, Sparse


def from_layout(kind: str, tensors: Mapping[str, Tensor], settings: Mapping[str, Any]) -> Synapses:
    """Return the synapses that `Synapses.layout` described, with weights of 0."""
    if kind == Dense.kind:
        return Dense(torch.zeros(settings["shape"]), _on_cpu(tensors).get("mask"), settings["has_diagonal"])
    if kind == Sparse.kind:
        graph = Graph(Rows(**_on_cpu(tensors)), settings["sources"])
        graph.check()
        return Sparse(graph, torch.zeros(len(graph.incoming.others)))
    if kind == Shared.kind:
        filtering = Filtering(**{**settings, "fine": tuple(settings["fine"])})
        return Shared(filtering, torch.zeros(filtering.shape))
    if kind == Broadcast.kind:
        return Broadcast(settings["places"], torch.zeros(settings["shape"]))
    if kind != Blocks.kind:
        raise ValueError(f"it has synapses of the unknown kind {kind}")
    blocks = []
    for number, block in enumerate(settings["blocks"]):
        synapses = from_layout(block["kind"], under(f"{number}.", tensors), block["layout"])
        blocks.append(Block(synapses, *block["at"]))
    return Blocks(blocks, *settings["shape"])


def under(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Return the tensors whose names start with `prefix`, by the rest of their names."""
    return {name.removeprefix(prefix): part for name, part in tensors.items() if name.startswith(prefix)}


def _on_cpu(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name: part.cpu() for name, part in tensors.items()}
