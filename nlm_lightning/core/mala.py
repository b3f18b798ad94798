"""The exact sampler: Euler–Maruyama proposals, accepted or refused by the Metropolis rule."""

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.noise import Stream


def run(leg: Leg) -> Tensor:
    """MALA (Roberts and Tweedie, 1996). Returns how many proposals were accepted."""
    net, (x, _, ids, _), dynamics, scale = leg.net, leg.chains, leg.dynamics, leg.scale
    free = scale > 0
    energy, drift = net.energy(x), dynamics.dt * scale * net.force(x)
    accepted = x.new_zeros((), dtype=torch.int64)
    kicks = leg.noise.steps(Stream.DYNAMICS, ids, net.size, leg.steps)
    uniforms = leg.noise.steps(Stream.ACCEPTANCE, ids, 1, leg.steps)
    for noise, lot in zip(kicks, uniforms, strict=True):
        kick = dynamics.kick * noise.to(x.dtype) * free
        proposal = x + scale * (drift + kick)
        new_energy, new_drift = net.energy(proposal), dynamics.dt * scale * net.force(proposal)
        kick_back = drift + kick + new_drift
        detour = (kick_back.square() - kick.square()).sum(1) / (4 * dynamics.dt)
        accept = torch.special.log_ndtr(lot[:, 0]) < (energy - new_energy - detour) / dynamics.temperature
        torch.where(accept[:, None], proposal, x, out=x)
        energy = torch.where(accept, new_energy, energy)
        drift = torch.where(accept[:, None], new_drift, drift)
        accepted += accept.sum()
    return accepted
