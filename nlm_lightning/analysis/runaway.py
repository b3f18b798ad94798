"""Finding directions in which unbounded rates sustain themselves, so that the energy stays low far from the origin."""

import torch

from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Stream

# At currents of this size, the biases no longer count.
FAR = 1e6
STARTS = 32
ITERATIONS = 300
TOLERANCE = 1e-2


def can_run_away(net: Network) -> bool:
    """Whether there is a direction in which Jφ(x) = g x for large x, with a gain g of about 1 or more.

    With g = 1, Z is infinite. With more, it is infinite for the couplings J/g that annealing passes through, and
    chains do not find the wells that come in from there. The search is a power iteration, and may miss a direction.
    """
    if net.activation.is_bounded:
        return False
    ids = chain_numbers(range(STARTS), net.b.device)
    pull = Noise(0).draw(Stream.START, ids, net.size).to(net.b)
    directions = torch.zeros_like(pull)
    for _ in range(ITERATIONS):
        # Keeping part of the old direction damps the modes that alternate or rotate.
        directions = torch.nn.functional.normalize(directions + pull, dim=1)
        pull = net.synapses.drive(net.activation.rate(FAR * directions)) / FAR
    gains = (pull * directions).sum(1)
    sideways = (pull - gains[:, None] * directions).norm(dim=1)
    sustains_itself = (gains > 1 - TOLERANCE) & (sideways < TOLERANCE * gains)
    return bool(sustains_itself.any() or not gains.isfinite().all())
