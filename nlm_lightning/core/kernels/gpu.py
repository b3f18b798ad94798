"""The GPU back end: which of its two kernels takes a leg."""

import contextlib

import torch

from nlm_lightning.core.dynamics import Chains, Leg
from nlm_lightning.core.kernels import gpu_large, gpu_whole
from nlm_lightning.core.rule import Gradient

# Up to this size, launches should cost more than products.
SMALL_NETWORK = 256
# Tensor cores should make up for a plainer product than cuBLAS's, if there are programs enough to fill the GPU.
MANY_CHAINS = 512


def run(leg: Leg) -> Gradient | None:
    own = leg.chains
    net, chains = leg.net, Chains(own.x.contiguous(), own.velocity.contiguous(), own.ids.contiguous())
    dense, b, x = leg._replace(chains=chains, scale=leg.scale.contiguous()), net.b.contiguous(), chains.x
    w, gradient = torch.ones_like(b) if net.precision is None else net.precision.contiguous(), None
    with torch.cuda.device(x.device) if x.is_cuda else contextlib.nullcontext():
        if net.size <= SMALL_NETWORK or (leg.dynamics.is_narrow and len(x) >= MANY_CHAINS):
            gradient = gpu_whole.run(dense, b, w)
        elif leg.steps:
            gpu_large.run(dense, b, w)
    for original, advanced in zip(own[:2], chains[:2], strict=True):
        if advanced is not original:
            original.copy_(advanced)
    return gradient
