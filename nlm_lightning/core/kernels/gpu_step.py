"""The element-wise part of a step in Triton: the twin of `core.noise` and of the two steps in `core.plain`."""

import triton
import triton.language as tl

from nlm_lightning.activation_names import BUILT_IN

# Triton would compile another binary, which no self-check has seen, whenever one of these arguments is 1, or is an
# integer or an address that 16 divides where it did not before.
VARYING = [
    "xs", "velocities", "rates", "errors", "scales", "biases", "precisions", "ids",
    "chains", "size", "scale_stride", "step_low", "step_high", "k0", "k1", "k2", "k3", "inertial", "activation",
]  # fmt: skip
TANH = tl.constexpr(BUILT_IN.index("tanh"))
SIGMOID = tl.constexpr(BUILT_IN.index("sigmoid"))
SOFTPLUS = tl.constexpr(BUILT_IN.index("softplus"))
RELU = tl.constexpr(BUILT_IN.index("relu"))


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
def four_normals(
    group: tl.tensor, chain: tl.tensor, step_low: tl.tensor, step_high: tl.tensor,
    k0: tl.tensor, k1: tl.tensor, k2: tl.tensor, k3: tl.tensor,
) -> tl.tensor:  # fmt: skip
    """Return the noise of each group's four neurons, in order, along two more axes of length 2.

    These are Threefry's 13 rounds written out, and then Box–Muller.
    """
    zero = tl.zeros_like(group).to(tl.uint32)
    k0 = zero + k0.to(tl.uint32)
    k1 = zero + k1.to(tl.uint32)
    k2 = zero + k2.to(tl.uint32)
    k3 = zero + k3.to(tl.uint32)
    k4 = k0 ^ k1 ^ k2 ^ k3 ^ 0x1BD11BDA
    a = k0 + group.to(tl.uint32)
    b = k1 + chain.to(tl.uint32)
    c = k2 + step_low.to(tl.uint32)
    d = k3 + step_high.to(tl.uint32)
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
    return tl.join(tl.join(first, third), tl.join(second, fourth))


@triton.jit
def _tanh(x: tl.tensor) -> tl.tensor:
    decay = tl.exp(-2.0 * tl.abs(x))
    return tl.where(x < 0, decay - 1.0, 1.0 - decay) / (1.0 + decay)


@triton.jit
def _sigmoid(x: tl.tensor) -> tl.tensor:
    decay = tl.exp(-tl.abs(x))
    return tl.where(x < 0, decay, 1.0) / (1.0 + decay)


@triton.jit
def rate_of(x: tl.tensor, activation: tl.tensor) -> tl.tensor:
    """Return φ(x). The activation's number is an argument, so that one binary serves them all."""
    if activation == TANH:
        rate = _tanh(x)
    elif activation == SIGMOID:
        rate = _sigmoid(x)
    elif activation == SOFTPLUS:
        rate = tl.where(x < 0, 0.0, x) + tl.log(1.0 + tl.exp(-tl.abs(x)))
    elif activation == RELU:
        rate = tl.where(x < 0, 0.0, x)
    else:
        rate = x * _sigmoid(x)
    return rate


@triton.jit
def slope_of(x: tl.tensor, rate: tl.tensor, activation: tl.tensor) -> tl.tensor:
    """Return φ′(x), given the `rate` φ(x)."""
    if activation == TANH:
        slope = 1.0 - rate * rate
    elif activation == SIGMOID:
        slope = rate * (1.0 - rate)
    elif activation == SOFTPLUS:
        slope = _sigmoid(x)
    elif activation == RELU:
        slope = tl.where(x > 0, 1.0, 0.0)
    else:
        gate = _sigmoid(x)
        slope = gate + rate * (1.0 - gate)
    return slope


@triton.jit
def step_currents(
    xs: tl.tensor, velocities: tl.tensor, rates: tl.tensor, live: tl.tensor,
    error: tl.tensor, feedback: tl.tensor, scale: tl.tensor, noise: tl.tensor,
    dt: tl.tensor, damping: tl.tensor, kick: tl.tensor, inertial: tl.tensor, activation: tl.tensor,
) -> tl.tensor:  # fmt: skip
    """Take one step where `live`, and return the new currents.

    `xs`, `velocities` and `rates` are addresses, which it reads and writes.
    """
    x = tl.load(xs, mask=live, other=0.0)
    rate = tl.load(rates, mask=live, other=0.0)
    force = error - slope_of(x, rate, activation) * feedback
    if inertial:
        before = tl.load(velocities, mask=live, other=0.0) + dt * scale * force
        after = damping * before + kick * noise
        tl.store(velocities, after, mask=live)
        x += 0.5 * dt * scale * (before + after)
    else:
        x += scale * (dt * scale * force + kick * noise)
    tl.store(xs, x, mask=live)
    tl.store(rates, rate_of(x, activation), mask=live)
    return x
