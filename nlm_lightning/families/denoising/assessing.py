"""How well a denoising network explains given pictures: by how much it misses them, over all the levels of noise."""

import math

import torch
from torch import Tensor

from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.families.denoising.annealing import Denoiser

LEVELS = 16


def surprise(denoiser: Denoiser, clean: Tensor, labels: Tensor, counted: Tensor | None = None) -> Tensor:
    """An estimate of minus the log-probability of each picture, in nats and up to a constant.

    It is the integral of |clean − estimate|²/σ² over log σ. All pictures get the same noise, so that they compare well.
    With `counted`, only those pixels count.
    """
    levels = denoiser.levels.falling(LEVELS)
    one_chain = torch.zeros(1, dtype=torch.int32, device=clean.device)
    total = clean.new_zeros(len(clean))
    for step, sigma in enumerate(levels):
        noisy = clean + sigma * denoiser.normals(Noise(0), Stream.CUE, one_chain, step)
        squares = (denoiser.estimate(noisy, sigma, labels) - clean).square()
        total += (squares if counted is None else squares * counted).sum(1) / sigma**2
    return total * math.log(levels[0] / levels[1])
