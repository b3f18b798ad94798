"""Partition functions by annealed importance sampling (Neal, 2001).

The couplings grow from 0, where the law is a known Gaussian, to J. Each level has one exact transition.
"""

import math
import warnings
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.hamiltonian import hamiltonian_step
from nlm_lightning.core.network import Network
from nlm_lightning.core.sampling import Tick

LEAPFROG_STEPS = 12
AIMED_ACCEPTANCE = 0.8
LEAST_EFFECTIVE_SHARE = 0.1
WANTED_STDERR = 0.03
LEVELS = (500, 2000, 8000)


class LogPartition(NamedTuple):
    """An estimate of log Z. With few `effective_samples` it tends to be too low, and `stderr` too small."""

    value: float
    stderr: float
    effective_samples: float
    is_trustworthy: bool


def log_partition(
    net: Network, temperature: float = 1.0, seed: int = 0, *, chains: int = 512, levels: int | None = None
) -> LogPartition:
    """log ∫ exp(−E/T) dx over all neurons. Warns if the estimate cannot be trusted.

    Without `levels`, the annealing is repeated ever more slowly until the standard error is 0.03, or
    it has taken 8,000 levels.
    """
    if not 0 < temperature < math.inf or chains < 2 or (levels is not None and levels < 1):
        raise ValueError("log_partition needs a positive temperature, at least 2 chains and at least 1 level")
    for count in (levels,) if levels else LEVELS:
        result = summarise(log_weights(net, net.b.new_full((chains, net.size), torch.nan), temperature, count, seed))
        if result.stderr <= WANTED_STDERR:
            break
    if not result.is_trustworthy:
        share = f"{result.effective_samples:.1f} of {chains}"
        warnings.warn(f"log Z cannot be trusted: the weights are worth {share} chains. Use more levels.", stacklevel=2)
    return result


def summarise(weights: Tensor) -> LogPartition:
    """From the logarithms of the weights."""
    count, effective = len(weights), float(effective_samples(weights))
    stderr = math.sqrt(max(0.0, count / effective - 1) / (count - 1))
    return LogPartition(float(log_mean(weights)), stderr, effective, effective >= max(LEAST_EFFECTIVE_SHARE * count, 2))


def log_mean(weights: Tensor) -> Tensor:
    return weights.logsumexp(-1) - math.log(weights.shape[-1])


def effective_samples(weights: Tensor) -> Tensor:
    return 1 / weights.softmax(-1).square().sum(-1)


@torch.no_grad()
def log_weights(
    net: Network, known: Tensor, temperature: float, levels: int, seed: int, tick: Tick | None = None
) -> Tensor:
    """For each row, the log of an unbiased estimate of ∫ exp(−E/T) over the neurons that are NaN in it.

    The step size follows the chains' acceptance, which leaves a bias of order 1/chains.
    """
    free = known.isnan()
    if not free.any():
        return -net.energy(known).double() / temperature
    net, known = net.to(dtype=torch.float32), known.float()  # For the fused kernels; the weights stay in float64.
    generator = torch.Generator(known.device).manual_seed(seed)
    variance = temperature / net.weigh(torch.ones_like(net.b))
    noise = torch.randn(known.shape, generator=generator, device=known.device)
    x = torch.where(free, net.b + variance.sqrt() * noise, known)
    weights = (
        torch.where(free, (2 * math.pi * variance).log() / 2, -(x - net.b).square() / variance / 2).double().sum(1)
    )

    dt, before = 0.5, 0.0
    for level in range(1, levels + 1):
        strength = (level / levels) ** 2  # Strong couplings do most of their work while they are still weak.
        drive = torch.tanh(x) @ net.J.T
        # The energy is quadratic in the strength, so its change is the slope at the midpoint.
        slope = (drive * ((strength + before) / 2 * drive + net.b - x) / variance).sum(1)
        weights -= (strength - before) * slope.double()
        current = Network(strength * net.J, net.b, net.precision, self_couplings=net.self_couplings)
        jitter = 0.75 + 0.5 * (level * 0.618 % 1)  # No path length may stay in step with an orbit.
        x, accepted = hamiltonian_step(current, x, dt * jitter, LEAPFROG_STEPS, temperature, ~free, generator)
        dt, before = min(1.0, dt * math.exp(0.2 * (float(accepted.float().mean()) - AIMED_ACCEPTANCE))), strength
        if tick:
            tick(len(x))
    return weights
