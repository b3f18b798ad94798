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

# It prepares to take steps from the states given, or returns `None` if it is not installed.
Rival = Callable[[Network, Tensor, Dynamics], Work | None]


def ours(net: Network, x: Tensor, dynamics: Dynamics) -> Work:
    """`nlm.langevin`, as a user calls it."""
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
    """`nlm.langevin` with 16-bit products."""
    return ours(net, x, replace(dynamics, products="16-bit"))


def plain_torch(net: Network, start: Tensor, dynamics: Dynamics) -> Work:
    """What a short script would do: the force by its formula, and noise from `torch.randn`."""
    J = net.J
    b = net.b
    dt = dynamics.dt
    scale = step_scale(net, dynamics, clamped=None)

    def work(steps: int) -> Tensor:
        x = start
        velocity = torch.zeros_like(start)
        for _ in range(steps):
            rates = torch.tanh(x)
            error = net.weigh(torch.addmm(b, rates, J.T) - x)
            force = error - (1 - rates * rates) * (error @ J)
            if dynamics.inertial:
                before_friction = velocity + dt * scale * force
                velocity = dynamics.damping * before_friction + dynamics.kick * torch.randn_like(x)
                x = x + dt / 2 * scale * (before_friction + velocity)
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

    energy = Energy().to(x.device)
    sampler = LangevinDynamics(energy, step_size=0.01, noise_scale=math.sqrt(dynamics.temperature), device=x.device)
    return lambda steps: sampler.sample(x=x, n_steps=steps)


def products(net: Network, x: Tensor, dynamics: Dynamics) -> Work:
    """A step's two matrix products alone, through `torch.mm`."""
    field = torch.empty_like(x)
    feedback = torch.empty_like(x)

    def work(steps: int) -> None:
        for _ in range(steps):
            torch.mm(x, net.J.T, out=field)
            torch.mm(field, net.J, out=feedback)

    return work


def scripted_update(rival: Rival, net: Network, x: Tensor, dynamics: Dynamics, steps: int) -> Work | None:
    """A PCD update as a script would make it: the rival's steps, then autograd and Adam. `x` is also the data."""
    take_steps = rival(net, x, dynamics)
    if take_steps is None:
        return None
    J = net.J.clone().requires_grad_()
    b = net.b.clone().requires_grad_()
    optimizer = torch.optim.Adam([J, b], lr=0.0)  # The weights stay those that the rival samples with.

    def mean_energy(states: Tensor) -> Tensor:
        error = torch.addmm(b, states.tanh(), J.T) - states
        return 0.5 * error.square().sum(1).mean()

    def work(updates: int) -> None:
        for _ in range(updates):
            optimizer.zero_grad()
            data_energy = mean_energy(x)
            samples = cast(Tensor, take_steps(steps)).detach()
            loss = data_energy - mean_energy(samples)
            loss.backward()
            optimizer.step()

    return work
