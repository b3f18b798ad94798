"""A large network's step on a GPU: two cuBLAS products, and one Triton kernel for everything else."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.kernels.gpu_step import VARYING, four_normals, step_currents
from nlm_lightning.core.noise import two_words

BLOCK = 256


@triton.jit(do_not_specialize=[*VARYING, "feedbacks"])
def move(
    xs: tl.tensor, velocities: tl.tensor, rates: tl.tensor, errors: tl.tensor, feedbacks: tl.tensor,
    scales: tl.tensor, biases: tl.tensor, precisions: tl.tensor, ids: tl.tensor,
    chains: tl.tensor, size: tl.tensor, scale_stride: tl.tensor,
    step_low: tl.tensor, step_high: tl.tensor, k0: tl.tensor, k1: tl.tensor, k2: tl.tensor, k3: tl.tensor,
    dt: tl.tensor, damping: tl.tensor, kick: tl.tensor,
    inertial: tl.tensor, activation: tl.tensor, BLOCK: tl.constexpr,
) -> None:  # fmt: skip
    """Step BLOCK groups of four neurons, and leave w(b − x) for the next product to add w·Jφ to."""
    groups = (size + 3) // 4
    counter = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    chain = counter // groups
    group = counter % groups
    number = tl.load(ids + chain, mask=chain < chains, other=0)
    noise = tl.reshape(four_normals(group, number, step_low, step_high, k0, k1, k2, k3), (BLOCK, 4))

    neuron = 4 * group[:, None] + tl.arange(0, 4)[None, :]
    live = (chain[:, None] < chains) & (neuron < size)
    at = chain[:, None] * size + neuron
    scale = tl.load(scales + chain[:, None] * scale_stride + neuron, mask=live)
    error = tl.load(errors + at, mask=live)
    feedback = tl.load(feedbacks + at, mask=live)
    x = step_currents(
        xs + at, velocities + at, rates + at, live, error, feedback, scale, noise,
        dt, damping, kick, inertial, activation,
    )  # fmt: skip
    offset = tl.load(biases + neuron, mask=live) - x
    tl.store(errors + at, tl.load(precisions + neuron, mask=live) * offset, mask=live)


def run(leg: Leg, b: Tensor, w: Tensor) -> None:
    """Advance the leg's chains in place. `b` and `w` are the network's biases and precisions, contiguous."""
    net = leg.net
    dynamics = leg.dynamics
    x, velocity, ids, _ = leg.chains
    weighted_couplings = net.J.T * w
    rates = net.activation.rate(x)
    error = w * (b - x)
    feedback = torch.zeros_like(x)
    scale_stride = net.size if leg.scale.ndim == 2 else 0
    groups = len(x) * triton.cdiv(net.size, 4)
    grid = (triton.cdiv(groups, BLOCK),)
    for step in leg.steps:
        error.addmm_(rates, weighted_couplings)
        if dynamics.onsager:
            torch.mm(error, net.J, out=feedback)
        move[grid](
            x, velocity, rates, error, feedback,
            leg.scale, b, w, ids,
            len(x), net.size, scale_stride,
            *two_words(step), *leg.noise.key(),
            float(dynamics.dt), dynamics.damping, dynamics.kick,
            inertial=int(dynamics.inertial), activation=net.activation.kernel_number, BLOCK=BLOCK,
        )  # fmt: skip
