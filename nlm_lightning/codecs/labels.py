"""Label neurons: one for each class, high for an example's own class and low for the others."""

import torch
from torch import Tensor

LEVEL = 1.5
# Without some spread a label neuron's precision would grow without limit.
JITTER = 0.3


def label_currents(labels: Tensor, classes: int) -> Tensor:
    """Return a row of currents for each label: +LEVEL for its own class, and −LEVEL for the others."""
    return LEVEL * (2.0 * torch.nn.functional.one_hot(labels, classes) - 1).float()


def jittered_label_currents(labels: Tensor, classes: int, seed: int) -> Tensor:
    """Return `label_currents` plus Gaussian noise, for training."""
    jitter = torch.randn(len(labels), classes, generator=torch.Generator().manual_seed(seed))
    return label_currents(labels, classes) + JITTER * jitter
