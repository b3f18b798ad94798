import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.stiffness import bounded, stiffness
from tests.harness import normal, random_network

VARIANTS = pytest.mark.parametrize("options", [{"precision": False}, {}, {"masked": True}, {"self_couplings": True}])


def reference_energy(J, b, w, x):
    """Written with indices, and with no help from the code under test."""
    return (
        sum(
            w[i] * (sum(J[i, j] * x[..., j].tanh() for j in range(len(b))) + b[i] - x[..., i]) ** 2
            for i in range(len(b))
        )
        / 2
    )


def parts(net):
    return net.J, net.b, torch.ones_like(net.b) if net.precision is None else net.precision


@VARIANTS
def test_energy_force_and_jacobian_match_autograd(options):
    net, x = random_network(6, **options), normal(4, 6).requires_grad_()
    energy = reference_energy(*parts(net), x)
    torch.testing.assert_close(net.energy(x), energy)
    torch.testing.assert_close(net.force(x), -torch.autograd.grad(energy.sum(), x)[0])
    hessian = torch.autograd.functional.hessian(lambda state: reference_energy(*parts(net), state), x[0])
    torch.testing.assert_close(net.jacobian(x[0]), -hessian)


@VARIANTS
def test_rule_matches_autograd(options):
    net, data, x = random_network(6, **options), normal(5, 6), normal(9, 6, seed=2)
    J, b, w = (part.clone().requires_grad_() for part in parts(net))
    existing = (J if net.mask is None else J * net.mask) * (1 if net.self_couplings else 1 - torch.eye(6))
    loss = (reference_energy(existing, b, w, data).mean() - reference_energy(existing, b, w, x).mean()) / 0.7
    for_J, for_b, for_w = torch.autograd.grad(loss, (J, b, w))
    gradient = nlm.contrastive_gradient(net, data, x, temperature=0.7)
    torch.testing.assert_close(tuple(gradient), (for_J, for_b, for_w * w))


def test_diagonal_is_dropped_from_a_copy():
    J = torch.ones(3, 3)
    assert nlm.Network(J, torch.zeros(3)).J.diagonal().tolist() == [0, 0, 0]
    assert nlm.Network(J, torch.zeros(3), self_couplings=True).to(dtype=torch.float64).J.sum() == J.sum() == 9


@pytest.mark.parametrize("own", [0, -3])
def test_masses_are_the_hessians_diagonal_at_rest(own):
    net = random_network(5)
    resting = nlm.Network(net.J + own * torch.eye(5), 0 * net.b, net.precision, self_couplings=bool(own))
    torch.testing.assert_close(resting.masses(), -resting.jacobian(resting.b).diagonal())


def test_a_neuron_that_holds_itself_up_still_has_a_mass():
    assert nlm.Network(torch.eye(2), torch.zeros(2), self_couplings=True).masses().tolist() == [1, 1]


def test_stiffness_is_the_largest_eigenvalue():
    net, x = random_network(12, gain=3), normal(3, 12)
    scale = net.masses().rsqrt()
    exact = torch.stack([torch.linalg.eigvalsh(scale[:, None] * net.jacobian(s) * scale).abs().max() for s in x])
    torch.testing.assert_close(stiffness(net, x, scale, iterations=300), exact, rtol=1e-3, atol=0)


def test_only_an_unstable_baoab_step_is_shortened():
    net, x = nlm.Network(torch.zeros(3, 3), torch.zeros(3), torch.full((3,), 100.0)), torch.zeros(2, 3)
    assert bounded(Dynamics("baoab", 0.1), net, x).dt == 0.1
    assert 0.1 < bounded(Dynamics("baoab", 0.3), net, x).dt < 0.2
    assert bounded(Dynamics("euler", 0.3), net, x).dt == 0.3


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((torch.zeros(2, 3), torch.zeros(2)), "square"),
        ((torch.zeros(2, 2), torch.zeros(3)), "b must have shape"),
        ((torch.zeros(2, 2), torch.zeros(2).double()), "float64"),
        ((torch.zeros(2, 2).half(), torch.zeros(2).half()), "float32 or float64"),
        ((torch.zeros(2, 2), torch.zeros(2), torch.zeros(2)), "positive"),
    ],
)
def test_bad_parts_are_named(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        nlm.Network(*arguments)
