import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.analysis.fixed_points import find_fixed_points
from nlm_lightning.analysis.spectrum import jacobian_spectrum
from nlm_lightning.core.dynamics import Dynamics
from tests.harness import normal, random_network


def pull(net, x):
    return net.precision * (x.tanh() @ net.J.T + net.b - x)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_step_follows_the_field_alone(dtype):
    net = random_network(6, dtype)
    x = normal(20, 6, dtype=dtype)
    torch.testing.assert_close(nlm.langevin(net, x, 1, 0.1, temperature=0, onsager=False), x + 0.1 * pull(net, x))


def test_the_jacobian_is_that_of_the_pull():
    net = random_network(6, gain=2)
    x = normal(6)
    exact = torch.autograd.functional.jacobian(lambda state: pull(net, state), x)
    torch.testing.assert_close(net.jacobian(x, onsager=False), exact)
    torch.testing.assert_close(jacobian_spectrum(net, x, onsager=False), torch.linalg.eigvals(exact).real.sort().values)


def test_a_spiral_is_followed_to_its_fixed_point():
    net = nlm.Network(torch.tensor([[0, 2.0], [-2.0, 0]]), torch.tensor([0.3, 0.1]), torch.ones(2))
    dynamics = Dynamics("baoab", 0.7, friction=0.05, onsager=False)
    found = find_fixed_points(net, normal(3, 2, dtype=torch.float32), dynamics, 2000)
    assert found.converged.all()
    assert pull(net, found.x).abs().max() < 1e-3


@pytest.mark.parametrize(("name", "value"), [("integrator", "mala"), ("replicas", 2)])
def test_samplers_that_need_an_equilibrium_are_refused(name, value):
    with pytest.raises(nlm.UserError, match="does not apply"):
        nlm.langevin(random_network(3), normal(2, 3), onsager=False, **{name: value})
    with pytest.raises(nlm.UserError, match="does not apply"):
        nlm.configure(overrides={"dynamics.onsager": False, f"dynamics.{name}": value})
