"""Taking noise of an unknown level out of given pictures."""

import torch
from torch import Tensor

from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.families.denoising.annealing import Denoiser

USUAL_ROUNDS = 6
LEVELS_TRIED = 48
LEAST_CHANCE = 1e-6


def cleaned(denoiser: Denoiser, noisy: Tensor, labels: Tensor, rounds: int) -> Tensor:
    """A file cuts noise off at black and at white. Each round guesses what was cut off, and estimates again."""
    one_chain = torch.zeros(1, dtype=torch.int32, device=noisy.device)
    uniforms = torch.special.ndtr(denoiser.normals(Noise(0), Stream.CUE, one_chain))
    is_black, is_white = denoiser.questioner.saturated(noisy)
    whole = noisy
    estimate = noisy
    for _ in range(rounds):
        sigma = likeliest_level(denoiser, whole)
        estimate = denoiser.estimate(whole, sigma, labels)
        below = estimate + sigma * _normals_below((denoiser.black - estimate) / sigma, uniforms)
        above = estimate - sigma * _normals_below((estimate - denoiser.white) / sigma, uniforms)
        whole = torch.where(is_black, below, torch.where(is_white, above, noisy))
    return estimate


def likeliest_level(denoiser: Denoiser, noisy: Tensor) -> Tensor:
    """The σ of each picture, by maximum likelihood, as if the clean pictures were Gaussian."""
    questioner = denoiser.questioner
    levels = torch.tensor(denoiser.levels.falling(LEVELS_TRIED)).to(noisy)[:, None]
    variances = questioner.power + levels.square()
    misfits = questioner.waves.amplitudes(noisy).square() @ variances.reciprocal().T + variances.log().sum(1)
    return levels[misfits.argmin(1)]


def _normals_below(bounds: Tensor, uniforms: Tensor) -> Tensor:
    """Standard normal numbers, given that each is below its bound."""
    chances = (uniforms * torch.special.ndtr(bounds)).clamp(min=LEAST_CHANCE)
    return torch.minimum(torch.special.ndtri(chances), bounds)
