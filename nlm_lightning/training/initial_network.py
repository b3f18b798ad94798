"""The network before its first update: its wiring, thinned and signed as the settings ask, with random couplings."""

import math

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.shades import ShadeCodec
from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner, Stream
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.data.datamodules import CurrentsDataModule, LatentDataModule
from nlm_lightning.errors import UserError
from nlm_lightning.progress import log
from nlm_lightning.training.ordered.wiring import wire_in_order
from nlm_lightning.training.wiring import Wiring, wire

# Powers of the plastic number: any run of such strides covers a square evenly, and so every layer does.
STRIDES = (0.7548776662, 0.5698402910)
HIDDEN_BIAS_SPREAD = 0.5
GREY = 0.01
NO_LATENTS = "An ordered network draws pixels itself, with no autoencoder. Use --config pure or binary."


def initial_network(wiring: Wiring, config: NetworkConfig, seed: int, image_shape: tuple[int, ...] = ()) -> Network:
    """`image_shape` places the data's neurons on a grid, for `network.radius`."""
    (mask, spread), size, hidden = wiring.synapses(), wiring.populations.size, wiring.populations.hidden
    if config.density < 1:
        mask &= torch.special.ndtr(_normals(size, seed, draw=1)) < config.density
        spread /= config.density**0.5
    if config.radius is not None:
        mask &= _within(config.radius, image_shape, size - hidden, hidden)

    J, signs = _normals(size, seed, draw=0) * spread, None
    if config.inhibitory is not None:
        # Evenly spread, so that every layer and region has its share.
        signs = 1 - 2 * (torch.arange(size + 1, dtype=torch.float64) * config.inhibitory + 0.5).floor().diff().float()
        J = J.abs() * signs
    if config.self_couplings:  # Every neuron has one, however sparse the rest, and it starts at 0.
        mask.fill_diagonal_(True)
        J.fill_diagonal_(0.0)
    wired = None if mask.all() else mask
    return Network(J, torch.zeros(size), mask=wired, signs=signs, hidden=hidden, self_couplings=config.self_couplings)


def initial_biases(readouts: Readouts, hidden: int, seed: int) -> Tensor:
    """Of an ordered network, which starts as independent columns."""
    scattered = Noise(seed, Owner.PARAMETERS).draw(Stream.START, torch.zeros(1, dtype=torch.int32), hidden + 1, 2)[0]
    return torch.cat([readouts.resting_field().float(), HIDDEN_BIAS_SPREAD * scattered[:hidden]])


def codec_for(config: NetworkConfig, data: CurrentsDataModule) -> Codec:
    """The data's own, but for the pictures of an ordered network, whose readouts depend on its settings."""
    train = data.split.train
    if not config.ordered or train.columns:
        return data.codec
    if isinstance(data, LatentDataModule):
        raise UserError(NO_LATENTS)
    if data.classes:
        raise UserError("An ordered network draws pictures without labels. Give the DataModule labels=False.")
    if config.levels == 2 and ((train.values > GREY) & (train.values < 1 - GREY)).any():
        log.warning("These pictures have greys. With network.levels=2, each pixel is rounded to black or white.")
    return ShadeCodec.fitted(train.values, config.levels, config.outline)


def wiring_for(config: NetworkConfig, codec: Codec, classes: int) -> Wiring:
    if config.ordered != bool(codec.readouts):
        raise UserError(
            "These weights are not ordered."
            if config.ordered
            else "These weights are ordered. Set network.ordered=true."
        )
    return wire_in_order(config, codec.readouts) if codec.readouts else wire(config, codec.size, classes)


def check_grid(config: NetworkConfig, has_pixel_neurons: bool) -> None:
    if config.radius is not None and config.ordered:
        raise UserError("network.radius is for a recurrent network on pixels, such as --config local.")
    if config.radius is not None and not has_pixel_neurons:
        raise UserError("network.radius needs a neuron for each pixel. Give images, and autoencoder.latents=0.")


def _normals(size: int, seed: int, draw: int) -> Tensor:
    return Noise(seed, Owner.PARAMETERS).draw(Stream.START, chain_numbers(range(size), torch.device("cpu")), size, draw)


def _within(radius: float, shape: tuple[int, ...], visible: int, hidden: int) -> Tensor:
    """Pixels sit on their grid, and hidden neurons are scattered evenly over it. Label neurons reach everyone."""
    pixel, other = torch.arange(math.prod(shape)) // math.prod(shape[2:]), torch.arange(hidden) + 0.5
    places = torch.full((visible + hidden, 2), torch.nan)
    places[: len(pixel)] = torch.stack([pixel // shape[1], pixel % shape[1]], 1)
    places[visible:] = other[:, None] * torch.tensor(STRIDES) % 1 * torch.tensor(shape[:2]) - 0.5
    return ~(torch.cdist(places, places, compute_mode="donot_use_mm_for_euclid_dist") > radius)
