"""Choosing between the fused kernels and the plain path."""

import itertools
import os
import warnings
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from nlm_lightning.activation_names import BUILT_IN
from nlm_lightning.core import plain
from nlm_lightning.core.dynamics import PRODUCTS, Chains, Dynamics, Leg, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.rule import Gradient, energy_gradient, onsager_gradient
from nlm_lightning.errors import UserError

Backend = Callable[[Leg], Gradient | None]
BACKEND_VARIABLE = "NLM_BACKEND"
PLAIN = "plain torch"
SELF_CHECK_CHAINS = 19


def choose(device: torch.device, dtype: torch.dtype) -> Backend:
    """Return the fastest back end that works here, unless the environment asks for the plain one."""
    wanted = os.environ.get(BACKEND_VARIABLE) or "auto"
    if wanted not in ("auto", "plain"):
        raise UserError(f"{BACKEND_VARIABLE} must be auto or plain, not {wanted!r}")
    if wanted == "plain" or dtype != torch.float32 or device.type not in ("cpu", "cuda"):
        return plain.run
    return _fused_or_plain(device)


def name(device: torch.device, dtype: torch.dtype) -> str:
    """Describe the back end that `choose` returns, for a message to the user."""
    if choose(device, dtype) is plain.run:
        return PLAIN
    if device.type == "cuda":
        return "the Triton kernel"
    from nlm_lightning.core.kernels import cpu

    fastest_build = next(iter(cpu.builds()))
    return f"the C kernel ({fastest_build})"


def normals(noise: Noise, stream: Stream, ids: Tensor, size: int, step: int = 0) -> Tensor:
    """Return the transpose of `Noise.draw`, with a row for each neuron. The C kernel draws it if there is one."""
    if ids.is_cpu and choose(ids.device, torch.float32) is not plain.run:
        from nlm_lightning.core.kernels import cpu

        return cpu.normals(noise, stream, ids, size, step)
    return noise.draw(stream, ids, size, step).T.contiguous()


def fused(device: torch.device) -> Backend:
    """Load the device's kernel without checking it. Raise if there is none."""
    if device.type == "cpu":
        from nlm_lightning.core.kernels import cpu

        return cpu.load()
    from nlm_lightning.core.kernels import gpu

    return gpu.run


@cache
def _fused_or_plain(device: torch.device) -> Backend:
    try:
        backend = fused(device)
        if device.type == "cuda":
            self_check(backend, device)
        return backend
    except Exception as error:  # Loaders and compilers fail in many ways; the answer to all is the same.
        warnings.warn(f"Using the slower plain path: no fused {device.type} kernel ({error}).", stacklevel=2)
        return plain.run


def self_check(backend: Backend, device: torch.device, sizes: tuple[int, ...] = (83, 261)) -> None:
    """Raise `RuntimeError` unless `backend` follows the plain path on awkward problems, a small and a large one.

    On a GPU these launch every binary that any other problem can, each on more than one tile.
    """
    generator = torch.Generator().manual_seed(0)
    with_tanh = itertools.product(sizes, ("euler", "baoab"), PRODUCTS, BUILT_IN[:1])
    with_the_others = itertools.product(sizes, ("baoab",), PRODUCTS[:1], BUILT_IN[1:])
    for size, integrator, products, activation in itertools.chain(with_tanh, with_the_others):
        net = _random_network(size, activation, generator).to(device)
        dynamics = Dynamics(integrator, dt=0.1, masses=True, products=products)
        clamped = (torch.rand(SELF_CHECK_CHAINS, size, generator=generator) < 0.2).to(device)
        if dynamics.inertial != dynamics.is_narrow:  # Half of the cases clamp the same neurons in every chain.
            clamped = clamped[0]
        found = _states_and_gradient(backend, net, dynamics, clamped)
        expected = _states_and_gradient(plain.run, net, dynamics, clamped)
        # Wide enough for rounded products; a wrong term or wrong noise moves x by 0.1 or more.
        if not torch.allclose(found, expected, rtol=0, atol=1e-2):
            raise RuntimeError(f"its {products} {integrator} step with {activation} disagrees with the plain path")


def _random_network(size: int, activation: str, generator: torch.Generator) -> Network:
    J = torch.rand(size, size, generator=generator) - 0.5
    b = torch.rand(size, generator=generator) - 0.5
    log_precision = torch.rand(size, generator=generator) - 0.5
    return Network(J * 4 / size**0.5, b, log_precision.exp(), hidden=size // 2, activation=activation)


def _states_and_gradient(backend: Backend, net: Network, dynamics: Dynamics, clamped: Tensor) -> Tensor:
    """Take three steps from noise, and stack the final states and their gradient in one matrix."""
    rule = onsager_gradient if dynamics.inertial else energy_gradient
    weight = 1 / SELF_CHECK_CHAINS
    chains = Chains.fresh(net, range(SELF_CHECK_CHAINS), Noise(1), dynamics)
    scale = step_scale(net, dynamics, clamped)
    gradient = backend(Leg(net, chains, dynamics, scale, Noise(1), range(3), weight, rule))
    if gradient is None:
        gradient = rule(net, chains.x, weight)
    return torch.vstack([chains.x, *gradient])
