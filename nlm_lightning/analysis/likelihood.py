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
from nlm_lightning.analysis.runaway import can_run_away
from nlm_lightning.core.hamiltonian import hamiltonian_step
from nlm_lightning.core.network import Network
from nlm_lightning.core.sampling import Tick
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.errors import UserError

LEAPFROG_STEPS = 12
AIMED_ACCEPTANCE = 0.8
LEAST_EFFECTIVE_SHARE = 0.1
WANTED_STDERR = 0.03
LEVELS = (500, 2000, 8000, 32_000)
# Beyond this many levels, only an estimate that cannot be trusted is worth the wait.
PATIENT_LEVELS = 8000
STAGES = 25
MOST_NEURONS_FOR_A_MATRIX = 2048
# No stage is left with much less than this part of an even share of the levels.
LEAST_STAGE = 0.2
RUNAWAY = "this network's unbounded rates can sustain themselves, so Z may be infinite or lie in distant wells"


class LogPartition(NamedTuple):
    """An estimate of log Z. With few `effective_samples` it tends to be too low, and `stderr` too small."""

    value: float
    stderr: float
    effective_samples: float
    is_trustworthy: bool


def log_partition(
    net: Network, temperature: float = 1.0, seed: int = 0, *, chains: int = 512, levels: int | None = None
) -> LogPartition:
    """Estimate log Z = log ∫ exp(−E/T) dx over all neurons. Warn if the estimate cannot be trusted.

    Without `levels`, the annealing is repeated ever more slowly until the standard error is 0.03. From 8,000
    levels on, an estimate that can be trusted is enough, and 32,000 are the most.
    """
    if not 0 < temperature < math.inf or chains < 2 or (levels is not None and levels < 1):
        raise ValueError("log_partition needs a positive temperature, at least 2 chains and at least 1 level")
    nothing_known = net.b.new_full((1, net.size), torch.nan)
    _, weights = anneal(net, nothing_known, chains, temperature, seed, levels, _is_precise)
    result = summarise(weights[0])
    if can_run_away(net):
        warnings.warn(f"log Z cannot be trusted: {RUNAWAY}.", stacklevel=2)
        return result._replace(is_trustworthy=False)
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
    """Anneal `chains` chains for each row of `known`. Return how many levels were taken, and the log weights.

    Without `levels`, it starts afresh with ever more of them, placed where the last attempt's weights spread most.
    """
    net = _with_matrix(net)
    repeated = known.repeat_interleave(chains, 0)
    level_counts = (levels,) if levels else LEVELS
    # Strong couplings do most of their work while they are still weak.
    strengths = torch.linspace(0, 1, level_counts[0] + 1, dtype=torch.float64).square()
    for attempt, count in enumerate(level_counts):
        with progress.task(f"Annealing in {count:,} levels", count * len(repeated)) as task:
            by_stage = log_weights(net, repeated, temperature, strengths, seed + 2 * attempt, task.advance)
        by_stage = by_stage.unflatten(1, (-1, chains))
        weights = by_stage.sum(0)
        if count == level_counts[-1] or is_enough(count, weights):
            break
        stage_variances = by_stage.var(2).mean(1)
        strengths = _respaced(strengths, stage_variances, level_counts[attempt + 1])
    return count, weights


def _with_matrix(net: Network) -> Network:
    """Return the network with dense synapses. Annealing scales them one by one, which a shared filter cannot do."""
    if isinstance(net.synapses, Dense):
        return net
    if net.size > MOST_NEURONS_FOR_A_MATRIX:
        raise UserError(
            f"The likelihood needs the whole matrix J, which is made for at most {MOST_NEURONS_FOR_A_MATRIX:,} neurons "
            f"with sparse or shared synapses. This network has {net.size:,}. Judge it with `nlm evaluate`."
        )
    return Network(
        net.J, net.b, net.precision, hidden=net.hidden, self_couplings=net.self_couplings, activation=net.activation
    )


def _respaced(strengths: Tensor, variances: Tensor, levels: int) -> Tensor:
    """Return the strengths of `levels` new levels, shared among the stages by their standard deviations.

    A stage's variance falls as 1/levels, so this makes the sum of the variances least.
    """
    shares = variances.nan_to_num(0.0, posinf=0.0).sqrt()
    shares = shares + LEAST_STAGE * shares.mean() + 1e-12
    stage_ends = np.concatenate([[0], (shares.cumsum(0) / shares.sum()).numpy()])
    # Where each new level lies along the old schedule, from 0 to 1.
    places = np.interp(np.linspace(0, 1, levels + 1), stage_ends, np.linspace(0, 1, len(stage_ends)))
    return torch.from_numpy(np.interp(places, np.linspace(0, 1, len(strengths)), strengths.numpy()))


