"""What every integrator is given: its settings, the chains, and the stretch of steps to take."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.rule import Rule, energy_gradient
from nlm_lightning.errors import UserError

INTEGRATORS = ("euler", "baoab", "mala")
PRODUCTS = ("32-bit", "16-bit")


@dataclass(frozen=True)
class Dynamics:
    """An integrator and its settings.

    `friction` is BAOAB's, per unit of time. With `masses`, neuron i has the mass
    `Network.masses()[i]`, which evens out stiff and soft neurons and leaves the distribution alone.
    Without `onsager` the force is the pull towards the field alone, which samples no known law.
    With `stale_field`, the Onsager term uses the field of the step before, within one call. Its law is unknown too.
    With 16-bit `products`, a kernel may round the factors of its two matrix products; sums and states keep 32 bits.
    With several `replicas`, a tempered chain has copies at temperatures up to `hottest` times its own.
    """

    integrator: str = "euler"
    dt: float = 0.01
    temperature: float = 1.0
    friction: float = 0.15
    masses: bool = False
    onsager: bool = True
    stale_field: bool = False
    products: str = "32-bit"
    replicas: int = 1
    hottest: float = 2.0

    def __post_init__(self) -> None:
        if self.integrator not in INTEGRATORS:
            raise ValueError(f"integrator must be one of {', '.join(INTEGRATORS)}, not {self.integrator!r}")
        if self.products not in PRODUCTS:
            raise ValueError(f"products must be {' or '.join(PRODUCTS)}, not {self.products!r}")
        if not 0 < self.dt < math.inf:
            raise ValueError(f"dt must be positive and finite, not {self.dt}")
        for name in ("temperature", "friction"):
            if not 0 <= getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be finite and not negative, not {getattr(self, name)}")
        if self.integrator == "mala" and self.temperature == 0:
            raise ValueError("mala needs a positive temperature")
        if self.replicas < 1 or not 1 < self.hottest < math.inf:
            raise ValueError(f"replicas must be at least 1 and hottest above 1, not {self.replicas} and {self.hottest}")
        if self.integrator == "mala":
            self.require_equilibrium("MALA")

    def require_equilibrium(self, what: str) -> None:
        """Raise `UserError` if the force lacks its Onsager term. `what` names the method that needs it."""
        if not self.onsager:
            raise UserError(
                f"{what} does not apply without the Onsager term (dynamics.onsager=false): "
                "the chains then have no equilibrium, and do not sample exp(−E/T)."
            )

    @property
    def temperatures(self) -> list[float]:
        """The replicas' temperatures, coldest first, in equal ratios."""
        gaps = max(1, self.replicas - 1)
        return [self.temperature * self.hottest ** (rung / gaps) for rung in range(self.replicas)]

    @property
    def inertial(self) -> bool:
        """Whether the chains have velocities."""
        return self.integrator == "baoab"

    @property
    def is_narrow(self) -> bool:
        """Whether a kernel may round the factors of its products to 16 bits."""
        return self.products == "16-bit"

    @property
    def damping(self) -> float:
        """The share of a velocity that survives one step."""
        return math.exp(-self.friction * self.dt)

    @property
    def kick(self) -> float:
        """The amplitude of one step's noise: on the velocity for BAOAB, on the current otherwise."""
        if self.inertial:
            return math.sqrt(self.temperature * (1 - self.damping**2))
        return math.sqrt(self.temperature * (2 * self.dt))


