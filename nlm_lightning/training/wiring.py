"""Which synapses a new network has, what signs and precisions it may take, and where they start."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Family, Noise, Stream
from nlm_lightning.errors import UserError

# Powers of the plastic number: any run of such strides covers a square evenly, and so every layer does.
STRIDES = (0.7548776662, 0.5698402910)


def initial_network(
    visible: int, config: NetworkConfig, seed: int, image_shape: tuple[int, ...] = (), labels: int = 0
) -> Network:
    """Couplings of variance gain²/N. Hidden neurons need a stronger input, or they never leave their linear range.

    The last `labels` visible neurons are label neurons. `image_shape` places the first on a grid, for `network.radius`.
    """
    size, layer = visible + config.hidden, _layers(visible, labels, config)
    rise = layer[:, None] - layer
    mask = (rise.abs() == 1) | ((rise == 0) & ((layer == 0) | config.hidden_to_hidden))
    spread = torch.full((size, size), config.gain / int((layer >= 0).sum()) ** 0.5)
    for source in range(config.layers if config.hidden else 0):
        spread[(rise == 1) & (layer == source)] = config.hidden_gain / int((layer == source).sum()) ** 0.5
    if config.bottleneck:
        mask[:, layer < 0] = False  # The data drives nothing,
        mask[layer < 0, :visible] = False  # and labels reach it only through the bottleneck.
        spread[layer < 0] = config.gain / config.bottleneck**0.5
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


def check_grid(config: NetworkConfig, has_pixel_neurons: bool) -> None:
    if config.radius is not None and not has_pixel_neurons:
        raise UserError("network.radius needs a neuron for each pixel. Give images, and autoencoder.latents=0.")


def _layers(visible: int, labels: int, config: NetworkConfig) -> Tensor:
    """Each neuron's layer. A bottleneck takes the data's place in layer 0, and the data moves down to −1."""
    above = config.hidden - config.bottleneck
    layer = torch.zeros(visible + config.hidden)
    layer[: visible - labels] = -1 if config.bottleneck else 0
    layer[visible + config.bottleneck :] = 1 + torch.arange(above) * config.layers // max(1, above)
    return layer


class LogPrecisions(NamedTuple):
    """Where each neuron's log w starts, and the lowest and highest that it may learn."""

    start: Tensor
    lowest: Tensor
    highest: Tensor


def log_precisions(visible: int, config: NetworkConfig, labels: int = 0) -> LogPrecisions:
    layer, limit = _layers(visible, labels, config), config.log_precision_limit
    start, lowest, highest = (torch.full_like(layer, value) for value in (0.0, -limit, limit))
    start[layer > 0] = math.log(config.hidden_precision)
    if config.least_precision is not None:
        floored = layer == 0
        floored[visible - labels : visible] = False
        start[floored] = lowest[floored] = math.log(config.least_precision)
    start[layer < 0] = lowest[layer < 0] = highest[layer < 0] = math.log(config.output_precision)
    return LogPrecisions(start, lowest, highest)


def _normals(size: int, seed: int, draw: int) -> Tensor:
    return Noise(seed, Family.PARAMETERS).draw(
        Stream.START, chain_numbers(range(size), torch.device("cpu")), size, draw
    )


def _within(radius: float, shape: tuple[int, ...], visible: int, hidden: int) -> Tensor:
    """Pixels sit on their grid, and hidden neurons are scattered evenly over it. Label neurons reach everyone."""
    pixel, other = torch.arange(math.prod(shape)) // math.prod(shape[2:]), torch.arange(hidden) + 0.5
    places = torch.full((visible + hidden, 2), torch.nan)
    places[: len(pixel)] = torch.stack([pixel // shape[1], pixel % shape[1]], 1)
    places[visible:] = other[:, None] * torch.tensor(STRIDES) % 1 * torch.tensor(shape[:2]) - 0.5
    return ~(torch.cdist(places, places, compute_mode="donot_use_mm_for_euclid_dist") > radius)