def summarise(weights: Tensor) -> LogPartition:
    """Turn the chains' log weights into an estimate of log Z."""
    count = len(weights)
    effective = float(effective_samples(weights))
    stderr = math.sqrt(max(0.0, count / effective - 1) / (count - 1))
    is_trustworthy = effective >= max(LEAST_EFFECTIVE_SHARE * count, 2)
    return LogPartition(float(log_mean(weights)), stderr, effective, is_trustworthy)


def log_mean(weights: Tensor) -> Tensor:
    """Return the log of the mean weight, from log weights along the last axis."""
    return weights.logsumexp(-1) - math.log(weights.shape[-1])


def effective_samples(weights: Tensor) -> Tensor:
    """Return how many equally weighted chains the log weights along the last axis are worth."""
    return 1 / weights.softmax(-1).square().sum(-1)


@torch.no_grad()
def log_weights(
    net: Network, known: Tensor, temperature: float, strengths: Tensor, seed: int, tick: Tick | None = None
) -> Tensor:
    """Return, for each row, the log of an unbiased estimate of ∫ exp(−E/T) over the neurons that are NaN in it.

    It comes in parts that add up to it: one for each of `STAGES` equal runs of the `strengths`, which go from 0 to 1.
    The step size follows the chains' acceptance, which leaves a bias of order 1/chains.
    """
    weights = known.new_zeros((STAGES, len(known)), dtype=torch.float64)
    if not known.isnan().any():
        return (weights - net.energy(known).double() / temperature / STAGES).cpu()
    # The fused kernels need float32. The weights stay in float64.
    path = _AnnealingPath(net.to(dtype=torch.float32), known.float(), temperature)
    generator = torch.Generator(known.device).manual_seed(seed)
    x, weights[0] = path.start(generator)

    levels = len(strengths) - 1
    dt = 0.5
    for level, (before, strength) in enumerate(itertools.pairwise(strengths.tolist())):
        stage = level * STAGES // levels
        weights[stage] -= path.work(x, before, strength)
        jitter = 0.75 + 0.5 * (level * 0.618 % 1)  # No path length may stay in step with an orbit.
        current = path.network(strength)
        x, accepted = hamiltonian_step(current, x, dt * jitter, LEAPFROG_STEPS, temperature, path.clamped, generator)
        acceptance = float(accepted.float().mean())
        dt = min(1.0, dt * math.exp(0.2 * (acceptance - AIMED_ACCEPTANCE)))
        if tick:
            tick(len(x))
    return weights.cpu()


class _AnnealingPath:
    """The networks that lead from a Gaussian, at strength 0, to `net`, at strength 1.

    A neuron is `clamped` in the chains where it is known, and `given` if it is known in every chain.
    """

    def __init__(self, net: Network, known: Tensor, temperature: float) -> None:
        self.net = net
        self.known = known
        self.clamped = ~known.isnan()
        self.given = self.clamped.all(0)
        self.precision = net.weigh(torch.ones_like(net.b))
        self.variance = temperature / self.precision
        self.keeps_coupling = self.given[:, None] | self.given
        self.J_from_others = net.J * ~self.given
        given_rates = torch.where(self.given, net.activation.rate(known), 0.0)
        self.given_field = given_rates @ net.J.T + net.b

    def start(self, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Draw the chains exactly at strength 0. Return their states, and each one's log Z there."""
        noise = torch.randn(self.known.shape, generator=generator, device=self.known.device)
        x = torch.where(self.clamped, self.known, self.given_field + self.variance.sqrt() * noise)
        clamped_energy = (x - self.given_field).square() / self.variance / 2 * ~self.given
        gaussian_log_z = (2 * math.pi * self.variance).log() / 2
        return x, torch.where(self.clamped, -clamped_energy, gaussian_log_z).double().sum(1)

    def work(self, x: Tensor, before: float, after: float) -> Tensor:
        """Return how much E/T rises at each row of `x` when the strength goes from `before` to `after`."""
        drive = self.net.activation.rate(x) @ self.J_from_others.T
        error = self.given_field - x
        # A given neuron's energy is linear in the strength and another's quadratic, so the midpoint's slope is exact.
        midpoint = (after + before) / 2
        slopes = torch.where(self.given, (drive + error).square() / 2, drive * (midpoint * drive + error))
        return (after - before) * (slopes / self.variance).sum(1).double()

    def network(self, strength: float) -> Network:
        J = torch.where(self.keeps_coupling, self.net.J, strength * self.net.J)
        precision = torch.where(self.given, strength * self.precision, self.precision)
        return Network(J, self.net.b, precision, self_couplings=self.net.self_couplings, activation=self.net.activation)
