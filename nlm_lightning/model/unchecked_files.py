"""Finding damage in a model's file that has no checksum: by impossible weights, or by its checkpoint."""

import json
from pathlib import Path

import torch
from torch import Tensor

from nlm_lightning.core.network import Network
from nlm_lightning.model.model import Model
from nlm_lightning.tensor_files import DamagedFile

# The biases and precisions are computed from a checkpoint's parameters, and another device rounds otherwise.
ROUNDING = 1e-4


def check_weights(net: Network, path: Path) -> None:
    """Raise `DamagedFile` if no training could have left these weights."""
    if not all(part.isfinite().all() for part in (net.weights, net.b, _precision(net))):
        raise DamagedFile(f"{path} is damaged: it has weights that are not finite.")


def is_same_model(one: Model, other: Model) -> bool:
    """Whether the two give the same samples, wherever their data is kept."""
    return (
        _is_same_network(one.network, other.network)
        and one.codec.is_same_as(other.codec)
        and _settings(one) == _settings(other)
    )


def _is_same_network(one: Network, other: Network) -> bool:
    return (
        _are_equal(one.weights, other.weights)
        and _are_equal(one.mask, other.mask)
        and _are_equal(one.signs, other.signs)
        and _are_close(one.b, other.b)
        and _are_close(_precision(one), _precision(other))
    )


def _are_equal(one: Tensor | None, other: Tensor | None) -> bool:
    if one is None or other is None:
        return one is other
    return torch.equal(one, other)


def _are_close(one: Tensor, other: Tensor) -> bool:
    return one.shape == other.shape and torch.allclose(one.double(), other.double(), ROUNDING, ROUNDING)


def _precision(net: Network) -> Tensor:
    return torch.ones_like(net.b) if net.precision is None else net.precision


def _settings(model: Model) -> str:
    _, settings = model.description.pack()
    return json.dumps(settings | {"data_settings": None}, default=str)
