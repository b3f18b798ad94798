"""A recurrent network's view of given examples: each label is clamped in turn, and the energies are compared."""

import torch
from torch import Tensor

from nlm_lightning.codecs.labels import label_currents
from nlm_lightning.families.recurrent.settling import Settler
from nlm_lightning.families.sampler import Assessment, Sampler

# A table's cell may be any number of standard deviations out, and its square must fit in float32.
LARGEST_CURRENT = 1e9


def encode(sampler: Sampler, values: Tensor) -> Tensor:
    """Return a whole state for each example, with the label that gives the lowest energy."""
    states, _ = _settle_with_each_label(sampler, _currents(sampler, values))
    return states


def assess(sampler: Sampler, values: Tensor) -> Assessment:
    """The lowest energy with a label stands in for minus the log-probability of the example with that label."""
    currents = _currents(sampler, values)
    _, energies = _settle_with_each_label(sampler, currents)
    log_weights = -energies / (sampler.dynamics.temperature or 1.0)
    # An empty cell settles where it costs nothing, while a typical value has half a nat of energy.
    for_gaps = currents.isnan().sum(1) / 2
    novelty = for_gaps + sampler.codec.misfit(values, currents) - log_weights.logsumexp(1)
    return Assessment(novelty, None if sampler.why_no_classes() else log_weights.softmax(1))


def _currents(sampler: Sampler, values: Tensor) -> Tensor:
    return sampler.codec.encode_all(values).clamp(-LARGEST_CURRENT, LARGEST_CURRENT)


def _settle_with_each_label(sampler: Sampler, currents: Tensor) -> tuple[Tensor, Tensor]:
    """Return each example's state of lowest energy, and its energy with each label. Without labels there is one."""
    settler = Settler(sampler.network)
    classes = len(sampler.classes)
    labels = label_currents(torch.arange(classes), classes) if classes else torch.empty(1, 0)
    best = torch.empty(len(currents), sampler.network.size, dtype=sampler.network.b.dtype)
    energies = torch.full((len(currents), len(labels)), torch.inf, dtype=torch.float64)
    for index, label in enumerate(labels):
        states, energy = settler.settle(torch.cat([currents, label.expand(len(currents), -1)], 1))
        energies[:, index] = energy.cpu()
        is_best = energies.argmin(1) == index
        best[is_best] = states.cpu()[is_best]
    return best, energies
