"""Broadcast synapses: a few sources drive each channel of a map, alike at every place."""

from typing import Any

from torch import Tensor

from nlm_lightning.core.synapses.base import Synapses, added


class Broadcast(Synapses):
    """The weights are (channels, sources). Like a filter, each learns the sum of what its copies would."""

    kind = "broadcast"

    def __init__(self, places: int, weights: Tensor) -> None:
        self.places = places
        self.weights = weights
        self.channels, self.sources = weights.shape
        self.targets = places * self.channels

    def drive(self, rates: Tensor, bias: Tensor | None = None, out: Tensor | None = None) -> Tensor:
        return added((rates @ self.weights.T).tile(self.places), bias, out)

    def add_drive(self, rates: Tensor, field: Tensor) -> None:
        self._by_place(field).add_((rates @ self.weights.T).unsqueeze(-2))

    def feed_back(self, errors: Tensor, out: Tensor | None = None) -> Tensor:
        return self._by_place(errors).sum(-2) @ self.weights

    def learn(self, errors: Tensor, rates: Tensor) -> Tensor:
        return self._by_place(errors).sum(-2).T @ rates

    def matrix(self) -> Tensor:
        return self.weights.repeat(self.places, 1)

    def layout(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        return {}, {"places": self.places, "shape": [self.channels, self.sources]}

    def _by_place(self, values: Tensor) -> Tensor:
        return values.unflatten(-1, (self.places, self.channels))
