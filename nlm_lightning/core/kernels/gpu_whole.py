"""A whole leg in one launch. Chains are independent, so each program takes a few of them through all the steps.

The state stays in global memory and the products walk over J in tiles, so one binary fits a network of any size.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.kernels.gpu_step import VARYING, four_normals, rate_of, slope_of, step_currents
from nlm_lightning.core.noise import two_words
from nlm_lightning.core.rule import Activity, Gradient, energy_gradient, local_rule, onsager_gradient

# A program takes this many chains.
CHAINS = 16
# For each type of factor: a tile of J has NEURONS targets, and DEPTH terms of each one's sum.
TILINGS = {
    torch.float32: {"NEURONS": 64, "DEPTH": 32, "num_warps": 8},
    torch.float16: {"NEURONS": 128, "DEPTH": 64, "num_warps": 8},
}
# The factors of the products are copies, with rows padded to a multiple of this. Knowing that, Triton loads them
# 16 bytes at a time and ahead of their use, whatever the size and the alignment of the originals.
ROW_MULTIPLE = 16


@triton.jit
def _product(
    rows: tl.tensor, is_chain: tl.tensor, columns: tl.tensor, is_column: tl.tensor, stride: tl.tensor, width: tl.tensor,
    DEPTH: tl.constexpr,
) -> tl.tensor:  # fmt: skip
    """Multiply the rows and the columns that start at these addresses. A column's entries are `stride` apart."""
    total = tl.zeros((rows.shape[0], columns.shape[1]), tl.float32)
    for first in range(0, width, DEPTH):
        k = first + tl.arange(0, DEPTH)
        left = tl.load(rows + k[None, :], mask=is_chain & (k[None, :] < width), other=0.0)
        right = tl.load(columns + k[:, None] * stride, mask=is_column & (k[:, None] < width), other=0.0)
        total = tl.dot(left, right, total, input_precision="ieee")
    return total


@triton.jit(do_not_specialize=[*VARYING, "energies", "rule_errors", "visible", "steps", "onsager"])
def travel(
    xs: tl.tensor, velocities: tl.tensor, rates: tl.tensor, errors: tl.tensor, energies: tl.tensor,
    rule_errors: tl.tensor, scales: tl.tensor, biases: tl.tensor, precisions: tl.tensor, ids: tl.tensor,
    J: tl.tensor, rate_factors: tl.tensor, error_factors: tl.tensor, width: tl.tensor,
    chains: tl.tensor, size: tl.tensor, scale_stride: tl.tensor, visible: tl.tensor, steps: tl.tensor,
    step_low: tl.tensor, step_high: tl.tensor, k0: tl.tensor, k1: tl.tensor, k2: tl.tensor, k3: tl.tensor,
    dt: tl.tensor, damping: tl.tensor, kick: tl.tensor, weight: tl.tensor,
    inertial: tl.tensor, onsager: tl.tensor, activation: tl.tensor,
    CHAINS: tl.constexpr, NEURONS: tl.constexpr, DEPTH: tl.constexpr,
) -> None:  # fmt: skip
    """Take the steps, and leave the last state's rates, and its `energies` and `rule_errors` times `weight`.

    `rule_errors` gets what the learning rule needs: the errors, but from neuron `visible` on their Onsager terms.
    `J` and the two buffers of factors have rows of `width` entries, and come filled with zeros beyond `size`.
    """
    chain = (tl.program_id(0) * CHAINS + tl.arange(0, CHAINS))[:, None]
    is_chain = chain < chains
    row = chain * size
    rate_row = rate_factors + chain * width
    error_row = error_factors + chain * width
    block = tl.arange(0, NEURONS)[None, :]
    number = tl.load(ids + chain, mask=is_chain, other=0)
    first_step = (step_high.to(tl.int64) << 32) | step_low.to(tl.uint32).to(tl.int64)
    for first in range(0, size, NEURONS):
        neuron = first + block
        live = is_chain & (neuron < size)
        rate = rate_of(tl.load(xs + row + neuron, mask=live, other=0.0), activation)
        tl.store(rates + row + neuron, rate, mask=live)
        tl.store(rate_row + neuron, rate, mask=live)

    for taken in range(0, steps + 1):
        tl.debug_barrier()  # Each product reads what other threads of this program have just written.
        for first in range(0, size, NEURONS):
            neuron = first + block
            is_neuron = neuron < size
            at = row + neuron
            live = is_chain & is_neuron
            field = _product(rate_row, is_chain, J + neuron * width, neuron < width, 1, width, DEPTH)
            mismatch = field + tl.load(biases + neuron, mask=is_neuron) - tl.load(xs + at, mask=live, other=0.0)
            error = tl.load(precisions + neuron, mask=is_neuron) * mismatch
            if taken == steps:
                tl.store(energies + at, 0.5 * weight * error * mismatch, mask=live)
            tl.store(errors + at, error, mask=live)
            tl.store(error_row + neuron, error, mask=live)
        tl.debug_barrier()
        step = first_step + taken
        to_move = tl.where(taken < steps, size, 0)  # The last pass only measures the final state.
        for first in range(0, to_move, NEURONS):
            neuron = first + block
            at = row + neuron
            live = is_chain & (neuron < size)
            feedback = tl.zeros((CHAINS, NEURONS), tl.float32)
            if onsager:
                feedback = _product(error_row, is_chain, J + neuron, neuron < width, width, width, DEPTH)
            group = first // 4 + tl.arange(0, NEURONS // 4)[None, :] + 0 * chain  # One row for each chain.
            noise = tl.reshape(four_normals(group, number, step, step >> 32, k0, k1, k2, k3), (CHAINS, NEURONS))
            scale = tl.load(scales + chain * scale_stride + neuron, mask=live)
            error = tl.load(errors + at, mask=live)
            x = step_currents(
                xs + at, velocities + at, rates + at, live, error, feedback, scale, noise,
                dt, damping, kick, inertial, activation,
            )  # fmt: skip
            tl.store(rate_row + neuron, rate_of(x, activation), mask=live)

    for first in range(0, size, NEURONS):
        neuron = first + block
        at = row + neuron
        live = is_chain & (neuron < size)
        error = tl.load(errors + at, mask=live)
        if tl.minimum(first + NEURONS, size) > visible:
            feedback = _product(error_row, is_chain, J + neuron, neuron < width, width, width, DEPTH)
            slope = slope_of(tl.load(xs + at, mask=live), tl.load(rates + at, mask=live), activation)
            error = tl.where(neuron < visible, error, slope * feedback)
        tl.store(rule_errors + at, weight * error, mask=live)  # Only now, since it may be too small for 16 bits.


