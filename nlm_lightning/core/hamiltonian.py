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
    """Take one step of HMC (Duane et al., 1987). Return the new states, and which proposals were accepted."""
    leapfrog = Dynamics("baoab", dt, temperature=0.0, friction=0.0, masses=True)
    scale = step_scale(net, leapfrog, clamped)

    def total_energy(state: Tensor, velocity: Tensor) -> Tensor:
        return net.energy(state) + 0.5 * velocity.square().sum(1)

    def half_kick(state: Tensor) -> Tensor:
        return dt / 2 * scale * net.force(state)

    normals = torch.randn(x.shape, generator=generator, dtype=x.dtype, device=x.device)
    velocity = normals * temperature**0.5 * (scale > 0)

    # Without friction BAOAB is leapfrog. Its kicks are whole, so half of one is moved from the start to the end.
    ids = chain_numbers(range(len(x)), x.device)
    proposal = Chains(x.clone(), velocity - half_kick(x), ids)
    advance(net, proposal, leapfrog, Noise(0), range(steps), clamped)
    final_velocity = proposal.velocity + half_kick(proposal.x)

    energy_drop = total_energy(x, velocity) - total_energy(proposal.x, final_velocity)
    uniforms = torch.rand(len(x), generator=generator, device=x.device)
    accepted = uniforms.log() < energy_drop / temperature
    return torch.where(accepted[:, None], proposal.x, x), accepted
