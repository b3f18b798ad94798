"""Letting the neurons that an example does not set come to rest, for each example on its own."""

from dataclasses import replace

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import advance
from nlm_lightning.core.stiffness import PROBES, bounded

DESCENT = Dynamics("baoab", dt=0.7, temperature=0.0, friction=0.4, masses=True)
STEPS_PER_ROUND = 30
MOST_ROUNDS = 16
# A state is at rest when a round lowers its energy by less than this.
ENERGY_TOLERANCE = 1e-3


class Settler:
    """It goes down the energy without noise. The step comes from the network, and never from the examples."""

    def __init__(self, net: Network) -> None:
        self.net = net
        # A wild example has so much energy that float32 would round away what a round of steps changes.
        self.precise = net.to(dtype=torch.float64)
        probes = Chains.fresh(net, range(PROBES), Noise(0), DESCENT)
        self.dynamics = bounded(DESCENT, net, probes.x)

    def energy(self, x: Tensor) -> Tensor:
        """Return E for each row of `x`, in float64."""
        return self.precise.energy(x.double())

    def settle(self, known: Tensor) -> tuple[Tensor, Tensor]:
        """Return whole states and their energies. The `known` visible currents are clamped, except where NaN.

        If a round of steps raises an example's energy, it is undone, and that example goes on with half the step.
        """
        known = torch.nn.functional.pad(known.to(self.net.b), (0, self.net.hidden), value=torch.nan)
        clamped = ~known.isnan()
        x = torch.where(clamped, known, self.net.field(known.nan_to_num(0.0)))
        energy = self.energy(x)
        is_moving = ~clamped.all(1)
        halvings = torch.zeros(len(x), dtype=torch.int64, device=x.device)
        for _ in range(MOST_ROUNDS):
            groups = {count: is_moving & (halvings == count) for count in halvings[is_moving].unique().tolist()}
            for count, rows in groups.items():
                moved = self._descend(x[rows], clamped[rows], self.dynamics.dt / 2**count)
                moved_energy = self.energy(moved)
                fall = (energy[rows] - moved_energy).nan_to_num(-torch.inf)
                has_fallen = fall >= 0
                x[rows] = torch.where(has_fallen[:, None], moved, x[rows])
                energy[rows] = torch.where(has_fallen, moved_energy, energy[rows])
                halvings[rows] += ~has_fallen
                is_moving[rows] = fall.abs() > ENERGY_TOLERANCE
        return x, energy

    def _descend(self, x: Tensor, clamped: Tensor, dt: float) -> Tensor:
        """Take one round of steps in place, starting from a standstill."""
        ids = torch.zeros(len(x), dtype=torch.int32, device=x.device)
        chains = Chains(x, torch.zeros_like(x), ids)
        advance(self.net, chains, replace(self.dynamics, dt=dt), Noise(0), range(STEPS_PER_ROUND), clamped)
        return x
