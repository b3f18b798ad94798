"""A U-shaped network: maps that shrink to a dense layer and grow again, with a shortcut across at each size."""

import math

from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.populations import InputPopulation, LogPrecision, Map, Population, Populations, data_population
from nlm_lightning.core.synapses.shared import Filtering
from nlm_lightning.core.wiring import BroadcastProjection, Projection, SharedProjection, Wiring
from nlm_lightning.families.denoising.inputs import VIEWS
from nlm_lightning.families.denoising.levels import LEVEL_NEURONS

SMALLEST_SIDE = 4
# As multiples of `network.channels`: the channels that each coarser map adds, and the neurons of the dense layer.
WIDENING = 0.5
DENSE = 12
# The filters that touch the pixels are wider than the others.
OUTER_SIDE = 5
INNER_SIDE = 3
SOURCES_AT_FULL_PACE = 150


def wire(config: NetworkConfig, shape: tuple[int, ...], classes: int) -> Wiring:
    """Each hidden layer hears only the inputs and the layers before it. The data's neurons hear the last one."""
    height, width = shape[:2]
    colours = math.prod(shape[2:])
    output = Map(data_population(math.prod(shape)), (height, width, colours))
    views = InputPopulation("views", VIEWS * output.population.size)
    context = InputPopulation("context", LEVEL_NEURONS + classes)
    picture = Map(views, (height, width, VIEWS * colours))

    u = _Builder(config, pixels=height * width)
    way_down = [u.shrink(picture, config.channels, OUTER_SIDE)]
    while max(way_down[-1].shape[:2]) > SMALLEST_SIDE:
        channels = math.ceil(config.channels * (1 + WIDENING * len(way_down)))
        way_down.append(u.shrink(way_down[-1], channels, INNER_SIDE))

    layer = u.gather(u.deepen(way_down[-1]), DENSE * config.channels)
    for across in reversed(way_down):
        grown = u.add_layer(across.shape)
        if across is way_down[-1]:
            u.connect_all(layer, grown, gain=1.0)
        else:
            u.connect_up(layer, grown, INNER_SIDE, gain=1.0)
        u.connect(across, grown, side=1, gain=1.0)
        layer = u.deepen(grown)

    # These start at 0, so an untrained network leaves the linear guess as it is.
    u.connect_up(layer, output, OUTER_SIDE, gain=0.0)
    u.connect(picture, output, INNER_SIDE, gain=0.0)
    maps = [output, *u.layers]
    from_context = [BroadcastProjection(context, one.population, 0.0, one.shape[2]) for one in maps]
    return Wiring(Populations(one.population for one in maps), [*u.projections, *from_context], [views, context])


class _Builder:
    """Collects the hidden layers and the projections. Couplings start with variance gain² / their number."""

    def __init__(self, config: NetworkConfig, pixels: int) -> None:
        self.gain = config.hidden_gain
        self.precision = config.hidden_precision
        self.pixels = pixels
        self.layers: list[Map] = []
        self.projections: list[Projection] = []

    def add_layer(self, shape: tuple[int, int, int]) -> Map:
        """A neuron that answers for more pixels is pulled by more errors, so it gets a higher precision."""
        pixels_per_place = self.pixels / (shape[0] * shape[1])
        precision = LogPrecision.fixed(self.precision * pixels_per_place)
        layer = Map(Population(f"hidden {len(self.layers) + 1}", math.prod(shape), precision), shape)
        self.layers.append(layer)
        return layer

    def shrink(self, source: Map, channels: int, side: int) -> Map:
        layer = self.add_layer(Filtering(source.shape, channels, side, stride=2).coarse)
        self.connect(source, layer, side, self.gain, stride=2)
        return layer

    def deepen(self, source: Map) -> Map:
        layer = self.add_layer(source.shape)
        self.connect(source, layer, INNER_SIDE, self.gain)
        return layer

    def gather(self, source: Map, neurons: int) -> Map:
        layer = self.add_layer((1, 1, neurons))
        self.connect_all(source, layer, self.gain)
        return layer

    def connect(self, source: Map, target: Map, side: int, gain: float, stride: int = 1) -> None:
        filtering = Filtering(source.shape, target.shape[2], side, stride)
        self._share(source, target, filtering, gain, heard=side**2 * source.shape[2])

    def connect_up(self, source: Map, target: Map, side: int, gain: float) -> None:
        """Onto a map of twice the side. Each target hears a quarter of the filter."""
        filtering = Filtering(target.shape, source.shape[2], side, stride=2, transposed=True)
        self._share(source, target, filtering, gain, heard=side**2 * source.shape[2] / 4)

    def connect_all(self, source: Map, target: Map, gain: float) -> None:
        heard = source.population.size
        spread = gain / math.sqrt(heard)
        self.projections.append(Projection(source.population, target.population, spread, pace=_pace(heard)))

    def _share(self, source: Map, target: Map, filtering: Filtering, gain: float, heard: float) -> None:
        spread = gain / math.sqrt(heard)
        projection = SharedProjection(source.population, target.population, spread, filtering, pace=_pace(heard))
        self.projections.append(projection)


def _pace(heard: float) -> float:
    """Rates are mostly positive, so a neuron's synapses tend to change alike. At full pace, deep layers fall silent."""
    return min(1.0, SOURCES_AT_FULL_PACE / heard)
