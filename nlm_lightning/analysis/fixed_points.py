"""Finding where the dynamics come to rest at zero temperature."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Chains, Dynamics, chain_numbers, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import Tick, advance
from nlm_lightning.core.stiffness import SPIRALLING_STEP, bounded, stiffness

FORCE_TOLERANCE = 1e-3
DISTINCT_BEYOND = 0.01
# In a shallow valley, ‖F‖ < 0.001 can leave two descents to one minimum more than 0.01 apart.
WELL_APART = 1.0
ZERO_ENERGY = 1e-3
MOST_STEPS_BETWEEN_CHECKS = 500
STEEP_STEPS = 1000
SAFE_EULER_STEP = 1.6  # times 1/λ; the limit is 2


@dataclass(frozen=True)
class FixedPoints:
    """One row of `x` for each start. `energies` has a row for each of `times`, and a column for each start."""

    x: Tensor
    converged: Tensor
    times: list[float]
    energies: Tensor

    def distances(self) -> Tensor:
        """Return the matrix of distances between the points that converged."""
        points = self.x[self.converged].double()
        return torch.cdist(points, points).fill_diagonal_(0)

    def summary(self) -> dict[str, Any]:
        """Count the descents that converged, and the distinct points that they found."""
        distances = self.distances()
        energies = self.energies[-1, self.converged]
        distinct = _representatives(distances, DISTINCT_BEYOND)
        return {
            "starts": len(self.x),
            "converged": len(distances),
            "not_converged": len(self.x) - len(distances),
            "distinct": int(distinct.sum()),
            "distinct_at_zero_energy": int((distinct & (energies < ZERO_ENERGY)).sum()),
            "distinct_above_zero_energy": int((distinct & (energies >= ZERO_ENERGY)).sum()),
            "distinct_beyond_distance_1": int(_representatives(distances, WELL_APART).sum()),
            "time": self.times[-1],
        }


def find_fixed_points(
    net: Network, starts: Tensor, dynamics: Dynamics, most_steps: int, tick: Tick | None = None
) -> FixedPoints:
    """Follow the force from each start until ‖F‖ < 0.001.

    The steep start is taken at the step of `dynamics`. The long, flat rest follows the same flow with
    the longest step that is safe. With BAOAB the descent has momentum, and is faster still.
    Without the Onsager term, momentum would feed the flow's rotation, so the steps are always Euler's.
    """
    integrator = "baoab" if dynamics.inertial and dynamics.onsager else "euler"
    cold = replace(dynamics, temperature=0.0, integrator=integrator, products="32-bit")
    ids = chain_numbers(range(len(starts)), starts.device)
    chains = Chains(starts.clone(), torch.zeros_like(starts), ids)
    moving = torch.arange(len(starts), device=starts.device)
    steps = 0
    times = [0.0]
    energies = [net.energy(starts)]
    while len(moving) and steps < most_steps:
        stretch = min(max(1, steps // 4), MOST_STEPS_BETWEEN_CHECKS, most_steps - steps)
        descending = chains.rows(moving)
        paced = _with_safe_step(cold, net, descending.x, steps)
        advance(net, descending, paced, Noise(0), range(stretch))
        chains.x[moving] = descending.x
        chains.velocity[moving] = descending.velocity

        steps += stretch
        times.append(times[-1] + stretch * paced.dt)
        energies.append(energies[-1].index_copy(0, moving, net.energy(descending.x)))
        is_at_rest = net.force(descending.x, onsager=dynamics.onsager).norm(dim=1) < FORCE_TOLERANCE
        moving = moving[~is_at_rest]
        if tick:
            tick(stretch * len(starts))
    converged = torch.ones_like(ids, dtype=torch.bool).index_fill_(0, moving, False)
    return FixedPoints(chains.x.cpu(), converged.cpu(), times, torch.stack(energies).cpu())


def _with_safe_step(dynamics: Dynamics, net: Network, x: Tensor, steps_taken: int) -> Dynamics:
    """Shorten BAOAB's step if it is unstable at `x`. After the steep start, make Euler's as long as is safe."""
    if dynamics.onsager and (dynamics.inertial or steps_taken < STEEP_STEPS):
        return bounded(dynamics, net, x)
    largest = stiffness(net, x, step_scale(net, dynamics, None), onsager=dynamics.onsager).nan_to_num(1.0).max()
    safe_step = SAFE_EULER_STEP if dynamics.onsager else SPIRALLING_STEP
    return replace(dynamics, dt=safe_step / float(largest))


def _representatives(distances: Tensor, beyond: float) -> Tensor:
    """Which points have no earlier point within `beyond`."""
    return ~(distances <= beyond).tril(-1).any(1)