def run(leg: Leg, b: Tensor, w: Tensor) -> Gradient | None:
    """Advance the leg's chains in place. Return the gradient if the leg asks for one that the kernel has.

    `b` and `w` are the network's biases and precisions, contiguous.
    """
    net = leg.net
    dynamics = leg.dynamics
    x, velocity, ids, _ = leg.chains
    rates, errors, energies, rule_errors = x.new_empty((4, *x.shape))
    J, rate_factors, error_factors = _padded_factors(leg)
    wants_gradient = leg.weight is not None
    uses_onsager_rule = wants_gradient and leg.rule is onsager_gradient and not net.self_couplings
    visible = net.visible if uses_onsager_rule else net.size
    scale_stride = net.size if leg.scale.ndim == 2 else 0
    grid = (triton.cdiv(len(x), CHAINS),)
    travel[grid](
        x, velocity, rates, errors, energies,
        rule_errors, leg.scale, b, w, ids,
        J, rate_factors, error_factors, len(J),
        len(x), net.size, scale_stride, visible, len(leg.steps),
        *two_words(leg.steps.start), *leg.noise.key(),
        float(dynamics.dt), dynamics.damping, dynamics.kick, float(leg.weight or 0),
        inertial=int(dynamics.inertial), onsager=int(dynamics.onsager), activation=net.activation.kernel_number,
        CHAINS=CHAINS, **TILINGS[J.dtype],
    )  # fmt: skip
    if uses_onsager_rule or (wants_gradient and leg.rule is energy_gradient):
        return local_rule(net, Activity(rates, rule_errors, energies.sum(0)))
    return None


def _padded_factors(leg: Leg) -> tuple[Tensor, ...]:
    """Return J, and room for the chains' rates and errors, padded with zeros and in the type of the products."""
    size = leg.net.size
    chains = len(leg.chains.x)
    width = triton.cdiv(size, ROW_MULTIPLE) * ROW_MULTIPLE
    dtype = torch.float16 if leg.dynamics.is_narrow else torch.float32
    factors = leg.net.b.new_zeros((width + 2 * chains, width), dtype=dtype)
    factors[:size, :size] = leg.net.J
    return factors.split([width, chains, chains])
