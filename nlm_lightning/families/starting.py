"""Where the biases start."""

from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.activations import Activation
from nlm_lightning.data.currents import Currents, in_blocks


class Start(NamedTuple):
    """Without `b`, the biases start at 0. With `mean_rates` μ, the field is J(φ − μ) + b."""

    b: Tensor | None = None
    mean_rates: Tensor | None = None


def centred_start(currents: Currents, hidden: int, activation: Activation) -> Start:
    """Each visible neuron starts at its mean current, over the examples that give it one."""
    total, total_rate, known = torch.zeros(3, currents.shape[1], dtype=torch.float64)
    for part in in_blocks(currents):
        total += part.double().nansum(0)
        total_rate += activation.rate(part).masked_fill(part.isnan(), 0.0).double().sum(0)
        known += (~part.isnan()).sum(0)
    known.clamp_(min=1)
    b = torch.nn.functional.pad((total / known).float(), (0, hidden))
    mean_rates = torch.nn.functional.pad((total_rate / known).float(), (0, hidden), value=activation.typical_rate)
    return Start(b, mean_rates)
