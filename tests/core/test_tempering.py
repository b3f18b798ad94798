import math

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import advance
from nlm_lightning.core.tempering import exchange_rates
from tests.harness import normal, random_network

# Two neurons that excite each other. One well has both firing, and a wider one has both silent.
WELLS = nlm.Network(torch.tensor([[0.0, 2.0], [2.0, 0.0]]), torch.full((2,), 0.48), torch.full((2,), 10.0))
STEPS = {"euler": (0.06, 4000), "baoab": (0.4, 1600), "mala": (0.4, 800)}


@pytest.mark.parametrize("integrator", STEPS)
def test_tempered_chains_share_two_wells_as_quadrature_does(integrator):
    points = torch.cartesian_prod(*[torch.linspace(-8, 8, 401)] * 2)
    exact = float((-WELLS.energy(points)).softmax(0)[points.sum(1) > 0].sum())
    start, (dt, steps) = torch.full((2500, 2), 2.5), STEPS[integrator]

    def upper_share(**ladder):
        x = nlm.langevin(WELLS, start, steps, dt, integrator=integrator, friction=0.5, masses=True, **ladder)
        return float((x.sum(1) > 0).double().mean())

    assert exact < 0.45 and upper_share() > 0.98
    assert upper_share(replicas=5, hottest=100) == pytest.approx(exact, abs=0.03)


def test_trades_leave_every_replica_at_its_own_temperature():
    """BAOAB is exact for a Gaussian at any stable step, so a long one shows any fault in the velocities."""
    net = nlm.Network(torch.zeros(1, 1), torch.zeros(1))
    dynamics = Dynamics("baoab", 1.5, friction=0.05, replicas=2, hottest=9)
    chains = Chains.fresh(net, range(100_000), Noise(0), dynamics).tempered(dynamics)
    advance(net, chains, dynamics, Noise(0), range(201))
    assert [float(replica.x.var()) for replica in chains.replicas] == pytest.approx([1, 9], rel=0.015)
    # For one neuron the chance of a trade is (4/π)·atan √(T_cold/T_hot).
    assert exchange_rates(net, chains, dynamics) == pytest.approx([4 / math.pi * math.atan(1 / 3)], abs=0.01)


def test_a_tempered_path_depends_on_neither_companions_nor_cuts():
    net, dynamics = random_network(5, gain=2), Dynamics("baoab", 0.2, replicas=3)

    def run(ids, *cuts):
        chains = Chains.fresh(net, ids, Noise(3), dynamics).tempered(dynamics)
        for steps in map(range, (0, *cuts), (*cuts, 50)):
            advance(net, chains, dynamics, Noise(3), steps)
        return torch.stack([replica.x for replica in chains.replicas])

    torch.testing.assert_close(run(range(1, 40, 3), 5, 16, 16, 33), run(range(40))[:, 1::3])


def test_clamped_neurons_stay_where_they_are():
    x, clamped = normal(50, 4), normal(50, 4, seed=2) > 0
    moved = nlm.langevin(random_network(4), x, 40, 0.2, integrator="baoab", clamped=clamped, replicas=3)
    assert torch.equal(moved == x, clamped)


@pytest.mark.parametrize("ladder", [{"replicas": 0}, {"hottest": 1}, {"replicas": 2, "temperature": 0}])
def test_impossible_ladders_are_refused(ladder):
    with pytest.raises(ValueError, match="replicas"):
        nlm.langevin(WELLS, torch.zeros(1, 2), **ladder)
