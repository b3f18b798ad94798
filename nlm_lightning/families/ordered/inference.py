"""The hidden neurons of an ordered network, given all its readouts: the data phase, and the likelihood."""

import math

import torch
from torch import Tensor

from nlm_lightning.core import backends
from nlm_lightning.core.dynamics import Dynamics, chain_numbers
from nlm_lightning.core.functions import decay
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.products import product
from nlm_lightning.core.rule import Activity
from nlm_lightning.families.ordered.network import OrderedNetwork

VALUES_AT_ONCE = 1 << 20


def settle(
    net: OrderedNetwork, codes: Tensor, ids: Tensor, dynamics: Dynamics, steps: int, noise: Noise, update: int
) -> Activity:
    """Run the data phase: infer the hidden currents from the readouts' `codes`, and return what the rule needs.

    Hidden currents start at their field plus noise, and take Langevin steps under the readouts' feedback.
    A current is its field, plus its own thermal `jitter`, plus the `shift` that feedback has caused. The pull towards
    the field is linear, and is integrated exactly. The jitter's mean is 0, so a neuron's error is taken from the
    shift alone: the same on average, without noise that would grow as √w.
    The feedback is this network's Onsager term. Without it there is no shift, and nothing to settle.
    """
    w = net.hidden_precision
    outgoing = net.outgoing.contiguous()
    rates = net.readouts.rates(codes)
    direct_field, h = net.driven(rates)
    normals = backends.normals(noise, Stream.DYNAMICS, ids, (steps + 1) * net.hidden, update).to(h)
    jitter, *kicks = normals.view(steps + 1, *h.shape) * w.rsqrt()
    shift = torch.zeros_like(h)
    damping = h.new_full((), math.exp(-dynamics.dt))  # The share of the shift and the jitter that survives a step.

    for step in range(steps + 1):
        x = h + jitter + shift
        phi = net.activation.quick_rate(x)
        u = product(outgoing, phi).add_(direct_field)
        response = net.readouts.respond(u, codes)
        if step == steps or not net.hidden or not dynamics.onsager:
            break
        if step == 0 and dynamics.masses:
            mass = w + 2 * product(response.stiffness.T, outgoing.square()).T
            damping = decay(dynamics.dt * w / mass)
        feedback = net.activation.slope_at(x, phi) * product(response.error.T, outgoing).T
        shift = torch.lerp(feedback / w, shift, damping)
        jitter = damping * jitter + (1 - damping.square()).sqrt() * kicks[step]

    energies = h.new_zeros(net.size)
    energies[net.readouts.first_neurons] = response.energy.sum(1)
    energies[net.visible :] = (w * shift * (jitter + shift / 2)).sum(1)
    return Activity(
        rates=net.with_input_rates(torch.cat([rates, phi]).T),
        errors=-torch.cat([response.error, w * shift]).T,
        energies=energies,
    )


def log_likelihood(net: OrderedNetwork, codes: Tensor, draws: int, noise: Noise) -> Tensor:
    """Return log p(y) for each column of `codes`, with the hidden currents averaged over `draws` of their own noise.

    With no hidden neurons it is exact. Otherwise its mean is a lower bound, which closes as the draws or w grow.
    All examples meet the same noise, so that an example's likelihood does not depend on its place.
    """
    if not net.hidden:
        draws = 1
    ids = chain_numbers(range(draws), codes.device)
    normals = backends.normals(noise, Stream.DYNAMICS, ids, net.hidden).to(net.b)
    jitters = normals * net.hidden_precision.rsqrt()
    outgoing = net.outgoing.contiguous()
    examples_at_once = max(1, VALUES_AT_ONCE // net.size)

    log_likelihoods = []
    for first in range(0, max(1, codes.shape[1]), examples_at_once):
        examples = slice(first, first + examples_at_once)
        block = codes[:, examples]
        direct_field, h = net.for_chains(examples).driven(net.readouts.rates(block))
        energies = []
        for jitter in jitters.T:
            u = product(outgoing, net.activation.quick_rate(h + jitter[:, None])).add_(direct_field)
            energies.append(net.readouts.respond(u, block).energy.sum(0, dtype=torch.float64))
        log_likelihoods.append((-torch.stack(energies)).logsumexp(0) - math.log(draws))
    return torch.cat(log_likelihoods)
