"""The GPU back end: which of its two kernels takes a leg."""

import contextlib
from dataclasses import replace

import torch

from nlm_lightning.core.dynamics import Dynamics, Leg
from nlm_lightning.core.kernels import gpu_large, gpu_whole
from nlm_lightning.core.rule import Gradient

# Up to these sizes, a step within one launch should take less time than three launches take the host. They come from
# counting the compiled kernel's instructions, and have not been timed: see "Work for a GPU" in docs/performance.md.
SMALL_NETWORK = {"32-bit": 256, "16-bit": 512}
# Tensor cores should make up for a plainer product than cuBLAS's, if there are programs enough to fill the GPU.
MANY_CHAINS = 512
# Triton uses no tensor cores on older GPUs, where 16 bits would only be slower.
FIRST_TENSOR_CORES = (8, 0)


def run(leg: Leg) -> Gradient | None:
    """Advance the leg's chains in place. Return the gradient if the leg asks for one that the kernel has."""
    net = leg.net
    chains = leg.chains.contiguous()
    dynamics = _supported(leg.dynamics, chains.x.device)
    kernel_leg = leg._replace(chains=chains, dynamics=dynamics, scale=leg.scale.contiguous())
    b = net.b.contiguous()
    w = torch.ones_like(b) if net.precision is None else net.precision.contiguous()
    suits_tensor_cores = dynamics.is_narrow and len(chains.x) >= MANY_CHAINS
    # Triton's interpreter runs the same kernels on CPU tensors.
    on_device = torch.cuda.device(chains.x.device) if chains.x.is_cuda else contextlib.nullcontext()

    gradient = None
    with on_device:
        if net.size <= SMALL_NETWORK[dynamics.products] or suits_tensor_cores:
            gradient = gpu_whole.run(kernel_leg, b, w)
        elif leg.steps:
            gpu_large.run(kernel_leg, b, w)
    leg.chains.copy_back(chains)
    return gradient


def _supported(dynamics: Dynamics, device: torch.device) -> Dynamics:
    """Return `dynamics`, with 32-bit products if this device gains nothing from 16."""
    if dynamics.is_narrow and device.type == "cuda" and torch.cuda.get_device_capability(device) < FIRST_TENSOR_CORES:
        return replace(dynamics, products="32-bit")
    return dynamics
