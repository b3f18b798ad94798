"""The hidden neurons of an ordered network, given all its readouts: the data phase, and the likelihood."""

import math

import torch
from torch import Tensor

from nlm_lightning.core import backends
from nlm_lightning.core.dynamics import Dynamics, chain_numbers
from nlm_lightning.core.functions import decay, tanh
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.products import product
from nlm_lightning.core.rule import Activity
from nlm_lightning.families.ordered.network import OrderedNetwork

VALUES_AT_ONCE = 1 << 20


def settle(
    net: OrderedNetwork, codes: Tensor, ids: Tensor, dynamics: Dynamics, steps: int, noise: Noise, update: int
) -> Activity:
    """Hidden currents start at their field plus noise, and take Langevin steps under the readouts' feedback.

    A current is its field, plus its own thermal `jitter`, plus the `shift` that feedback has caused. The pull towards
    the field is linear, and is integrated exactly. The jitter's mean is 0, so a neuron's error is taken from the
    shift alone: the same on average, without noise that would grow as √w.
    """
    w, rates, outgoing = net.hidden_precision, net.readouts.rates(codes), net.outgoing.contiguous()
    direct, h = net.driven(rates)
    normals = backends.normals(noise, Stream.DYNAMICS, ids, (steps + 1) * net.hidden, update).to(h)
    jitter, *kicks = normals.view(steps + 1, *h.shape) * w.rsqrt()
    shift, kept = torch.zeros_like(h), h.new_full((), math.exp(-dynamics.dt))
    for step in range(steps + 1):
        phi = tanh(h + jitter + shift)
        response = net.readouts.respond(product(outgoing, phi).add_(direct), codes)
        if step == steps or not net.hidden:
            break
        if step == 0 and dynamics.masses:
            mass = w + 2 * product(response.stiffness.T, outgoing.square()).T
            kept = decay(dynamics.dt * w / mass)
        feedback = (1 - phi.square()) * product(response.error.T, outgoing).T
        shift = torch.lerp(feedback / w, shift, kept)
        jitter = kept * jitter + (1 - kept.square()).sqrt() * kicks[step]

    energies = h.new_zeros(net.size)
    energies[net.readouts.first_neurons] = response.energy.sum(1)
    energies[net.visible :] = (w * shift * (jitter + shift / 2)).sum(1)
    return Activity(torch.cat([rates, phi]).T, -torch.cat([response.error, w * shift]).T, energies)


def log_likelihood(net: OrderedNetwork, codes: Tensor, draws: int, noise: Noise) -> Tensor:
    """log p(y) for each column of `codes`, with the hidden currents averaged over `draws` of their own noise.

    With no hidden neurons it is exact. Otherwise its mean is a lower bound, which closes as the draws or w grow.
    All examples meet the same noise, so that an example's figure does not depend on its place.
    """
    draws = draws if net.hidden else 1
    ids = chain_numbers(range(draws), codes.device)
    jitters = backends.normals(noise, Stream.DYNAMICS, ids, net.hidden).to(net.b) * net.hidden_precision.rsqrt()
    results, outgoing = [], net.outgoing.contiguous()
    for part in codes.split(max(1, VALUES_AT_ONCE // net.size), 1):
        rates = net.readouts.rates(part)
        direct, h = net.driven(rates)
        fields = (product(outgoing, tanh(h + jitter[:, None])).add_(direct) for jitter in jitters.T)
        energies = torch.stack([net.readouts.respond(u, part).energy.sum(0, dtype=torch.float64) for u in fields])
        results.append((-energies).logsumexp(0) - math.log(draws))
    return torch.cat(results)
