"""A hidden neuron's Onsager term may stand for its error: the rule's mean is the same, and its noise is less."""

import pytest
import torch

from nlm_lightning.core.network import Network
from nlm_lightning.core.rule import energy_gradient, onsager_gradient
from tests.harness import normal, random_network

AXIS = torch.linspace(-9, 9, 91, dtype=torch.float64)
STATES = {
    "data phase": torch.cartesian_prod(torch.tensor([0.8], dtype=torch.float64), AXIS, AXIS),
    "model phase": torch.cartesian_prod(AXIS, AXIS, AXIS),
}


@pytest.mark.parametrize("phase", STATES)
@pytest.mark.parametrize("temperature", [1.0, 0.6])
@pytest.mark.parametrize("options", [{"precision": False}, {}, {"self_couplings": True}])
def test_its_mean_is_the_free_energys_gradient_by_quadrature(phase, temperature, options):
    net, x = random_network(3, **options), STATES[phase]
    net = Network(net.J, net.b, net.precision, hidden=2, self_couplings=net.self_couplings)
    J, b = net.J.clone().requires_grad_(), net.b.clone().requires_grad_()
    w = (torch.ones_like(b) if net.precision is None else net.precision.clone()).requires_grad_()
    synapses = torch.ones_like(J) if net.self_couplings else 1 - torch.eye(3)
    energy = (w * (x.tanh() @ (J * synapses).T + b - x).square()).sum(1) / 2
    for_J, for_b, for_w = torch.autograd.grad(-temperature * torch.logsumexp(-energy / temperature, 0), (J, b, w))

    found = onsager_gradient(net, x, torch.softmax(-energy.detach() / temperature, 0)[:, None])
    torch.testing.assert_close((found[0] * synapses, *found[1:]), (for_J, for_b, for_w * w), atol=1e-6, rtol=0)


def test_a_precise_hidden_neurons_synapses_hear_far_less_noise():
    net = Network(normal(3, 3) / 2, normal(3), torch.tensor([1, 1, 100], dtype=torch.float64), hidden=1)
    x = normal(1, 3).repeat(200, 1)
    x[:, 2] = net.field(x)[:, 2] + 0.1 * normal(200)
    own, onsager = (
        torch.stack([rule(net, row[None], 1.0).J[2, 0] for row in x]).std()
        for rule in (energy_gradient, onsager_gradient)
    )
    assert onsager < own / 20
