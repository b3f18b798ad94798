"""The noise levels σ: those that training draws, those that a chain passes through, and the neurons that tell them."""

import math

import torch
from torch import Tensor

from nlm_lightning.codecs.centred_pixels import SPREAD, CentredPixelCodec

LOWEST = 0.05
# Training draws log σ from a normal distribution of this width.
LOG_SPREAD = 1.1
# Its centre is the level at which this share of the average wave is signal.
TYPICAL_SIGNAL = 0.09
# Noise averages out over more pixels, so the centre rises for pictures that are larger than this.
USUAL_SIDE = 32
LEVELS_TRIED = 128
LEVEL_NEURONS = 8


class Levels:
    """The `highest` level is the length of a typical picture, so that it hides even the strongest feature."""

    def __init__(self, codec: CentredPixelCodec) -> None:
        self.highest = SPREAD * math.sqrt(codec.size)
        power = codec.power.double()
        levels = self.falling(LEVELS_TRIED)
        centre = min(levels, key=lambda sigma: abs(float((power / (power + sigma**2)).mean()) - TYPICAL_SIGNAL))
        side = math.sqrt(codec.shape[0] * codec.shape[1])
        self.typical = centre * math.sqrt(max(1.0, side / USUAL_SIDE))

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
