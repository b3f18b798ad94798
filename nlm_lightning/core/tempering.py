"""Parallel tempering (Geyer, 1991): hot replicas cross barriers, and hand their states down to the cold chain.

A chain trades only with its own replicas, and at fixed step numbers. So its path depends neither on its
companions nor on where a run is cut.
"""

import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Stream

STEPS_BETWEEN_EXCHANGES = 8


def stretches(steps: range) -> Iterator[tuple[range, int | None]]:
    """`steps`, cut at the exchanges, and the number of the exchange that follows each part, if one does."""
    while steps:
        part = steps[: STEPS_BETWEEN_EXCHANGES - steps.start % STEPS_BETWEEN_EXCHANGES]
        number, left_over = divmod(part.stop, STEPS_BETWEEN_EXCHANGES)
        yield part, None if left_over else number
        steps = steps[len(part) :]


def exchange(net: Network, chains: Chains, dynamics: Dynamics, scale: Tensor, noise: Noise, number: int) -> None:
    """Offer a trade to every other pair of neighbours. Even and odd pairs take turns, which keeps a state climbing."""
    replicas, temperatures = chains.replicas, dynamics.temperatures
    uniforms = torch.special.ndtr(noise.draw(Stream.EXCHANGE, chains.ids, len(replicas), number))
    for rung in range(number % 2, len(replicas) - 1, 2):
        (cold, hot), (low, high) = replicas[rung : rung + 2], temperatures[rung : rung + 2]
        trades = (uniforms[:, rung] < _chance(net, cold, hot, low, high))[:, None]
        if dynamics.inertial:
            slowed = _rescaled(net, hot, math.sqrt(low / high), dynamics.dt * scale)
            hastened = _rescaled(net, cold, math.sqrt(high / low), dynamics.dt * scale)
            torch.where(trades, slowed, cold.velocity, out=cold.velocity)
            torch.where(trades, hastened, hot.velocity, out=hot.velocity)
        cooled = torch.where(trades, hot.x, cold.x)
        torch.where(trades, cold.x, hot.x, out=hot.x)
        cold.x.copy_(cooled)


def exchange_rates(net: Network, chains: Chains, dynamics: Dynamics) -> list[float]:
    """For each pair of neighbours, the share of trades that would be accepted now."""
    pairs = zip(itertools.pairwise(chains.replicas), itertools.pairwise(dynamics.temperatures), strict=False)
    return [float(_chance(net, *replicas, *temperatures).mean()) for replicas, temperatures in pairs]


def _chance(net: Network, cold: Chains, hot: Chains, low: float, high: float) -> Tensor:
    return ((1 / low - 1 / high) * (net.energy(cold.x) - net.energy(hot.x))).clamp(max=0).exp()


def _rescaled(net: Network, chains: Chains, factor: float, step: Tensor) -> Tensor:
    """BAOAB keeps its velocities half a kick early, and only the thermal part may change with the temperature."""
    half_kick = step / 2 * net.force(chains.x)
    return factor * (chains.velocity + half_kick) - half_kick
