"""The ordered wiring: readouts ⇉ readouts, and readouts ⇉ hidden ⇉ readouts, where ⇉ runs only up the ranks."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.populations import InputPopulation, LogPrecision, Population, Populations, data_population
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.core.wiring import FULL_PACE_VARIANCE, Projection, Wiring

INPUT_SPREAD = 0.3
LEADING_SHARE = 0.5
HIDDEN_VARIANCE = FULL_PACE_VARIANCE / 16


@dataclass(frozen=True)
class OrderedProjection(Projection):
    """A neuron of `source` drives those of `target` that have a higher rank. `variances` are of the source's rates."""

    source_ranks: Tensor
    target_ranks: Tensor
    variances: Tensor

    def synapses(self) -> Tensor:
        return self.target_ranks[:, None] > self.source_ranks

    def paces(self) -> Tensor:
        heard = self.synapses().float() @ self.variances
        return (FULL_PACE_VARIANCE / heard.clamp(min=FULL_PACE_VARIANCE)).sqrt()[:, None]


def wire_in_order(config: NetworkConfig, groups: Readouts, inputs: Sequence[InputPopulation] = ()) -> Wiring:
    """Group g has the rank g, and each hidden neuron has a rank between those of two groups.

    With `inputs`, some hidden neurons hear those alone, and so come before the first group.
    """
    readouts = data_population(groups.size)
    hidden = Population("hidden", config.hidden, LogPrecision.fixed(config.hidden_precision))
    couples_readouts = config.within_bin or not inputs
    leading = 0
    if inputs:
        leading = round(hidden.size * LEADING_SHARE) if couples_readouts else hidden.size
    awake = leading + torch.tensor(groups.hidden_before(hidden.size - leading))
    ranks = {
        readouts: torch.arange(len(groups)).repeat_interleave(torch.tensor(groups.starts).diff()).float(),
        hidden: torch.bucketize(torch.arange(hidden.size), awake, right=True) - 0.5,
    }
    variances = {readouts: groups.rate_variances().float(), hidden: torch.full((hidden.size,), HIDDEN_VARIANCE)}

    def project(source: Population, target: Population, spread: float = 0.0) -> Projection:
        return OrderedProjection(source, target, spread, ranks[source], ranks[target], variances[source])

    spread = INPUT_SPREAD * config.hidden_gain
    projections = [project(hidden, readouts)]
    if couples_readouts:
        projections += [project(readouts, readouts), project(readouts, hidden, spread)]
    return Wiring(Populations((readouts, hidden)), projections).with_inputs(inputs, spread)
