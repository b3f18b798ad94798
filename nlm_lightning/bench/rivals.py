"""The ways to take Langevin steps that the benchmark compares."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from nlm_lightning.bench.timing import Work
from nlm_lightning.core.dynamics import Dynamics, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.sampling import langevin

Rival = Callable[[Network, Tensor, Dynamics], Work | None]


def ours(net: Network, x: Tensor, dynamics: Dynamics) -> Work:
    return lambda steps: langevin(
        net,
        x,
        steps,
        dynamics.dt,
        dynamics.temperature,
        dynamics.integrator,
        masses=dynamics.masses,
        products=dynamics.products,
    )


def ours_narrow(net: Network, x: Tensor, dynamics: Dynamics) -> Work:
    return ours(net, x, replace(dynamics, products="16-bit"))


def plain_torch(net: Network, start: Tensor, dynamics: Dynamics) -> Work:
    """What a short script would do: the force by its formula, and noise from `torch.randn`."""
    J, b, dt, scale = net.J, net.b, dynamics.dt, step_scale(net, dynamics, None)

    def work(steps: int) -> Tensor:
        x, velocity = start, torch.zeros_like(start)
        for _ in range(steps):
            rates = torch.tanh(x)
            error = net.weigh(torch.addmm(b, rates, J.T) - x)
            force = error - (1 - rates * rates) * (error @ J)
            if dynamics.inertial:
                before = velocity + dt * scale * force
                velocity = dynamics.damping * before + dynamics.kick * torch.randn_like(x)
                x = x + dt / 2 * scale * (before + velocity)
            else:
                x = x + dt * force + dynamics.kick * torch.randn_like(x)
        return x

    return work


def torchebm(net: Network, x: Tensor, dynamics: Dynamics) -> Work | None:
    """TorchEBM's Euler–Maruyama on the same energy, or `None` without the `bench` extra."""
    try:
        from torchebm.core import BaseModel
        from torchebm.samplers import LangevinDynamics
    except ImportError:
        return None

    class Energy(BaseModel):
        def forward(self, x: Tensor) -> Tensor:
            return net.energy(x)

    scale = math.sqrt(dynamics.temperature)
    sampler = LangevinDynamics(Energy().to(x.device), step_size=0.01, noise_scale=scale, device=x.device)
    return lambda steps: sampler.sample(x=x, n_steps=steps)


def products(net: Network, x: Tensor, dynamics: Dynamics) -> Work:
    """A step's two matrix products alone, through `torch.mm`."""
    field, feedback = torch.empty_like(x), torch.empty_like(x)

    def work(steps: int) -> None:
        for _ in range(steps):
            torch.mm(x, net.J.T, out=field)
            torch.mm(field, net.J, out=feedback)

    return work


def scripted_update(rival: Rival, net: Network, x: Tensor, dynamics: Dynamics, steps: int) -> Work | None:
    """A PCD update as a script would make it: the rival's steps, then autograd and Adam. `x` is also the data."""
    J, b = weights = [part.clone().requires_grad_() for part in (net.J, net.b)]
    optimizer, sample = torch.optim.Adam(weights, lr=0.0), rival(net, x, dynamics)
    if sample is None:
        return None

    def energy(states: Tensor) -> Tensor:
        return 0.5 * (torch.addmm(b, states.tanh(), J.T) - states).square().sum(1).mean()

    def work(updates: int) -> None:
        for _ in range(updates):
            optimizer.zero_grad()
            (energy(x) - energy(cast(Tensor, sample(steps)).detach())).backward()
            optimizer.step()

    return work
