"""Running chains: in place for training, and on a copy for everyone else."""

import warnings
from collections.abc import Callable
from typing import Literal, overload

import torch
from torch import Tensor

from nlm_lightning.core import backends, mala, plain
from nlm_lightning.core.dynamics import Chains, Dynamics, Leg, chain_numbers, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.stiffness import bounded

# Told how many chain-steps were just taken. It may raise to abandon the job.
Tick = Callable[[int], None]

# Python regains control between legs, so their size bounds both memory and the wait for Ctrl-C.
CURRENTS_PER_LEG = 1 << 21
FLOPS_PER_LEG = 2e10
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
    exact = dynamics.integrator == "mala"
    run = mala.run if exact else backends.choose(chains.x.device, chains.x.dtype)
    if dynamics.stale_field and not exact:
        run = plain.run
    accepted = chains.x.new_zeros((), dtype=torch.int64) if exact else None
    scale = step_scale(net, dynamics, clamped)
    rows = chains_per_leg(net)
    for first in range(0, len(chains.x), rows):
        block = slice(first, first + rows)
        part, part_scale = chains.rows(block), scale[block] if scale.ndim == 2 else scale
        flops = max(len(part.x), 32) * net.size * (4 * net.size + FLOPS_PER_CURRENT)
        length = max(1, int(FLOPS_PER_LEG * (1 if part.x.is_cpu else 100) / flops))
        if dynamics.stale_field:  # A cut would refresh the field.
            length = max(1, len(steps))
        for start in range(0, len(steps), length):
            leg = Leg(net, part, dynamics, part_scale, noise, steps[start : start + length])
            count = run(leg)
            if accepted is not None and count is not None:
                accepted += count
            if tick:
                tick(len(part.x) * len(leg.steps))
    return accepted


def chains_per_leg(net: Network) -> int:
    currents = CURRENTS_PER_LEG * (1 if net.J.is_cpu else 16)
    return max(1, currents // net.size // 64) * 64


@overload
def langevin(
    net: Network, x: Tensor, steps: int = ..., dt: float = ..., temperature: float = ..., integrator: str = ...,
    seed: int = ..., *, friction: float = ..., masses: bool = ..., clamped: Tensor | None = ...,
    return_acceptance: Literal[False] = ...,
) -> Tensor: ...  # fmt: skip


@overload
def langevin(
    net: Network, x: Tensor, steps: int = ..., dt: float = ..., temperature: float = ..., integrator: str = ...,
    seed: int = ..., *, friction: float = ..., masses: bool = ..., clamped: Tensor | None = ...,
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
    return_acceptance: bool = False,
) -> Tensor | tuple[Tensor, float]:
    """Where the chains in the rows of `x` are after `steps` of `euler`, `baoab` or `mala`.

    `x` is left unchanged. Neurons where `clamped` is true keep their currents; its shape is (N,) or
    that of `x`. BAOAB starts with thermal velocities, and warns if it has to shorten `dt` to stay
    stable. With `return_acceptance` the share of accepted steps comes back too; only MALA refuses any.
    """
    net.check_states(x)
    if steps < 0:
        raise ValueError(f"steps must not be negative, not {steps}")
    if clamped is not None and (clamped.dtype != torch.bool or clamped.shape not in (x.shape, x.shape[1:])):
        raise ValueError(f"clamped must be boolean, of shape ({net.size},) or {tuple(x.shape)}")
    dynamics = bounded(Dynamics(integrator, dt, temperature, friction, masses), net, x, clamped)
    if dynamics.dt < dt:
        warnings.warn(f"BAOAB is unstable here at dt = {dt:g}; using {dynamics.dt:.3g}.", stacklevel=3)
    noise, ids = Noise(seed), chain_numbers(range(len(x)), x.device)
    chains = Chains.at(x.clone(memory_format=torch.contiguous_format), ids, noise, dynamics)
    accepted = advance(net, chains, dynamics, noise, range(steps), clamped)
    if not return_acceptance:
        return chains.x
    return chains.x, 1.0 if accepted is None else int(accepted) / max(1, steps * len(x))
