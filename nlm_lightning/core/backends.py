"""Choosing between the fused kernels and the plain path."""

import itertools
import os
import warnings
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from nlm_lightning.core import plain
from nlm_lightning.core.dynamics import PRODUCTS, Chains, Dynamics, Leg, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.rule import Gradient, energy_gradient, onsager_gradient
from nlm_lightning.errors import UserError

Backend = Callable[[Leg], Gradient | None]
BACKEND_VARIABLE = "NLM_BACKEND"
PLAIN = "plain torch"


def choose(device: torch.device, dtype: torch.dtype) -> Backend:
    """The fastest back end that works here, unless the environment asks for the plain one."""
    wanted = os.environ.get(BACKEND_VARIABLE) or "auto"
    if wanted not in ("auto", "plain"):
        raise UserError(f"{BACKEND_VARIABLE} must be auto or plain, not {wanted!r}")
    if wanted == "plain" or dtype != torch.float32 or device.type not in ("cpu", "cuda"):
        return plain.run
    return _fused_or_plain(device)


def name(device: torch.device, dtype: torch.dtype) -> str:
    """Of the back end that `choose` gives."""
    if choose(device, dtype) is plain.run:
        return PLAIN
    if device.type == "cuda":
        return "the Triton kernel"
    from nlm_lightning.core.kernels import cpu

    return f"the C kernel ({next(iter(cpu.builds()))})"


def normals(noise: Noise, stream: Stream, ids: Tensor, size: int, step: int = 0) -> Tensor:
    """`Noise.draw` with a row for each neuron, from the C kernel where there is one."""
    if ids.is_cpu and choose(ids.device, torch.float32) is not plain.run:
        from nlm_lightning.core.kernels import cpu

        return cpu.normals(noise, stream, ids, size, step)
    return noise.draw(stream, ids, size, step).T.contiguous()


def fused(device: torch.device) -> Backend:
    """The device's kernel, unchecked. It raises if there is none."""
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
    """Raise `RuntimeError` unless `backend` follows the plain path on awkward problems, a small and a large one."""
    generator = torch.Generator().manual_seed(0)
    for size, integrator, products in itertools.product(sizes, ("euler", "baoab"), PRODUCTS):
        J, b, w = (torch.rand(shape, generator=generator) - 0.5 for shape in ((size, size), (size,), (size,)))
        net = Network(J * 4 / size**0.5, b, w.exp(), hidden=size // 2).to(device)
        clamped = (torch.rand(19, size, generator=generator) < 0.2).to(device)
        dynamics, ends = Dynamics(integrator, dt=0.1, masses=True, products=products), []
        scale = step_scale(net, dynamics, clamped if dynamics.inertial == dynamics.is_narrow else clamped[0])
        rule = onsager_gradient if dynamics.inertial else energy_gradient
        for run in (backend, plain.run):
            chains = Chains.fresh(net, range(19), Noise(1), dynamics)
            gradient = run(Leg(net, chains, dynamics, scale, Noise(1), range(3), 1 / 19, rule))
            ends.append(torch.vstack([chains.x, *(gradient or rule(net, chains.x, 1 / 19))]))
        # Wide enough for rounded products; a wrong term or wrong noise moves x by 0.1 or more.
        if not torch.allclose(ends[0], ends[1], rtol=0, atol=1e-2):
            raise RuntimeError(f"its {products} {integrator} step disagrees with the plain path")
