"""A recurrent network with shared synapses: picture ⇄ hidden maps ⇄ hidden maps …, as in a convolutional network."""

import itertools
import math

from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.populations import Map
from nlm_lightning.core.synapses.shared import Filtering
from nlm_lightning.core.wiring import Projection, SharedProjection, Wiring
from nlm_lightning.errors import UserError
from nlm_lightning.families.recurrent.wiring import wire

# A random filter raises some whole pattern far more than a random matrix does, so it starts weaker.
GAIN_SHARE = 0.25


def wire_shared(config: NetworkConfig, image_shape: tuple[int, ...], classes: int) -> Wiring:
    """The populations are the usual ones. Labels are dense, and are wired to the last layer alone."""
    height, width = image_shape[:2]
    populations = wire(config, math.prod(image_shape), classes).populations
    data, labels, _, *layers = populations
    maps = [Map(data, (height, width, math.prod(image_shape[2:])))]
    for layer in layers:
        height = math.ceil(height / config.stride)
        width = math.ceil(width / config.stride)
        if layer.size % (height * width):
            raise UserError(
                f"With shared synapses, {layer.name} has {height} × {width} places and a whole number of channels. "
                f"Set network.hidden to a multiple of {_unit(config, image_shape):,}."
            )
        maps.append(Map(layer, (height, width, layer.size // (height * width))))

    projections = [_within(maps[0], config)]
    for below, above in itertools.pairwise(maps):
        projections += _between(below, above, config)
        if config.hidden_to_hidden:
            projections.append(_within(above, config))
    top = maps[-1].population
    projections.append(Projection(labels, top, GAIN_SHARE * config.gain / max(1, classes) ** 0.5))
    projections.append(Projection(top, labels, config.gain / top.size**0.5))
    return Wiring(populations, projections)


def _unit(config: NetworkConfig, image_shape: tuple[int, ...]) -> int:
    """The fewest hidden neurons that make equal layers of whole channels."""
    strides = [config.stride**depth for depth in range(1, config.layers + 1)]
    places = [math.ceil(image_shape[0] / stride) * math.ceil(image_shape[1] / stride) for stride in strides]
    return config.layers * math.lcm(*places)


def _filtering(fine: Map, coarse: Map, config: NetworkConfig) -> Filtering:
    assert config.radius is not None
    return Filtering(fine.shape, coarse.shape[2], side=2 * int(config.radius) + 1, radius=config.radius)


def _within(one: Map, config: NetworkConfig) -> Projection:
    filtering = _filtering(one, one, config)._replace(onto_itself=False)
    return SharedProjection(one.population, one.population, _spread(GAIN_SHARE * config.gain, filtering), filtering)


def _between(below: Map, above: Map, config: NetworkConfig) -> list[Projection]:
    up = _filtering(below, above, config)._replace(stride=config.stride)
    down = up._replace(transposed=True)
    return [
        SharedProjection(below.population, above.population, _spread(config.hidden_gain, up), up),
        SharedProjection(above.population, below.population, _spread(GAIN_SHARE * config.gain, down), down),
    ]


def _spread(gain: float, filtering: Filtering) -> float:
    """For couplings of variance gain² over the number of synapses onto a neuron."""
    target_channels = filtering.fine[2] * filtering.stride**2 if filtering.transposed else filtering.coarse_channels
    return float(gain / (int(filtering.taps().sum()) / target_channels) ** 0.5)
