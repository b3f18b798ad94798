"""Ordered networks small enough to add up by brute force, and tables to train on."""

import itertools

import numpy as np
import pandas as pd
import torch

import nlm_lightning as nlm
from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.readouts.groups import Choice, Flag, Scale, Shade
from nlm_lightning.core.readouts.humps import Humps
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.wiring import wire_in_order
from tests.harness import normal

QUICK = {"network.hidden": 16, "train.updates": 300, "train.batch_size": 128, "trainer.accelerator": "cpu"}
QUICK |= {"monitor.samples": 64, "monitor.times": 1}


def even(count):
    return torch.full((count,), 1 / count, dtype=torch.float64)


def small_readouts(flags=1):
    """The first scale's third code is a point mass."""
    edges = torch.tensor([-8, -0.6, 0.1, 0.1, 0.5, 8], dtype=torch.float64)
    first = Scale(even(5), edges, torch.tensor([0, 2, 3, 5]), normal(2, 5, seed=2))
    second = Scale(even(3), edges[[0, 1, 4, 5]], torch.tensor([0, 3]), normal(2, 3, seed=3))
    return Readouts([*[Flag(even(2))] * flags, Choice(even(3)), first, second])


def humped_readouts():
    flag, choice, first, second = small_readouts().groups
    return Readouts([flag, choice, Humps(first.shares, first), Humps(second.shares, second)])


def picture_readouts():
    return Readouts([small_readouts().groups[-1], Shade(even(4)), Shade(even(4)), Flag(even(2))], [1, 5, 1, 2])


def ordered_network(readouts, hidden=3, precision=4.0, gain=0.7, **options):
    mask, _ = wire_in_order(NetworkConfig(hidden=hidden), readouts).synapses()
    size = len(mask)
    w = torch.full((size,), precision, dtype=torch.float64)
    return OrderedNetwork(
        gain * normal(size, size, seed=4), 0.3 * normal(size, seed=5), w, readouts, mask=mask, **options
    )


def all_codes(readouts):
    return torch.tensor(list(itertools.product(*(range(len(group.shares)) for group in readouts.groups)))).T


def log_chances(group, u):
    """Of each code, straight from the definition."""
    if isinstance(group, Flag):
        return torch.cat([0 * u, u]).log_softmax(0)
    if isinstance(group, Shade):
        levels = len(group.shares)
        edges = torch.tensor([-1e3, *range(1, levels), 1e3], dtype=u.dtype)[:, None] - levels / 2
        return torch.sigmoid(edges * 8 / (levels - 1) * (0.3 * u[1]).exp() - u[0]).diff(dim=0).log()
    if isinstance(group, Humps):
        step = torch.cat([u[2:3] / (1.7 * u[1].clamp(-3, 7).exp()), u[3:4], 0 * u[5:]])
        middle = torch.cat([u[:2], u[5:]])
        upper = log_chances(group.scale, middle + step).exp()
        lower = log_chances(group.scale, middle - step).exp()
        return torch.lerp(lower, upper, u[4].sigmoid()).log()
    if not isinstance(group, Scale):
        return u.log_softmax(0)
    below = torch.sigmoid(1.7 * u[1].clamp(-3, 7).exp() * (group.edges[:, None] - u[0]))
    slots = torch.arange(len(group.starts) - 1).repeat_interleave(group.starts.diff())
    mass = torch.where(group.edges.diff()[:, None] > 0, below.diff(dim=0).clamp(min=1e-300), 1.0)
    return (u[2:][slots] + mass.log()).log_softmax(0)


def exact_log_likelihood(net, codes, J=None, b=None, nodes=10):
    """With the hidden currents integrated by Gauss–Hermite quadrature. Autograd can follow it."""
    J, b, groups, visible = net.J if J is None else J, net.b if b is None else b, net.readouts.groups, net.visible
    points, weights = map(torch.tensor, np.polynomial.hermite_e.hermegauss(nodes))
    grid = torch.tensor(list(itertools.product(range(nodes), repeat=net.hidden)), dtype=torch.int64)
    codes = codes.repeat_interleave(len(grid), 1)
    rates = torch.cat([group.rates()[:, own] for group, own in zip(groups, codes, strict=True)])
    jitter = (points[grid].T / net.precision[visible:, None].sqrt()).repeat(1, codes.shape[1] // len(grid))
    x = J[visible:, :visible] @ rates + b[visible:, None] + jitter
    fields = (J[:visible] @ torch.cat([rates, net.activation.rate(x)]) + b[:visible, None]).split(
        [group.size for group in groups]
    )
    logs = sum(log_chances(g, u).gather(0, own[None])[0] for g, u, own in zip(groups, fields, codes, strict=True))
    return (logs.view(-1, len(grid)) + (weights / weights.sum()).log()[grid].sum(1)).logsumexp(1)


def customers(n=1500, seed=0):
    random = np.random.default_rng(seed)
    plan = random.choice(["basic", "plus", "pro"], n, p=[0.5, 0.3, 0.2])
    seats = random.binomial(6, np.select([plan == "basic", plan == "plus"], [0.2, 0.5], 0.8))
    return pd.DataFrame(
        {
            "plan": plan,
            "seats": seats,
            "support": np.where(plan == "pro", "phone", random.choice(["mail", "chat"], n)),
            "renews": random.random(n) < 0.2 + 0.1 * seats,
            "spend": (10 * seats + random.gamma(4, 2, n)).round(2),
        }
    )


def trained(data, out="run", **settings):
    overrides = {**QUICK, "out": str(out), **{key.replace("__", "."): value for key, value in settings.items()}}
    nlm.fit(nlm.configure(overrides=overrides), data)
    return nlm.load(out)
