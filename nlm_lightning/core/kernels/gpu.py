"""The GPU back end: which of its two kernels takes a leg."""

import contextlib

import torch

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.kernels import gpu_large, gpu_whole
from nlm_lightning.core.rule import Gradient

# Up to this size, launches should cost more than products.
SMALL_NETWORK = 256
# Tensor cores should make up for a plainer product than cuBLAS's, if there are programs enough to fill the GPU.
MANY_CHAINS = 512


def run(leg: Leg) -> Gradient | None:
    """Advance the leg's chains in place. Return the gradient if the leg asks for one that the kernel has."""
    net = leg.net
    chains = leg.chains.contiguous()
    contiguous_leg = leg._replace(chains=chains, scale=leg.scale.contiguous())
    b = net.b.contiguous()
    w = torch.ones_like(b) if net.precision is None else net.precision.contiguous()
    suits_tensor_cores = leg.dynamics.is_narrow and len(chains.x) >= MANY_CHAINS
    # Triton's interpreter runs the same kernels on CPU tensors.
    on_device = torch.cuda.device(chains.x.device) if chains.x.is_cuda else contextlib.nullcontext()

    gradient = None
    with on_device:
        if net.size <= SMALL_NETWORK or suits_tensor_cores:
            gradient = gpu_whole.run(contiguous_leg, b, w)
        elif leg.steps:
            gpu_large.run(contiguous_leg, b, w)
    leg.chains.copy_back(chains)
    return gradient
