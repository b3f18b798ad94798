"""The exact sampler: Euler–Maruyama proposals, accepted or refused by the Metropolis rule."""

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.noise import Stream


def run(leg: Leg) -> Tensor:
    """Advance the chains in place by MALA (Roberts and Tweedie, 1996). Return how many proposals were accepted."""
    net = leg.net
    dynamics = leg.dynamics
    scale = leg.scale
    x = leg.chains.x
    is_free = scale > 0
    proposal_noise = leg.noise.steps(Stream.DYNAMICS, leg.chains.ids, net.size, leg.steps)
    acceptance_noise = leg.noise.steps(Stream.ACCEPTANCE, leg.chains.ids, 1, leg.steps)

    energy = net.energy(x)
    drift = dynamics.dt * scale * net.force(x)
    accepted = x.new_zeros((), dtype=torch.int64)
    for noise, acceptance_normals in zip(proposal_noise, acceptance_noise, strict=True):
        kick = dynamics.kick * noise.to(x.dtype) * is_free
        proposal = x + scale * (drift + kick)
        new_energy = net.energy(proposal)
        new_drift = dynamics.dt * scale * net.force(proposal)

        # Hastings' correction compares this kick with the one that would lead back from the proposal.
        kick_back = drift + kick + new_drift
        correction = (kick_back.square() - kick.square()).sum(1) / (4 * dynamics.dt)
        log_uniforms = torch.special.log_ndtr(acceptance_normals[:, 0])
        accept = log_uniforms < (energy - new_energy - correction) / dynamics.temperature

        torch.where(accept[:, None], proposal, x, out=x)
        energy = torch.where(accept, new_energy, energy)
        drift = torch.where(accept[:, None], new_drift, drift)
        accepted += accept.sum()
    return accepted
