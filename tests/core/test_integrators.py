"""The contract that every integrator must keep, on the cases that have exact answers."""

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.core import sampling
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.noise import Noise
from tests.harness import normal, random_network

SETTINGS = {
    "euler": {"dt": 0.02, "steps": 900},
    "baoab": {"dt": 0.2, "steps": 200, "friction": 0.8},
    "mala": {"dt": 0.2, "steps": 200},
}
CHAINS = 8000


@pytest.fixture(params=SETTINGS)
def integrator(request):
    return request.param


def draw(net, integrator, start=None, **options):
    start = normal(CHAINS, net.size, dtype=net.J.dtype) if start is None else start
    return nlm.langevin(net, start, integrator=integrator, **{**SETTINGS[integrator], **options})


def assert_moments(x, points, weights):
    mean = weights @ points
    covariance = (points - mean).T @ ((points - mean) * weights[:, None])
    spread = covariance.diagonal().sqrt()
    assert ((x.mean(0) - mean) / spread).abs().max() < 0.05
    assert ((torch.cov(x.T) - covariance) / spread / spread[:, None]).abs().max() < 0.07


def quadrature(net, temperature, first=None):
    axis = torch.linspace(-8, 8, 81, dtype=torch.float64)
    points = torch.cartesian_prod(*[axis if first is None else axis.new_tensor([first])], *[axis] * (net.size - 1))
    return points, torch.softmax(-net.to(dtype=torch.float64).energy(points) / temperature, 0)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_without_couplings_the_law_is_gaussian(integrator, dtype):
    b = torch.tensor([1.0, -2.0], dtype=dtype)
    x = draw(nlm.Network(torch.zeros(2, 2, dtype=dtype), b), integrator, temperature=0.5)
    assert x.dtype == dtype
    torch.testing.assert_close(x.mean(0), b, atol=0.03, rtol=0)
    torch.testing.assert_close(torch.cov(x.T), 0.5 * torch.eye(2, dtype=dtype), atol=0.03, rtol=0)


@pytest.mark.parametrize("masses", [False, True])
def test_triangular_couplings_match_drawing_neurons_in_order(integrator, masses):
    base = random_network(5, torch.float32, gain=1.5)
    net, exact = nlm.Network(base.J.tril(-1), base.b, base.precision), normal(200_000, 5, dtype=torch.float32, seed=5)
    for i in range(5):
        exact[:, i] = exact[:, :i].tanh() @ net.J[i, :i] + net.b[i] + exact[:, i] / net.precision[i].sqrt()
    assert_moments(draw(net, integrator, masses=masses), exact, torch.full((len(exact),), 1 / len(exact)))


@pytest.mark.parametrize("size", [2, 3])
def test_small_networks_match_quadrature(integrator, size):
    net = random_network(size, torch.float32, seed=3, gain=1.3)
    assert_moments(draw(net, integrator, temperature=0.8), *quadrature(net, 0.8))


def test_clamping_samples_the_conditional_law(integrator):
    net, start = random_network(3, torch.float32, seed=3, gain=1.5), normal(CHAINS, 3, dtype=torch.float32)
    start[:, 0] = 1.25
    x = draw(net, integrator, start, clamped=torch.tensor([True, False, False]))
    assert (x[:, 0] == 1.25).all()
    points, weights = quadrature(net, 1.0, first=1.25)
    assert_moments(x[:, 1:], points[:, 1:], weights)


def test_without_biases_the_law_is_symmetric(integrator):
    net = nlm.Network(random_network(3, torch.float32).J, torch.zeros(3))
    assert draw(net, integrator, torch.ones(CHAINS, 3)).mean(0).abs().max() < 0.06


def test_mala_is_exact_where_euler_is_biased():
    net, start = nlm.Network(torch.zeros(1, 1), torch.zeros(1)), normal(40_000, 1, dtype=torch.float32)
    exact, acceptance = nlm.langevin(net, start, 50, 0.8, integrator="mala", return_acceptance=True)
    assert exact.var() == pytest.approx(1, abs=0.03)
    assert 0.75 < acceptance < 0.9
    assert nlm.langevin(net, start, 50, 0.8).var() == pytest.approx(1 / (1 - 0.8 / 2), rel=0.03)


def test_too_long_a_baoab_step_is_shortened_with_a_warning():
    net = nlm.Network(torch.zeros(2, 2), torch.zeros(2), torch.full((2,), 25.0))
    with pytest.warns(UserWarning, match="unstable"):
        x = draw(net, "baoab", dt=2.0)
    assert x.var() == pytest.approx(1 / 25, rel=0.05)


def test_a_chain_depends_on_its_seed_and_number_alone(integrator, monkeypatch):
    net, start = random_network(5), normal(150, 5)
    kept = start.clone()
    whole = draw(net, integrator, start, steps=7, dt=0.05)
    assert torch.equal(start, kept)
    assert not torch.allclose(whole, draw(net, integrator, start, steps=7, dt=0.05, seed=1))
    torch.testing.assert_close(draw(net, integrator, start[:3], steps=7, dt=0.05), whole[:3])
    monkeypatch.setattr(sampling, "CURRENTS_PER_LEG", 1)
    monkeypatch.setattr(sampling, "FLOPS_PER_LEG", 1)
    torch.testing.assert_close(draw(net, integrator, start, steps=7, dt=0.05), whole)


def test_a_long_job_reports_often_enough_to_be_interrupted():
    net, dynamics, ticks = random_network(784, torch.float32), Dynamics(), []
    sampling.advance(
        net, Chains.fresh(net, range(3000), Noise(0), dynamics), dynamics, Noise(0), range(4), tick=ticks.append
    )
    assert sum(ticks) == 3000 * 4
    assert max(ticks) * 4 * 784**2 <= sampling.FLOPS_PER_LEG


def test_nothing_to_do_is_no_error(integrator):
    net = random_network(3, torch.float32)
    assert draw(net, integrator, torch.zeros(0, 3)).shape == (0, 3)
    assert draw(net, integrator, torch.ones(2, 3), steps=0).tolist() == [[1, 1, 1]] * 2


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0},
        {"dt": float("nan")},
        {"steps": -1},
        {"temperature": -1},
        {"integrator": "rk4"},
        {"clamped": torch.ones(3)},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        nlm.langevin(random_network(3), normal(2, 3), **options)
