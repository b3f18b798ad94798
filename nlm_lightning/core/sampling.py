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
from nlm_lightning.core.synapses.dense import Dense

# A progress callback. It is told how many chain-steps were just taken, and may raise to abandon the job.
Tick = Callable[[int], None]

# Python regains control between legs, so their size bounds both memory and the wait for Ctrl-C.
CURRENTS_PER_LEG = 1 << 21
FLOPS_PER_LEG = 4e10
FLOPS_PER_CURRENT = 1000
# A GPU's legs are this many times larger.
GPU_CURRENTS_FACTOR = 16
GPU_FLOPS_FACTOR = 100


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
    accepted = _no_acceptances_yet(chains, dynamics)
    for leg in _legs(net, chains, dynamics, noise, steps, clamped):
        if accepted is None:
            _run(leg)
        else:
            accepted += mala.run(leg)
        if tick:
            tick(len(leg.chains.x) * len(leg.steps))
    return accepted


def _no_acceptances_yet(chains: Chains, dynamics: Dynamics) -> Tensor | None:
    """Start a count of accepted proposals at 0. Only MALA keeps one."""
    if dynamics.integrator == "mala":
        return chains.x.new_zeros((), dtype=torch.int64)
    return None


def _advance_tempered(
    net: Network,
    chains: Chains,
    dynamics: Dynamics,
    noise: Noise,
    steps: range,
    clamped: Tensor | None,
    tick: Tick | None,
) -> Tensor | None:
    """Advance every replica, with exchanges in between. Only the cold one counts for progress and acceptance."""
    cold, *hotter = chains.replicas
    scale = step_scale(net, dynamics, clamped)
    heated = [replace(dynamics, temperature=temperature) for temperature in dynamics.temperatures]
    accepted = _no_acceptances_yet(cold, dynamics)
    for stretch, exchange_number in tempering.stretches(steps):
        newly_accepted = advance(net, cold, dynamics, noise, stretch, clamped, tick)
        if accepted is not None and newly_accepted is not None:
            accepted += newly_accepted
        for rung, replica in enumerate(hotter, 1):
            advance(net, replica, heated[rung], noise._replace(replica=rung), stretch, clamped)
        if exchange_number is not None:
            tempering.exchange(net, chains, dynamics, scale, noise, exchange_number)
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
    """Advance the chains, and return the `rule`'s gradient at their final states.

    Each chain counts with `weight`, which is 1 over the chains of all processes. A kernel may do both in one call.
    The gradient is valid only for the synapses that exist.
    """
    if dynamics.integrator == "mala" or chains.hotter or not chains.x.numel():
        advance(net, chains, dynamics, noise, steps, clamped)
        return rule(net, chains.x, weight)
    total = None
    for leg in _legs(net, chains, dynamics, noise, steps, clamped, weight):
        gradient = _run(leg._replace(rule=rule))
        if leg.weight is None:  # These chains have further to go.
            continue
        if gradient is None:  # The back end has left the rule to us.
            gradient = rule(leg.net, leg.chains.x, weight)
        if total is None:
            total = gradient
        else:
            for running_sum, part in zip(total, gradient, strict=True):
                running_sum.add_(part)
    assert total is not None
    return total


def _run(leg: Leg) -> Gradient | None:
    """The CPU's kernels take any synapses, and inputs. The GPU's take one dense matrix."""
    net = leg.net
    x = leg.chains.x
    has_kernel = x.is_cpu or (isinstance(net.synapses, Dense) and net.input_rates is None)
    if not has_kernel or leg.dynamics.stale_field or net.activation.kernel_number is None:
        plain.run(leg)
        return None
    return backends.choose(x.device, x.dtype)(leg)


