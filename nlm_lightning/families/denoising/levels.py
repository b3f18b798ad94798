"""The noise levels σ: those that training draws, those that a chain passes through, and the neurons that tell them."""

import math

import torch
from torch import Tensor

from nlm_lightning.codecs.centred_pixels import SPREAD

LOWEST = 0.05
# Training draws log σ from a normal distribution of this width.
LOG_SPREAD = 1.3
# Pictures of this side are trained around σ = 1. Noise averages out over more pixels, so larger ones need more.
USUAL_SIDE = 32
LEVEL_NEURONS = 8


class Levels:
    """The `highest` level is the length of a typical picture, so that it hides even the strongest feature."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.highest = SPREAD * math.sqrt(math.prod(shape))
        self.typical = math.sqrt(math.sqrt(shape[0] * shape[1]) / USUAL_SIDE)

    def drawn(self, normals: Tensor) -> Tensor:
        """The levels to train at, from standard normal numbers."""
        return (self.typical * torch.exp(LOG_SPREAD * normals)).clamp(LOWEST, self.highest)

    def falling(self, count: int) -> list[float]:
        """Levels in equal ratios, from the highest to the lowest."""
        return [self.highest * (LOWEST / self.highest) ** (step / max(1, count - 1)) for step in range(count)]

    def rates(self, sigma: Tensor) -> Tensor:
        """Each level neuron prefers one σ. The two around each row's σ share a rate of 1 between them."""
        position = (LEVEL_NEURONS - 1) * torch.log(sigma / LOWEST) / math.log(self.highest / LOWEST)
        preferred = torch.arange(LEVEL_NEURONS, device=sigma.device)
        return (1 - (position - preferred).abs()).clamp(min=0)
