"""Parallel tempering (Geyer, 1991): hot replicas cross barriers, and hand their states down to the cold chain.

A chain exchanges states only with its own replicas, and at fixed step numbers. So its path depends
neither on its companions nor on where a run is cut.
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
    """Cut `steps` at the exchanges. Yield each part, and the number of the exchange that follows it, if one does."""
    while steps:
        part = steps[: STEPS_BETWEEN_EXCHANGES - steps.start % STEPS_BETWEEN_EXCHANGES]
        number, left_over = divmod(part.stop, STEPS_BETWEEN_EXCHANGES)
        yield part, None if left_over else number
        steps = steps[len(part) :]


def exchange(net: Network, chains: Chains, dynamics: Dynamics, scale: Tensor, noise: Noise, number: int) -> None:
    """Offer an exchange of states to every other pair of neighbouring replicas.

    Even and odd pairs take turns, which keeps a state moving in one direction along the temperatures.
    """
    replicas = chains.replicas
    temperatures = dynamics.temperatures
    uniforms = torch.special.ndtr(noise.draw(Stream.EXCHANGE, chains.ids, len(replicas), number))
    for rung in range(number % 2, len(replicas) - 1, 2):
        cold, hot = replicas[rung : rung + 2]
        T_cold, T_hot = temperatures[rung : rung + 2]
        chance = _acceptance_probability(net, cold, hot, T_cold, T_hot)
        accepted = (uniforms[:, rung] < chance)[:, None]
        if dynamics.inertial:
            slower = _rescaled_velocity(net, hot, math.sqrt(T_cold / T_hot), dynamics.dt * scale)
            faster = _rescaled_velocity(net, cold, math.sqrt(T_hot / T_cold), dynamics.dt * scale)
            torch.where(accepted, slower, cold.velocity, out=cold.velocity)
            torch.where(accepted, faster, hot.velocity, out=hot.velocity)
        new_cold_x = torch.where(accepted, hot.x, cold.x)
        torch.where(accepted, cold.x, hot.x, out=hot.x)
        cold.x.copy_(new_cold_x)


def exchange_rates(net: Network, chains: Chains, dynamics: Dynamics) -> list[float]:
    """Return, for each pair of neighbouring replicas, the share of exchanges that would be accepted now."""
    ladder = zip(chains.replicas, dynamics.temperatures, strict=False)
    rates = []
    for (cold, T_cold), (hot, T_hot) in itertools.pairwise(ladder):
        chance = _acceptance_probability(net, cold, hot, T_cold, T_hot)
        rates.append(float(chance.mean()))
    return rates


def _acceptance_probability(net: Network, cold: Chains, hot: Chains, T_cold: float, T_hot: float) -> Tensor:
    log_ratio = (1 / T_cold - 1 / T_hot) * (net.energy(cold.x) - net.energy(hot.x))
    return log_ratio.clamp(max=0).exp()


def _rescaled_velocity(net: Network, chains: Chains, factor: float, step: Tensor) -> Tensor:
    """BAOAB keeps its velocities half a kick early, and only the thermal part may change with the temperature."""
    half_kick = step / 2 * net.force(chains.x)
    return factor * (chains.velocity + half_kick) - half_kick