def _legs(
    net: Network,
    chains: Chains,
    dynamics: Dynamics,
    noise: Noise,
    steps: range,
    clamped: Tensor | None,
    weight: float | None = None,
) -> Iterator[Leg]:
    """Cut the work into legs: the chains into blocks, and each block's steps into stretches.

    Only a block's last leg has the `weight`. With a weight, a block has a leg even if there are no steps.
    """
    net.check_is_given()
    scale = step_scale(net, dynamics, clamped)
    count = chains.x.shape[0]
    block_size = chains_per_leg(net)
    end = len(steps) if weight is None else max(1, len(steps))
    for first in range(0, count, block_size):
        rows = slice(first, first + block_size)
        block = chains if count <= block_size else chains.rows(rows)
        block_scale = scale[rows] if scale.ndim == 2 else scale
        # A cut would refresh a stale field.
        length = max(1, len(steps)) if dynamics.stale_field else _steps_per_leg(net, block)
        for start in range(0, end, length):
            stretch = steps[start : start + length]
            is_last = start + length >= len(steps)
            yield Leg(net.for_chains(rows), block, dynamics, block_scale, noise, stretch, weight if is_last else None)


def _steps_per_leg(net: Network, block: Chains) -> int:
    chains = max(block.x.shape[0], 32)  # A few chains cost about as much as 32.
    flops_per_step = chains * (4 * net.synapses.count + net.size * FLOPS_PER_CURRENT)
    budget = FLOPS_PER_LEG if block.x.is_cpu else FLOPS_PER_LEG * GPU_FLOPS_FACTOR
    return max(1, int(budget / flops_per_step))


def chains_per_leg(net: Network) -> int:
    """Return how many chains to advance at once. It is a multiple of 64."""
    currents = CURRENTS_PER_LEG if net.b.is_cpu else CURRENTS_PER_LEG * GPU_CURRENTS_FACTOR
    return max(1, currents // net.size // 64) * 64


@overload
def langevin(
    net: Network, x: Tensor, steps: int = ..., dt: float = ..., temperature: float = ..., integrator: str = ...,
    seed: int = ..., *, friction: float = ..., masses: bool = ..., clamped: Tensor | None = ...,
    products: str = ..., replicas: int = ..., hottest: float = ..., onsager: bool = ...,
    return_acceptance: Literal[False] = ...,
) -> Tensor: ...  # fmt: skip


@overload
def langevin(
    net: Network, x: Tensor, steps: int = ..., dt: float = ..., temperature: float = ..., integrator: str = ...,
    seed: int = ..., *, friction: float = ..., masses: bool = ..., clamped: Tensor | None = ...,
    products: str = ..., replicas: int = ..., hottest: float = ..., onsager: bool = ...,
    return_acceptance: Literal[True],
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
    onsager: bool = True,
    return_acceptance: bool = False,
) -> Tensor | tuple[Tensor, float]:
    """Return where the chains in the rows of `x` are after `steps` of `euler`, `baoab` or `mala`.

    `x` is left unchanged. Neurons where `clamped` is true keep their currents; its shape is (N,) or
    that of `x`. BAOAB starts with thermal velocities, and warns if it has to shorten `dt` to stay
    stable. With `return_acceptance` the share of accepted steps comes back too; only MALA refuses any.
    `products="16-bit"` is faster on hardware that has them, and changes nothing elsewhere or for MALA.
    With several `replicas`, each chain trades states with copies of itself at up to `hottest` times the temperature.
    Without `onsager` the force is w(h − x) alone. There is no equilibrium then, so MALA and replicas are refused.
    """
    net.check_states(x)
    if steps < 0:
        raise ValueError(f"steps must not be negative, not {steps}")
    if clamped is not None and (clamped.dtype != torch.bool or clamped.shape not in (x.shape, x.shape[1:])):
        raise ValueError(f"clamped must be boolean, of shape ({net.size},) or {tuple(x.shape)}")
    asked = Dynamics(
        integrator, dt, temperature, friction, masses, onsager, products=products, replicas=replicas, hottest=hottest
    )
    dynamics = bounded(asked, net, x, clamped)
    if dynamics.dt < dt:
        warnings.warn(f"BAOAB is unstable here at dt = {dt:g}; using {dynamics.dt:.3g}.", stacklevel=3)
    noise = Noise(seed)
    ids = chain_numbers(range(len(x)), x.device)
    start = x.clone(memory_format=torch.contiguous_format)
    chains = Chains.at(start, ids, noise, dynamics).tempered(dynamics)
    accepted = advance(net, chains, dynamics, noise, range(steps), clamped)
    if not return_acceptance:
        return chains.x
    if accepted is None:
        return chains.x, 1.0
    return chains.x, int(accepted) / max(1, steps * len(x))
