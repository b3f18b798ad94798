"""The populations and projections of a recurrent network."""

import itertools
import math
from collections.abc import Sequence

from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.populations import (
    InputPopulation,
    LogPrecision,
    Population,
    Populations,
    data_population,
    label_population,
)
from nlm_lightning.core.wiring import FULL_PACE_VARIANCE, Projection, Wiring


def wire(config: NetworkConfig, data_size: int, classes: int = 0, inputs: Sequence[InputPopulation] = ()) -> Wiring:
    """The wiring that the settings describe. The populations in brackets also drive themselves and each other.

    usually:                    [data, labels] ⇄ hidden 1 ⇄ hidden 2 …
    with a bottleneck:   data ← [bottleneck, labels] ⇄ hidden 1 ⇄ hidden 2 …
    with inputs:         inputs → hidden → [data], and inputs → [data]

    With inputs, each bin's chain is short. Hidden neurons that heard the data, or grew noisy, would make it mix slowly.
    """
    free = LogPrecision(0.0, -config.log_precision_limit, config.log_precision_limit)
    floored = free
    if config.least_precision is not None:
        floored = free._replace(start=math.log(config.least_precision), lowest=math.log(config.least_precision))
    fixed = LogPrecision.fixed(config.output_precision)

    data = data_population(data_size, fixed if config.bottleneck else floored)
    labels = label_population(classes, free)
    bottleneck = Population("bottleneck", config.bottleneck, floored)
    of_hidden = (
        LogPrecision.fixed(config.hidden_precision)
        if inputs
        else free._replace(start=math.log(config.hidden_precision))
    )
    layers = [
        Population(f"hidden {number}", size, of_hidden)
        for number, size in enumerate(_even_parts(config.hidden - config.bottleneck, config.layers), 1)
    ]

    base = [bottleneck if config.bottleneck else data, labels]
    levels = [base] + [[layer] for layer in layers]
    spread = _spread(config.gain, [*base, *layers])
    projections = _project(base, base, spread)
    for below, above in itertools.pairwise(levels):
        # Hidden neurons need a stronger input, or they never leave their linear range.
        projections += _project(below, above, _spread(config.hidden_gain, below))
        projections += _project(above, below, spread)
        if config.hidden_to_hidden:
            projections += _project(above, above, spread)
    if config.bottleneck:
        projections += _project([bottleneck], [data], _spread(config.gain, [bottleneck]))
    if inputs:
        heard_by = [data] if config.within_bin else []
        projections = [one for one in projections if one.source != data or one.target in heard_by]
    wiring = Wiring(Populations((data, labels, bottleneck, *layers)), projections)
    return wiring.with_inputs(inputs, hidden_spread=config.hidden_gain / FULL_PACE_VARIANCE**0.5)


def _project(sources: list[Population], targets: list[Population], spread: float) -> list[Projection]:
    return [Projection(source, target, spread) for source in sources for target in targets]


def _spread(gain: float, among: list[Population]) -> float:
    """For couplings of variance gain² / N."""
    return float(gain / Populations(among).size ** 0.5)


def _even_parts(total: int, parts: int) -> list[int]:
    ends = [math.ceil(total * part / parts) for part in range(parts + 1)]
    return [end - start for start, end in itertools.pairwise(ends) if end > start]
