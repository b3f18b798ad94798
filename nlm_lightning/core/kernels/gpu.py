"""The fused GPU step: two cuBLAS products and one Triton kernel for everything else."""

import contextlib

import torch
import triton
import triton.language as tl

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.noise import two_words

BLOCK = 256


@triton.jit
def _mix(left: tl.tensor, right: tl.tensor, bits: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    left += right
    return left, ((right << bits) | (right >> (32 - bits))) ^ left


@triton.jit
def _two_rounds(
    a: tl.tensor, b: tl.tensor, c: tl.tensor, d: tl.tensor,
    p: tl.constexpr, q: tl.constexpr, r: tl.constexpr, s: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor, tl.tensor, tl.tensor]:  # fmt: skip
    a, b = _mix(a, b, p)
    c, d = _mix(c, d, q)
    a, d = _mix(a, d, r)
    c, b = _mix(c, b, s)
    return a, b, c, d


@triton.jit
def _box_muller(radial: tl.tensor, angular: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    uniform = ((radial & 0x7FFFFFFF).to(tl.float32) + 0.5) / 2147483648.0
    radius = tl.sqrt(tl.maximum(-2.0 * tl.log(uniform), 0.0))
    angle = angular.to(tl.int32, bitcast=True).to(tl.float32) * (3.141592653589793 / 2147483648.0)
    return radius * tl.cos(angle), radius * tl.sin(angle)


@triton.jit
def _four_normals(
    group: tl.tensor, chain: tl.tensor, step_low: tl.tensor, step_high: tl.tensor,
    k0: tl.tensor, k1: tl.tensor, k2: tl.tensor, k3: tl.tensor,
) -> tuple[tl.tensor, tl.tensor, tl.tensor, tl.tensor]:  # fmt: skip
    """The twin of `core.noise`, with Threefry's 13 rounds written out."""
    zero = tl.zeros_like(group).to(tl.uint32)
    k0, k1, k2, k3 = zero + k0.to(tl.uint32), zero + k1.to(tl.uint32), zero + k2.to(tl.uint32), zero + k3.to(tl.uint32)
    k4 = k0 ^ k1 ^ k2 ^ k3 ^ 0x1BD11BDA
    a, b = k0 + group.to(tl.uint32), k1 + chain.to(tl.uint32)
    c, d = k2 + step_low.to(tl.uint32), k3 + step_high.to(tl.uint32)
    a, b, c, d = _two_rounds(a, b, c, d, 10, 26, 11, 21)
    a, b, c, d = _two_rounds(a, b, c, d, 13, 27, 23, 5)
    a, b, c, d = _two_rounds(a + k1, b + k2, c + k3, d + k4 + 1, 6, 20, 17, 11)
    a, b, c, d = _two_rounds(a, b, c, d, 25, 10, 18, 20)
    a, b, c, d = _two_rounds(a + k2, b + k3, c + k4, d + k0 + 2, 10, 26, 11, 21)
    a, b, c, d = _two_rounds(a, b, c, d, 13, 27, 23, 5)
    a, b = _mix(a + k3, b + k4, 6)
    c, d = _mix(c + k0, d + k1 + 3, 20)
    first, second = _box_muller(a, b)
    third, fourth = _box_muller(c, d)
    return first, second, third, fourth


@triton.jit(do_not_specialize=["step_low", "step_high", "k0", "k1", "k2", "k3", "chains", "size", "scale_stride"])
def move(
    xs: tl.tensor, velocities: tl.tensor, rates: tl.tensor, errors: tl.tensor, feedbacks: tl.tensor,
    scales: tl.tensor, biases: tl.tensor, precisions: tl.tensor, ids: tl.tensor,
    chains: tl.tensor, size: tl.tensor, scale_stride: tl.tensor,
    step_low: tl.tensor, step_high: tl.tensor, k0: tl.tensor, k1: tl.tensor, k2: tl.tensor, k3: tl.tensor,
    dt: tl.tensor, damping: tl.tensor, kick: tl.tensor,
    INERTIAL: tl.constexpr, BLOCK: tl.constexpr,
) -> None:  # fmt: skip
    """Step BLOCK groups of four neurons, and leave w(b − x) for the next product to add w·Jφ to."""
    groups = (size + 3) // 4
    counter = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    chain, group = counter // groups, counter % groups
    number = tl.load(ids + chain, mask=chain < chains, other=0)
    first, second, third, fourth = _four_normals(group, number, step_low, step_high, k0, k1, k2, k3)
    noise = tl.reshape(tl.join(tl.join(first, third), tl.join(second, fourth)), (BLOCK, 4))

    neuron = 4 * group[:, None] + tl.arange(0, 4)[None, :]
    live = (chain[:, None] < chains) & (neuron < size)
    at = chain[:, None] * size + neuron
    x, rate = tl.load(xs + at, mask=live), tl.load(rates + at, mask=live)
    scale = tl.load(scales + chain[:, None] * scale_stride + neuron, mask=live)
    force = tl.load(errors + at, mask=live) + (rate * rate - 1.0) * tl.load(feedbacks + at, mask=live)
    if INERTIAL:
        before = tl.load(velocities + at, mask=live) + dt * scale * force
        after = damping * before + kick * noise
        tl.store(velocities + at, after, mask=live)
        x += 0.5 * dt * scale * (before + after)
    else:
        x += scale * (dt * scale * force + kick * noise)

    decay = tl.exp(-2.0 * tl.abs(x))
    tl.store(xs + at, x, mask=live)
    tl.store(rates + at, tl.where(x < 0, decay - 1.0, 1.0 - decay) / (1.0 + decay), mask=live)
    offset = tl.load(biases + neuron, mask=live) - x
    tl.store(errors + at, tl.load(precisions + neuron, mask=live) * offset, mask=live)


def run(leg: Leg) -> None:
    net, dynamics = leg.net, leg.dynamics
    x, velocity, ids = (part.contiguous() for part in leg.chains)
    scale, b = leg.scale.contiguous(), net.b.contiguous()
    w = torch.ones_like(b) if net.precision is None else net.precision.contiguous()
    weighted_couplings = net.J.T * w
    rates, error, feedback = torch.tanh(x), w * (b - x), torch.zeros_like(x)
    grid = (triton.cdiv(len(x) * triton.cdiv(net.size, 4), BLOCK),)
    with torch.cuda.device(x.device) if x.is_cuda else contextlib.nullcontext():
        for step in leg.steps:
            error.addmm_(rates, weighted_couplings)
            if dynamics.onsager:
                torch.mm(error, net.J, out=feedback)
            move[grid](
                *(x, velocity, rates, error, feedback, scale, b, w, ids),
                *(len(x), net.size, net.size if scale.ndim == 2 else 0, *two_words(step), *leg.noise.key()),
                *(float(dynamics.dt), dynamics.damping, dynamics.kick),
                INERTIAL=dynamics.inertial,
                BLOCK=BLOCK,
            )
    leg.chains.x.copy_(x)
    leg.chains.velocity.copy_(velocity)
