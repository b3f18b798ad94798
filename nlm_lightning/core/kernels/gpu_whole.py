"""A whole leg in one launch. Chains are independent, so each program takes a few of them through all the steps."""

import triton
import triton.language as tl
from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.kernels.gpu_step import VARYING, four_normals, step_currents, tanh
from nlm_lightning.core.noise import two_words
from nlm_lightning.core.rule import Activity, Gradient, energy_gradient, local_rule, onsager_gradient

# A program takes this many chains, and works on this many of their neurons at a time.
CHAINS = 16
NEURONS = 64


@triton.jit
def _product(
    rows: tl.tensor, is_chain: tl.tensor, columns: tl.tensor, is_column: tl.tensor, stride: tl.tensor, size: tl.tensor,
    NARROW: tl.constexpr, CHAINS: tl.constexpr, NEURONS: tl.constexpr,
) -> tl.tensor:  # fmt: skip
    """Multiply the rows and the columns that start at these addresses. A column's entries are `stride` apart."""
    total = tl.zeros((CHAINS, NEURONS), tl.float32)
    for first in range(0, size, NEURONS):
        k = first + tl.arange(0, NEURONS)
        left = tl.load(rows + k[None, :], mask=is_chain & (k[None, :] < size), other=0.0)
        right = tl.load(columns + k[:, None] * stride, mask=is_column & (k[:, None] < size), other=0.0)
        if NARROW:
            total = tl.dot(left.to(tl.float16), right.to(tl.float16), total)
        else:
            total = tl.dot(left, right, total, input_precision="ieee")
    return total


@triton.jit(do_not_specialize=[*VARYING, "visible", "steps", "onsager"])
def travel(
    xs: tl.tensor, velocities: tl.tensor, rates: tl.tensor, errors: tl.tensor, energies: tl.tensor,
    rule_errors: tl.tensor, J: tl.tensor, scales: tl.tensor, biases: tl.tensor, precisions: tl.tensor, ids: tl.tensor,
    chains: tl.tensor, size: tl.tensor, scale_stride: tl.tensor, visible: tl.tensor, steps: tl.tensor,
    step_low: tl.tensor, step_high: tl.tensor, k0: tl.tensor, k1: tl.tensor, k2: tl.tensor, k3: tl.tensor,
    dt: tl.tensor, damping: tl.tensor, kick: tl.tensor, weight: tl.tensor,
    inertial: tl.tensor, onsager: tl.tensor, NARROW: tl.constexpr, CHAINS: tl.constexpr, NEURONS: tl.constexpr,
) -> None:  # fmt: skip
    """Take the steps, and leave the last state's rates, and its errors and energies times `weight`.

    `rule_errors` gets what the learning rule needs: the errors, but from neuron `visible` on their Onsager terms.
    """
    chain = (tl.program_id(0) * CHAINS + tl.arange(0, CHAINS))[:, None]
    is_chain = chain < chains
    row = chain * size
    block = tl.arange(0, NEURONS)[None, :]
    number = tl.load(ids + chain, mask=is_chain, other=0)
    first_step = (step_high.to(tl.int64) << 32) | step_low.to(tl.uint32).to(tl.int64)
    for first in range(0, size, NEURONS):
        at = row + first + block
        live = is_chain & (first + block < size)
        tl.store(rates + at, tanh(tl.load(xs + at, mask=live, other=0.0)), mask=live)

    for taken in range(0, steps + 1):
        tl.debug_barrier()  # Each product reads what other threads of this program have just written.
        for first in range(0, size, NEURONS):
            neuron = first + block
            is_neuron = neuron < size
            at = row + neuron
            live = is_chain & is_neuron
            field = _product(rates + row, is_chain, J + neuron * size, is_neuron, 1, size, NARROW, CHAINS, NEURONS)
            mismatch = field + tl.load(biases + neuron, mask=is_neuron) - tl.load(xs + at, mask=live, other=0.0)
            error = tl.load(precisions + neuron, mask=is_neuron) * mismatch
            if taken == steps:
                error *= weight
                tl.store(energies + at, 0.5 * error * mismatch, mask=live)
            tl.store(errors + at, error, mask=live)
        tl.debug_barrier()
        step = first_step + taken
        to_move = tl.where(taken < steps, size, 0)  # The last pass only measures the final state.
        for first in range(0, to_move, NEURONS):
            neuron = first + block
            is_neuron = neuron < size
            at = row + neuron
            live = is_chain & is_neuron
            feedback = tl.zeros((CHAINS, NEURONS), tl.float32)
            if onsager:
                feedback = _product(errors + row, is_chain, J + neuron, is_neuron, size, size, NARROW, CHAINS, NEURONS)
            group = first // 4 + tl.arange(0, NEURONS // 4)[None, :] + 0 * chain  # One row for each chain.
            noise = tl.reshape(four_normals(group, number, step, step >> 32, k0, k1, k2, k3), (CHAINS, NEURONS))
            scale = tl.load(scales + chain * scale_stride + neuron, mask=live)
            error = tl.load(errors + at, mask=live)
            step_currents(
                xs + at, velocities + at, rates + at, live, error, feedback, scale, noise, dt, damping, kick, inertial
            )

    for first in range(0, size, NEURONS):
        neuron = first + block
        at = row + neuron
        live = is_chain & (neuron < size)
        error = tl.load(errors + at, mask=live)
        if tl.minimum(first + NEURONS, size) > visible:  # In 32 bits, since weighted errors may be too small for 16.
            feedback = _product(errors + row, is_chain, J + neuron, neuron < size, size, size, False, CHAINS, NEURONS)
            rate = tl.load(rates + at, mask=live)
            error = tl.where(neuron < visible, error, (1 - rate * rate) * feedback)
        tl.store(rule_errors + at, error, mask=live)


def run(leg: Leg, b: Tensor, w: Tensor) -> Gradient | None:
    """Advance the leg's chains in place. Return the gradient if the leg asks for one that the kernel has.

    `b` and `w` are the network's biases and precisions, contiguous.
    """
    net = leg.net
    dynamics = leg.dynamics
    x, velocity, ids, _ = leg.chains
    rates, errors, energies, rule_errors = x.new_empty((4, *x.shape))
    wants_gradient = leg.weight is not None
    uses_onsager_rule = wants_gradient and leg.rule is onsager_gradient and not net.self_couplings
    visible = net.visible if uses_onsager_rule else net.size
    scale_stride = net.size if leg.scale.ndim == 2 else 0
    grid = (triton.cdiv(len(x), CHAINS),)
    travel[grid](
        x, velocity, rates, errors, energies,
        rule_errors, net.J.contiguous(), leg.scale, b, w, ids,
        len(x), net.size, scale_stride, visible, len(leg.steps),
        *two_words(leg.steps.start), *leg.noise.key(),
        float(dynamics.dt), dynamics.damping, dynamics.kick, float(leg.weight or 0),
        inertial=int(dynamics.inertial), onsager=int(dynamics.onsager),
        NARROW=dynamics.is_narrow, CHAINS=CHAINS, NEURONS=NEURONS,
    )  # fmt: skip
    if uses_onsager_rule or (wants_gradient and leg.rule is energy_gradient):
        return local_rule(Activity(rates, rule_errors, energies.sum(0)))
    return None
