"""Running chains: in place for training, and on a copy for everyone else."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal, overload

import torch
from torch import Tensor

from nlm_lightning.core import backends, mala, plain, tempering
from nlm_lightning.core.dynamics import Chains, Dynamics, Leg, chain_numbers, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.rule import Gradient, Rule, energy_gradient
from nlm_lightning.core.stiffness import bounded

# Told how many chain-steps were just taken. It may raise to abandon the job.
Tick = Callable[[int], None]

# Python regains control between legs, so their size bounds both memory and the wait for Ctrl-C.
CURRENTS_PER_LEG = 1 << 21
FLOPS_PER_LEG = 4e10
FLOPS_PER_CURRENT = 1000


@torch.no_grad()
def advance(
    net: Network,
    chains: Chains,
    dynamics: Dynamics,
    noise: Noise,
    steps: range,
    clamped: Tensor | None = None,
    tick: Tick | None = None,
) -> Tensor | None:
    """Take the numbered `steps` in place. With MALA, return how many proposals were accepted."""
    if chains.hotter:
        return _advance_tempered(net, chains, dynamics, noise, steps, clamped, tick)
    exact = dynamics.integrator == "mala"
    accepted = chains.x.new_zeros((), dtype=torch.int64) if exact else None
    for leg in _legs(net, chains, dynamics, noise, steps, clamped):
        if accepted is None:
            _run(leg)
        else:
            accepted += mala.run(leg)
        if tick:
            tick(len(leg.chains.x) * len(leg.steps))
    return accepted


def _advance_tempered(
    net: Network,
    chains: Chains,
    dynamics: Dynamics,
    noise: Noise,
    steps: range,
    clamped: Tensor | None,
    tick: Tick | None,
) -> Tensor | None:
    (cold, *hotter), scale = chains.replicas, step_scale(net, dynamics, clamped)
    heated = [replace(dynamics, temperature=temperature) for temperature in dynamics.temperatures]
    accepted = advance(net, cold, dynamics, noise, steps[:0])
    for stretch, number in tempering.stretches(steps):
        more = advance(net, cold, dynamics, noise, stretch, clamped, tick)
        accepted = None if accepted is None or more is None else accepted + more
        for rung, replica in enumerate(hotter, 1):
            advance(net, replica, heated[rung], noise._replace(replica=rung), stretch, clamped)
        if number is not None:
            tempering.exchange(net, chains, dynamics, scale, noise, number)
    return accepted


def run_phase(
    net: Network,
    chains: Chains,
    dynamics: Dynamics,
    noise: Noise,
    steps: range,
    weight: float,
    clamped: Tensor | None = None,
    rule: Rule = energy_gradient,
) -> Gradient:
    """`advance` and then the `rule`, which is right where there are synapses. A kernel may do both in one go."""
    if dynamics.integrator == "mala" or chains.hotter or not chains.x.numel():
        advance(net, chains, dynamics, noise, steps, clamped)
        return rule(net, chains.x, weight)
    total = None
    for leg in _legs(net, chains, dynamics, noise, steps, clamped, weight):
        found = _run(leg._replace(rule=rule))
        if leg.weight is not None:
            part = found or rule(net, leg.chains.x, weight)
            total = part if total is None else Gradient(*map(Tensor.add_, total, part))
    assert total is not None
    return total


def _run(leg: Leg) -> Gradient | None:
    x = leg.chains.x
    backend: backends.Backend = plain.run if leg.dynamics.stale_field else backends.choose(x.device, x.dtype)
    return backend(leg)


def _legs(
    net: Network,
    chains: Chains,
    dynamics: Dynamics,
    noise: Noise,
    steps: range,
    clamped: Tensor | None,
    weight: float | None = None,
) -> Iterator[Leg]:
    """Each block of chains in turn. Its last leg has the `weight`, and then there is one even with no steps."""
    scale, rows, count = step_scale(net, dynamics, clamped), chains_per_leg(net), chains.x.shape[0]
    for first in range(0, count, rows):
        block = slice(first, first + rows)
        part, part_scale = chains if count <= rows else chains.rows(block), scale[block] if scale.ndim == 2 else scale
        flops = max(min(rows, count - first), 32) * net.size * (4 * net.size + FLOPS_PER_CURRENT)
        length = max(1, int(FLOPS_PER_LEG * (1 if part.x.is_cpu else 100) / flops))
        if dynamics.stale_field:  # A cut would refresh the field.
            length = max(1, len(steps))
        for start in range(0, max(len(steps), weight is not None), length):
            is_last = start + length >= len(steps)
            yield Leg(
                net, part, dynamics, part_scale, noise, steps[start : start + length], weight if is_last else None
            )


def chains_per_leg(net: Network) -> int:
    currents = CURRENTS_PER_LEG * (1 if net.J.is_cpu else 16)
    return max(1, currents // net.size // 64) * 64


@overload
def langevin(
    net: Network, x: Tensor, steps: int = ..., dt: float = ..., temperature: float = ..., integrator: str = ...,
    seed: int = ..., *, friction: float = ..., masses: bool = ..., clamped: Tensor | None = ...,
    products: str = ..., replicas: int = ..., hottest: float = ..., return_acceptance: Literal[False] = ...,
) -> Tensor: ...  # fmt: skip


@overload
def langevin(
    net: Network, x: Tensor, steps: int = ..., dt: float = ..., temperature: float = ..., integrator: str = ...,
    seed: int = ..., *, friction: float = ..., masses: bool = ..., clamped: Tensor | None = ...,
    products: str = ..., replicas: int = ..., hottest: float = ..., return_acceptance: Literal[True],
) -> tuple[Tensor, float]: ...  # fmt: skip


@torch.no_grad()
def langevin(
    net: Network,
    x: Tensor,
    steps: int = 100,
    dt: float = 0.01,
    temperature: float = 1.0,
    integrator: str = "euler",
    seed: int = 0,
    *,
    friction: float = 0.15,
    masses: bool = False,
    clamped: Tensor | None = None,
    products: str = "32-bit",
    replicas: int = 1,
    hottest: float = 2.0,
    return_acceptance: bool = False,
) -> Tensor | tuple[Tensor, float]:
    """Where the chains in the rows of `x` are after `steps` of `euler`, `baoab` or `mala`.

    `x` is left unchanged. Neurons where `clamped` is true keep their currents; its shape is (N,) or
    that of `x`. BAOAB starts with thermal velocities, and warns if it has to shorten `dt` to stay
    stable. With `return_acceptance` the share of accepted steps comes back too; only MALA refuses any.
    `products="16-bit"` is faster on hardware that has them, and changes nothing elsewhere or for MALA.
    With several `replicas`, each chain trades states with copies of itself at up to `hottest` times the temperature.
    """
    net.check_states(x)
    if steps < 0:
        raise ValueError(f"steps must not be negative, not {steps}")
    if clamped is not None and (clamped.dtype != torch.bool or clamped.shape not in (x.shape, x.shape[1:])):
        raise ValueError(f"clamped must be boolean, of shape ({net.size},) or {tuple(x.shape)}")
    asked = Dynamics(
        integrator, dt, temperature, friction, masses, products=products, replicas=replicas, hottest=hottest
    )
    dynamics = bounded(asked, net, x, clamped)
    if dynamics.dt < dt:
        warnings.warn(f"BAOAB is unstable here at dt = {dt:g}; using {dynamics.dt:.3g}.", stacklevel=3)
    noise, ids = Noise(seed), chain_numbers(range(len(x)), x.device)
    chains = Chains.at(x.clone(memory_format=torch.contiguous_format), ids, noise, dynamics).tempered(dynamics)
    accepted = advance(net, chains, dynamics, noise, range(steps), clamped)
    if not return_acceptance:
        return chains.x
    return chains.x, 1.0 if accepted is None else int(accepted) / max(1, steps * len(x))