class Chains(NamedTuple):
    """Independent chains, one in each row.

    `velocity` is stored times √mass, so that it stays thermal while learning changes the masses.
    `ids` are the chains' numbers, as int32; they decide which noise each chain sees.
    Tempered chains have `hotter` replicas.
    """

    x: Tensor
    velocity: Tensor
    ids: Tensor
    hotter: tuple["Chains", ...] = ()

    @classmethod
    def at(cls, x: Tensor, ids: Tensor, noise: Noise, dynamics: Dynamics, step: int = 0) -> "Chains":
        """Make chains that move `x` in place, with thermal velocities if the integrator has any."""
        if not dynamics.inertial:
            return cls(x, torch.zeros_like(x), ids)
        thermal = noise.draw(Stream.VELOCITY, ids, x.shape[1], step).to(x.dtype)
        return cls(x, thermal.mul_(math.sqrt(dynamics.temperature)), ids)

    @classmethod
    def fresh(cls, net: Network, ids: range, noise: Noise, dynamics: Dynamics, step: int = 0) -> "Chains":
        """Make chains that start from N(0, I). Each `step` gives another start."""
        numbers = chain_numbers(ids, net.b.device)
        x = noise.draw(Stream.START, numbers, net.size, step).to(net.b.dtype)
        return cls.at(x, numbers, noise, dynamics, step)

    def rows(self, which: slice | Tensor) -> "Chains":
        """Select some of the chains: a view for a slice, a copy for a tensor of indices."""
        hotter = tuple(replica.rows(which) for replica in self.hotter)
        return Chains(self.x[which], self.velocity[which], self.ids[which], hotter)

    def clone(self) -> "Chains":
        hotter = tuple(replica.clone() for replica in self.hotter)
        return Chains(self.x.clone(), self.velocity.clone(), self.ids, hotter)

    def contiguous(self) -> "Chains":
        """Return the cold chains as a kernel needs them. A tensor is copied only if it is not contiguous."""
        return Chains(self.x.contiguous(), self.velocity.contiguous(), self.ids.contiguous())

    def copy_back(self, advanced: "Chains") -> None:
        """Take over the state that a kernel has left in the result of `contiguous`."""
        if advanced.x is not self.x:
            self.x.copy_(advanced.x)
        if advanced.velocity is not self.velocity:
            self.velocity.copy_(advanced.velocity)

    def tempered(self, dynamics: Dynamics) -> "Chains":
        """Return these chains with the hotter replicas that `dynamics` asks for, which start where the chains are."""
        if dynamics.replicas > 1:
            dynamics.require_equilibrium("Tempering with replicas")
            if dynamics.temperature == 0 or dynamics.stale_field:
                raise ValueError("replicas need a positive temperature and the energy's true force")
        hotter = []
        for temperature in dynamics.temperatures[1:]:
            velocity = self.velocity * math.sqrt(temperature / dynamics.temperature)
            hotter.append(Chains(self.x.clone(), velocity, self.ids))
        return self._replace(hotter=tuple(hotter))

    @property
    def replicas(self) -> list["Chains"]:
        """The chains at each temperature, coldest first, each without replicas of its own."""
        return [self._replace(hotter=()), *self.hotter]

    def probes(self, count: int) -> Tensor:
        """Return the states of the first `count` chains, taken from each temperature in turn."""
        x = self.x[:count]
        rungs = len(self.replicas)
        for rung, replica in enumerate(self.hotter, 1):
            x = torch.where(self.ids[:count, None] % rungs == rung, replica.x[:count], x)
        return x


class Leg(NamedTuple):
    """A stretch of dynamics, as a back end takes it.

    `scale` is 1/√mass, and 0 for a clamped neuron. Its shape is (N,), or (chains, N) when chains
    are clamped in different places. `steps` are the steps' numbers, which index the noise.
    With a `weight`, a back end may return the `rule`'s gradient at the chains' final states. That gradient
    is valid only for the synapses that exist.
    """

    net: Network
    chains: Chains
    dynamics: Dynamics
    scale: Tensor
    noise: Noise
    steps: range
    weight: float | None = None
    rule: Rule = energy_gradient


def chain_numbers(ids: range, device: torch.device) -> Tensor:
    """Return `ids` as the int32 tensor that `Chains` and `Noise` take."""
    stop = ids.start + len(ids) * ids.step
    return torch.arange(ids.start, stop, ids.step, dtype=torch.int32, device=device)


def step_scale(net: Network, dynamics: Dynamics, clamped: Tensor | None) -> Tensor:
    """Return the `scale` of a `Leg`: 1/√mass for each neuron, and 0 where it is clamped."""
    scale = net.masses().rsqrt_() if dynamics.masses else net.b.new_ones(net.size)
    return scale if clamped is None else scale.masked_fill(clamped, 0.0)
