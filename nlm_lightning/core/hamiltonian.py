"""Hamiltonian Monte Carlo: an exact transition whose inner steps run on the fused kernels."""

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Chains, Dynamics, chain_numbers, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import advance


def hamiltonian_step(
    net: Network,
    x: Tensor,
    dt: float,
    steps: int,
    temperature: float,
    clamped: Tensor | None,
    generator: torch.Generator,
) -> tuple[Tensor, Tensor]:
    """HMC (Duane et al., 1987). Returns the new states, and which proposals were accepted."""
    leapfrog = Dynamics("baoab", dt, temperature=0.0, friction=0.0, masses=True)
    scale = step_scale(net, leapfrog, clamped)

    def total_energy(state: Tensor, velocity: Tensor) -> Tensor:
        return net.energy(state) + 0.5 * velocity.square().sum(1)

    velocity = (
        torch.randn(x.shape, generator=generator, dtype=x.dtype, device=x.device) * temperature**0.5 * (scale > 0)
    )
    # Without friction BAOAB is leapfrog. Its kicks are whole, so half of one is moved from the start to the end.
    end = Chains(x.clone(), velocity - dt / 2 * scale * net.force(x), chain_numbers(range(len(x)), x.device))
    advance(net, end, leapfrog, Noise(0), range(steps), clamped)
    gain = total_energy(x, velocity) - total_energy(end.x, end.velocity + dt / 2 * scale * net.force(end.x))
    accepted = torch.rand(len(x), generator=generator, device=x.device).log() < gain / temperature
    return torch.where(accepted[:, None], end.x, x), accepted
