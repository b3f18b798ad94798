"""Partition functions by annealed importance sampling (Neal, 2001).

The couplings grow from 0, where the law is a known Gaussian, to J. Each level has one exact transition.
A neuron that is clamped in every chain keeps its couplings, and its precision grows from 0 instead. The others
then start at the fields that it gives them, which is far nearer to where they end.
"""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.core.hamiltonian import hamiltonian_step
from nlm_lightning.core.network import Network
from nlm_lightning.core.sampling import Tick

LEAPFROG_STEPS = 12
AIMED_ACCEPTANCE = 0.8
LEAST_EFFECTIVE_SHARE = 0.1
WANTED_STDERR = 0.03
LEVELS = (500, 2000, 8000, 32_000)
# Beyond this many levels, only an estimate that cannot be trusted is worth the wait.
PATIENT_LEVELS = 8000
STAGES = 25
# No stage is left with much less than this part of an even share of the levels.
LEAST_STAGE = 0.2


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

    Without `levels`, the annealing is repeated ever more slowly until the standard error is 0.03. From 8,000
    levels on, an estimate that can be trusted is enough, and 32,000 are the most.
    """
    if not 0 < temperature < math.inf or chains < 2 or (levels is not None and levels < 1):
        raise ValueError("log_partition needs a positive temperature, at least 2 chains and at least 1 level")
    nothing = net.b.new_full((1, net.size), torch.nan)
    result = summarise(anneal(net, nothing, chains, temperature, seed, levels, _is_precise)[1][0])
    if not result.is_trustworthy:
        share = f"{result.effective_samples:.1f} of {chains}"
        warnings.warn(f"log Z cannot be trusted: the weights are worth {share} chains. Use more levels.", stacklevel=2)
    return result


def _is_precise(levels: int, weights: Tensor) -> bool:
    found = summarise(weights[0])
    return found.stderr <= WANTED_STDERR or (levels >= PATIENT_LEVELS and found.is_trustworthy)


def anneal(
    net: Network,
    known: Tensor,
    chains: int,
    temperature: float,
    seed: int,
    levels: int | None,
    is_enough: Callable[[int, Tensor], bool],
) -> tuple[int, Tensor]:
    """How many levels were taken, and the log weights of `chains` for each row of `known`.

    Without `levels`, it starts afresh with ever more of them, placed where the last attempt's weights spread most.
    """
    repeated, counts = known.repeat_interleave(chains, 0), (levels,) if levels else LEVELS
    # Strong couplings do most of their work while they are still weak.
    strengths = torch.linspace(0, 1, counts[0] + 1, dtype=torch.float64).square()
    for attempt, count in enumerate(counts):
        with progress.task(f"Annealing in {count:,} levels", count * len(repeated)) as task:
            gains = log_weights(net, repeated, temperature, strengths, seed + 2 * attempt, task.advance)
        gains = gains.unflatten(1, (-1, chains))
        if count == counts[-1] or is_enough(count, gains.sum(0)):
            break
        strengths = _respaced(strengths, gains.var(2).mean(1), counts[attempt + 1])
    return count, gains.sum(0)


def _respaced(strengths: Tensor, variances: Tensor, levels: int) -> Tensor:
    """A stage's variance falls as 1/levels, so their sum is least if its levels go as its standard deviation."""
    shares = variances.nan_to_num(0.0, posinf=0.0).sqrt()
    shares = shares + LEAST_STAGE * shares.mean() + 1e-12
    ends = np.concatenate([[0], (shares.cumsum(0) / shares.sum()).numpy()])
    places = np.interp(np.linspace(0, 1, levels + 1), ends, np.linspace(0, 1, len(ends)))
    return torch.from_numpy(np.interp(places, np.linspace(0, 1, len(strengths)), strengths.numpy()))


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
    net: Network, known: Tensor, temperature: float, strengths: Tensor, seed: int, tick: Tick | None = None
) -> Tensor:
    """For each row, the log of an unbiased estimate of ∫ exp(−E/T) over the neurons that are NaN in it.

    It comes in parts that add up to it: one for each of `STAGES` equal runs of the `strengths`, which go from 0 to 1.
    The step size follows the chains' acceptance, which leaves a bias of order 1/chains.
    """
    free, levels = known.isnan(), len(strengths) - 1
    weights = known.new_zeros((STAGES, len(known)), dtype=torch.float64)
    if not free.any():
        return (weights - net.energy(known).double() / temperature / STAGES).cpu()
    net, known = net.to(dtype=torch.float32), known.float()  # For the fused kernels; the weights stay in float64.
    generator = torch.Generator(known.device).manual_seed(seed)
    precision, given = net.weigh(torch.ones_like(net.b)), ~free.any(0)
    variance, keeps_coupling, from_others = temperature / precision, given[:, None] | given, net.J * ~given
    start = net.field(torch.where(given, known, 0.0))
    noise = torch.randn(known.shape, generator=generator, device=known.device)
    x = torch.where(free, start + variance.sqrt() * noise, known)
    clamped_energy = (x - start).square() / variance / 2 * ~given
    weights[0] = torch.where(free, (2 * math.pi * variance).log() / 2, -clamped_energy).double().sum(1)

    dt = 0.5
    for level, (before, strength) in enumerate(itertools.pairwise(strengths.tolist())):
        drive, error = torch.tanh(x) @ from_others.T, start - x
        # A given neuron's energy is linear in the strength and another's quadratic, so the midpoint's slope is exact.
        slopes = torch.where(given, (drive + error).square() / 2, drive * ((strength + before) / 2 * drive + error))
        weights[level * STAGES // levels] -= (strength - before) * (slopes / variance).sum(1).double()
        J = torch.where(keeps_coupling, net.J, strength * net.J)
        softened = torch.where(given, strength * precision, precision)
        current = Network(J, net.b, softened, self_couplings=net.self_couplings)
        jitter = 0.75 + 0.5 * (level * 0.618 % 1)  # No path length may stay in step with an orbit.
        x, accepted = hamiltonian_step(current, x, dt * jitter, LEAPFROG_STEPS, temperature, ~free, generator)
        dt = min(1.0, dt * math.exp(0.2 * (float(accepted.float().mean()) - AIMED_ACCEPTANCE)))
        if tick:
            tick(len(x))
    return weights.cpu()
