"""Which synapses a new network has, what signs they may take, and how strong they start."""

import math

import torch
from torch import Tensor

from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Family, Noise, Stream

GOLDEN = (5**0.5 - 1) / 2


def initial_network(visible: int, config: NetworkConfig, seed: int, image_shape: tuple[int, ...] = ()) -> Network:
    """Couplings of variance gain²/N. Hidden neurons need a stronger input, or they never leave their linear range.

    `image_shape` places the first neurons on a grid, for `network.radius`.
    """
    size = visible + config.hidden
    layer = torch.cat([torch.zeros(visible), 1 + torch.arange(config.hidden) * config.layers // max(1, config.hidden)])
    rise = layer[:, None] - layer
    mask = (rise.abs() == 1) | ((rise == 0) & ((layer == 0) | config.hidden_to_hidden))
    spread = torch.full((size, size), config.gain / size**0.5)
    for source in range(config.layers if config.hidden else 0):
        spread[(rise == 1) & (layer == source)] = config.hidden_gain / int((layer == source).sum()) ** 0.5
    if config.density < 1:
        mask &= torch.special.ndtr(_normals(size, seed, draw=1)) < config.density
        spread /= config.density**0.5
    if config.radius is not None:
        mask &= _within(config.radius, image_shape, visible, config.hidden)

    J, signs = _normals(size, seed, draw=0) * spread, None
    if config.inhibitory is not None:
        # Evenly spread, so that every layer and region has its share.
        signs = 1 - 2 * (torch.arange(size + 1, dtype=torch.float64) * config.inhibitory + 0.5).floor().diff().float()
        J = J.abs() * signs
    return Network(J, torch.zeros(size), mask=None if mask.all() else mask, signs=signs, hidden=config.hidden)


def _normals(size: int, seed: int, draw: int) -> Tensor:
    return Noise(seed, Family.PARAMETERS).draw(
        Stream.START, chain_numbers(range(size), torch.device("cpu")), size, draw
    )


def _within(radius: float, shape: tuple[int, ...], visible: int, hidden: int) -> Tensor:
    """Pixels sit on their grid, and hidden neurons are scattered evenly over it. Label neurons reach everyone."""
    pixel, other = torch.arange(math.prod(shape)) // math.prod(shape[2:]), torch.arange(hidden) + 0.5
    places = torch.full((visible + hidden, 2), torch.nan)
    places[: len(pixel)] = torch.stack([pixel // shape[1], pixel % shape[1]], 1)
    places[visible:] = torch.stack([other * GOLDEN % 1 * shape[0], other / max(1, hidden) * shape[1]], 1) - 0.5
    return ~(torch.cdist(places, places, compute_mode="donot_use_mm_for_euclid_dist") > radius)
