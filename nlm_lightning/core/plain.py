"""Euler–Maruyama and BAOAB in plain torch, for any device and dtype.

This is the reference for the fused kernels. With tanh, each step works in place on buffers made before the
first one. No step reads a value back to the host.
"""

from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.noise import Stream


def euler_step(leg: Leg, force: Tensor, noise: Tensor) -> None:
    """Euler–Maruyama: x ← x + dt·F/m + √(2T·dt/m)·ε."""
    x = leg.chains.x
    dynamics = leg.dynamics
    x.addcmul_(force.mul_(leg.scale), leg.scale, value=dynamics.dt)
    x.addcmul_(noise, leg.scale, value=dynamics.kick)


def baoab_step(leg: Leg, force: Tensor, noise: Tensor) -> None:
    """BAOAB (Leimkuhler and Matthews, 2013), each closing half kick merged into the next step's."""
    x = leg.chains.x
    velocity = leg.chains.velocity
    dynamics = leg.dynamics
    velocity.addcmul_(force, leg.scale, value=dynamics.dt)  # B
    x.addcmul_(velocity, leg.scale, value=dynamics.dt / 2)  # A
    velocity.mul_(dynamics.damping).add_(noise, alpha=dynamics.kick)  # O
    x.addcmul_(velocity, leg.scale, value=dynamics.dt / 2)  # A


def run(leg: Leg) -> None:
    """Advance the leg's chains in place."""
    if not leg.steps:
        return
    net = leg.net
    x = leg.chains.x
    step = baoab_step if leg.dynamics.inertial else euler_step
    rates, force, feedback = x.new_empty((3, *x.shape))
    last_field = net.field(x) if leg.dynamics.stale_field else None
    for noise in leg.noise.steps(Stream.DYNAMICS, leg.chains.ids, net.size, leg.steps):
        net.activation.write_rates(x, out=rates)
        net.synapses.drive(rates, net.b, out=force).sub_(x)  # h − x
        if net.precision is not None:
            force.mul_(net.precision)
        if leg.dynamics.onsager:
            error = force if last_field is None else net.weigh(last_field - x)
            feedback = net.synapses.feed_back(error, out=feedback)
            force.addcmul_(net.activation.minus_slope(x, rates), feedback)  # − φ′ ⊙ Jᵀw(h − x)
        if last_field is not None:
            last_field = net.field(x)
        step(leg, force, noise)
