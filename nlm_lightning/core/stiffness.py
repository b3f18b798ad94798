"""How stiff the energy is, and so how long a BAOAB step may be.

BAOAB is stable while dt·√λ < 2, with λ the largest eigenvalue of the mass-scaled Hessian. Past
that, a bounded activation saturates and the chains hold finite garbage, which no check for NaN would notice.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Dynamics, chain_numbers, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Stream

PROBES = 32
ITERATIONS = 16
# Power iteration approaches λ from below, and the chains go on to states that were not probed.
STABLE_PHASE = 1.7
# Without the Onsager term the flow can spiral. Euler follows that only with a short step, which is this times 1/λ.
SPIRALLING_STEP = 0.2


def stiffness(net: Network, x: Tensor, scale: Tensor, iterations: int = ITERATIONS, onsager: bool = True) -> Tensor:
    """Estimate the largest |eigenvalue| of diag(scale)·∂F/∂x·diag(scale) at each row of `x`, by power iteration."""
    slope, bend = net.curvature(x)
    ids = chain_numbers(range(len(x)), x.device)
    vector = Noise(0).draw(Stream.STIFFNESS, ids, net.size).to(x.dtype)
    for _ in range(iterations):
        shift = scale * torch.nn.functional.normalize(vector, dim=1)
        response = net.weigh(net.synapses.drive(slope * shift) - shift)
        if onsager:
            response = slope * net.synapses.feed_back(response) - response + bend * shift
        vector = scale * response
    norms: Tensor = vector.norm(dim=1)
    return norms


def bounded(dynamics: Dynamics, net: Network, x: Tensor, clamped: Tensor | None = None) -> Dynamics:
    """Return `dynamics`, with a shorter step if BAOAB would be unstable at the first rows of `x`."""
    if not dynamics.inertial or not len(x) or x.is_meta:
        return dynamics
    if clamped is not None and clamped.ndim == 2:
        clamped = clamped[:PROBES]
    scale = step_scale(net, dynamics, clamped)
    measured = stiffness(net.for_chains(slice(PROBES)), x[:PROBES], scale, onsager=dynamics.onsager)
    largest = float(measured.nan_to_num(0.0, posinf=0.0).max())
    if dynamics.dt * math.sqrt(largest) <= STABLE_PHASE:
        return dynamics
    return replace(dynamics, dt=STABLE_PHASE / math.sqrt(largest))
