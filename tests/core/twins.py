"""The comparisons that each fused kernel must pass against the plain path."""

from dataclasses import replace

import torch

from nlm_lightning.core import plain
from nlm_lightning.core.dynamics import Chains, Dynamics, Leg, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.rule import energy_gradient, onsager_gradient
from tests.harness import normal, random_network

DYNAMICS = [Dynamics("euler", 0.05), Dynamics("baoab", 0.2, 0.7, masses=True), Dynamics(temperature=0, onsager=False)]
LATE = 2**32 - 2  # The steps cross into the counter's upper word.


def ends(run, net, x, dynamics, clamped=None, steps=4):
    """The currents after each single step, then after all the steps in one call."""
    noise, ids = Noise(-(2**40) - 7), (3 * torch.arange(len(x), device=x.device) + 1).int()
    states = []
    for legs in ([range(LATE + s, LATE + s + 1) for s in range(steps)], [range(LATE, LATE + steps)]):
        chains = Chains.at(x.clone(), ids, noise, dynamics)
        for leg in legs:
            run(Leg(net, chains, dynamics, step_scale(net, dynamics, clamped), noise, leg))
            states.append(chains.x.clone())
    return torch.stack(states)


def assert_twins(run, net, x, dynamics, clamped=None, atol=3e-5):
    """Return what `ends` gives for `run`, once it has agreed with the plain path."""
    fused = ends(run, net, x, dynamics, clamped)
    expected = ends(plain.run, net, x, dynamics, clamped)
    torch.testing.assert_close(fused, expected, atol=atol, rtol=1e-4)
    return fused


def check_shape(run, size, chains, device="cpu"):
    x = normal(chains, size, dtype=torch.float32).to(device)
    clampings = (None, normal(chains, size) > 0.5, torch.arange(size) < size // 2)
    for index, clamped in enumerate(clampings):
        net = random_network(size, torch.float32, precision=index > 0, masked=index == 1, self_couplings=index == 0)
        if index == 2:
            net.J[size // 3 :, size // 3 :] = 0
        for dynamics in DYNAMICS:
            assert_twins(run, net.to(device), x, dynamics, None if clamped is None else clamped.to(device))


def check_hard_inputs(run, chains, device="cpu", sizes=(1e4, 1e30), atol=3e-5):
    """Strided tensors, huge currents, and a NaN that must stay in its own chain."""
    base = random_network(21, torch.float32).to(device)
    net = Network(base.J.T, base.b.repeat_interleave(2)[::2], base.precision.repeat_interleave(2)[::2])
    x = normal(21, chains, dtype=torch.float32).to(device).T
    for dynamics in DYNAMICS[:2]:
        unspoilt = assert_twins(run, net, x, dynamics, atol=atol)
        for size in sizes:
            assert_twins(run, net, x.sign() * size, dynamics, atol=atol / 3 * size)
        spoilt = x.clone()
        spoilt[1, 20] = torch.nan
        after = ends(run, net, spoilt, dynamics)
        assert after[:, 1, 20].isnan().all()
        others = [0, *range(2, chains)]
        assert torch.equal(after[:, others], unspoilt[:, others])


def check_gradient(run, size, chains, device="cpu", products="32-bit", atol=3e-5):
    """Against autograd, at wherever the back end has left the chains."""
    for masked, steps in ((False, 0), (True, 2)):
        net, dynamics = (
            random_network(size, torch.float32, masked=masked, self_couplings=not masked),
            replace(DYNAMICS[1], products=products),
        )
        if masked:
            net.mask[size // 3 :, size // 3 :] = False
        net = net.to(device)
        start = Chains.fresh(net, range(chains), Noise(0), dynamics)
        found = run(Leg(net, start, dynamics, step_scale(net, dynamics, None), Noise(0), range(steps), 1 / chains))
        J, b, log_w = leaves = [part.double().requires_grad_() for part in (net.J, net.b, net.precision.log())]
        x = start.x.double()
        energy = 0.5 * (log_w.exp() * (x.tanh() @ J.T + b - x).square()).sum(1).mean()
        expected = torch.autograd.grad(energy, leaves)
        for ours, theirs in zip(
            (net.restrict(found.J), *found[1:]), (net.restrict(expected[0]), *expected[1:]), strict=True
        ):
            torch.testing.assert_close(ours, theirs.float(), atol=atol, rtol=atol)


def check_activation(run, activation, size, chains, device="cpu", products="32-bit", atol=3e-5):
    """The steps and the gradient, on currents that reach far into both tails. A NaN stays in its own chain."""
    net = random_network(size, torch.float32, activation=activation).to(device)
    dynamics = replace(DYNAMICS[1], products=products)
    x = 3 * normal(chains, size, dtype=torch.float32).to(device)
    x[0, :3] = torch.tensor([-200.0, 0.0, 35.0])
    x[1, 0] = torch.nan
    found, expected = ends(run, net, x, dynamics, steps=2), ends(plain.run, net, x, dynamics, steps=2)
    assert found[:, 1, 0].isnan().all()
    others = [0, *range(2, chains)]
    torch.testing.assert_close(found[:, others], expected[:, others], atol=atol, rtol=1e-4)

    start = Chains.fresh(net, range(chains), Noise(0), dynamics)
    gradient = run(Leg(net, start, dynamics, step_scale(net, dynamics, None), Noise(0), range(1), 1 / chains))
    if gradient is not None:
        torch.testing.assert_close(gradient, energy_gradient(net, start.x, 1 / chains), atol=atol, rtol=atol)


def check_onsager_rule(run, device="cpu"):
    for hidden in (0, 3, 40):  # Within one block of neurons, and across two.
        base, dynamics = random_network(70, torch.float32), DYNAMICS[1]
        net = Network(base.J, base.b, base.precision, hidden=hidden).to(device)
        chains, scale = Chains.fresh(net, range(5), Noise(0), dynamics), step_scale(net, dynamics, None)
        found = run(Leg(net, chains, dynamics, scale, Noise(0), range(1), 0.2, onsager_gradient))
        torch.testing.assert_close(found, onsager_gradient(net, chains.x, 0.2), atol=3e-5, rtol=3e-5)
