"""Long runs from noise, with a BAOAB step that follows the stiffness as the chains settle."""

import itertools
from collections.abc import Iterator, Sequence

from torch import Tensor

from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import Tick, advance
from nlm_lightning.core.stiffness import PROBES, bounded

MEASURED_AT = (0, 16, 48, 128)

Pace = list[tuple[range, Dynamics]]


def plan_pace(net: Network, pilots: Chains, dynamics: Dynamics, steps: int, clamped: Tensor | None = None) -> Pace:
    """Find stable dynamics for each stretch of `steps`, by sending the chains `pilots` ahead.

    All later chains follow the one plan, so a chain's path does not depend on its companions.
    """
    starts = [start for start in MEASURED_AT if start < steps] if dynamics.inertial else [0]
    pace = []
    for start, end in itertools.pairwise([*starts, steps]):
        stretch = range(start, end)
        stable = bounded(dynamics, net, pilots.probes(PROBES), clamped)
        pace.append((stretch, stable))
        if end < steps:
            advance(net, pilots, stable, Noise(0), stretch, clamped)
    return pace


def follow(
    net: Network,
    chains: Chains,
    pace: Pace,
    noise: Noise,
    stops: Sequence[int],
    clamped: Tensor | None = None,
    tick: Tick | None = None,
) -> Iterator[Chains]:
    """Advance `chains` in place, and yield them after each of the ascending step counts in `stops`."""
    done = 0
    for stop in stops:
        for stretch, dynamics in pace:
            steps = range(max(done, stretch.start), min(stop, stretch.stop))
            advance(net, chains, dynamics, noise, steps, clamped, tick)
        done = stop
        yield chains
