"""The weights before the first update: the wiring, thinned and signed as the settings ask, with random couplings."""

import math
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.config.schema import Config, NetworkConfig
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner, Stream
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.core.wiring import Wiring
from nlm_lightning.families.family import Family, TrainingData
from nlm_lightning.training.initial_synapses import shared_synapses, sparse_synapses

# Powers of the plastic number: any run of such strides covers a square evenly, and so every layer does.
STRIDES = (0.7548776662, 0.5698402910)


def initial_weights(
    family: Family, config: Config, codec: Codec, data: TrainingData, dtype: torch.dtype
) -> dict[str, Any]:
    """A machine's parameters and buffers, by name."""
    wiring = family.wiring(config.network, codec, len(data.classes))
    net = initial_network(wiring, config.network, config.seed, codec.shape).to(dtype=dtype)
    b, mean_rates = family.start(config, codec, data, net.hidden)
    if mean_rates is not None:  # A codec centres its inputs itself.
        mean_rates = torch.nn.functional.pad(mean_rates, (0, net.inputs))
    return {
        "J": net.J if isinstance(net.synapses, Dense) else net.synapses,
        "b": net.b if b is None else b.to(dtype),
        "log_precision": wiring.populations.log_precisions()[0].to(dtype),
        "mask": net.mask,
        "signs": net.signs,
        "mean_rates": None if mean_rates is None else mean_rates.to(dtype),
    }


def initial_network(wiring: Wiring, config: NetworkConfig, seed: int, image_shape: tuple[int, ...] = ()) -> Network:
    """`image_shape` places the data's neurons on a grid, for `network.radius`."""
    size = wiring.populations.size
    hidden = wiring.populations.hidden
    if wiring.is_shared:
        return Network(shared_synapses(wiring, seed), torch.zeros(size), hidden=hidden)
    if wiring.is_sparse:
        signs = None if config.inhibitory is None else _signs(size, config.inhibitory)
        places = None if config.radius is None else _places(image_shape, size - hidden, hidden)
        synapses = sparse_synapses(wiring, config, seed, places, signs)
        return Network(synapses, torch.zeros(size), signs=signs, hidden=hidden, self_couplings=config.self_couplings)
    return _dense_network(wiring, config, seed, image_shape)


def _dense_network(wiring: Wiring, config: NetworkConfig, seed: int, image_shape: tuple[int, ...]) -> Network:
    size = wiring.populations.size
    hidden = wiring.populations.hidden
    mask, spread = wiring.synapses()
    inputs = mask.shape[1] - size
    if config.density < 1:
        mask &= torch.special.ndtr(_normals(mask.shape, seed, draw=1)) < config.density
        spread /= config.density**0.5
    if config.radius is not None:
        places = _places(image_shape, size - hidden, hidden)
        mask &= ~(torch.cdist(places, places, compute_mode="donot_use_mm_for_euclid_dist") > config.radius)

    J = _normals(mask.shape, seed, draw=0) * spread
    signs = None
    if config.inhibitory is not None:
        signs = torch.nn.functional.pad(_signs(size, config.inhibitory), (0, inputs))  # Inputs may have either sign.
        J[:, :size] = J[:, :size].abs() * signs[:size]
    if config.self_couplings:  # Every neuron has one, however sparse the rest, and it starts at 0.
        mask.fill_diagonal_(True)
        J.fill_diagonal_(0.0)
    wired = None if mask.all() else mask
    return Network(
        J,
        torch.zeros(size),
        mask=wired,
        signs=signs,
        hidden=hidden,
        self_couplings=config.self_couplings,
        inputs=inputs,
    )


def _normals(shape: torch.Size, seed: int, draw: int) -> Tensor:
    targets = chain_numbers(range(shape[0]), torch.device("cpu"))
    return Noise(seed, Owner.PARAMETERS).draw(Stream.START, targets, shape[1], draw)


def _signs(size: int, inhibitory_share: float) -> Tensor:
    """The inhibitory neurons are evenly spread, so that every layer and region has its share."""
    inhibitory_so_far = (torch.arange(size + 1, dtype=torch.float64) * inhibitory_share + 0.5).floor()
    return 1 - 2 * inhibitory_so_far.diff().float()


def _places(shape: tuple[int, ...], visible: int, hidden: int) -> Tensor:
    """Pixels sit on their grid, and hidden neurons are scattered evenly over it. Label neurons are nowhere, or NaN."""
    pixels = torch.arange(math.prod(shape)) // math.prod(shape[2:])
    places = torch.full((visible + hidden, 2), torch.nan)
    places[: len(pixels)] = torch.stack([pixels // shape[1], pixels % shape[1]], 1)
    scattered = (torch.arange(hidden) + 0.5)[:, None] * torch.tensor(STRIDES) % 1
    places[visible:] = scattered * torch.tensor(shape[:2]) - 0.5
    return places
