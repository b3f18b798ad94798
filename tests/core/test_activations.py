import copy
import math
import pickle

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.analysis.likelihood import anneal, log_mean
from nlm_lightning.analysis.runaway import can_run_away
from nlm_lightning.core.rule import energy_gradient, onsager_gradient
from nlm_lightning.families.starting import centred_start
from tests.harness import normal, random_network, softsign

# Written with no help from the code under test.
RATES = {
    "tanh": lambda x: (x.exp() - (-x).exp()) / (x.exp() + (-x).exp()),
    "sigmoid": lambda x: 1 / (1 + (-x).exp()),
    "softplus": lambda x: (1 + x.exp()).log(),
    "relu": lambda x: (x + x.abs()) / 2,
    "silu": lambda x: x / (1 + (-x).exp()),
    "softsign": lambda x: x / (1 + x.abs()),
}
EACH = pytest.mark.parametrize("name", RATES)
AXIS = torch.linspace(-12, 12, 241, dtype=torch.float64)
CELL = 0.1


@pytest.fixture(autouse=True)
def own_activation():
    return softsign()


def energy(name, J, b, w, x):
    return (w * (RATES[name](x) @ J.T + b - x).square()).sum(-1) / 2


@EACH
def test_force_jacobian_and_rule_match_autograd(name):
    net = random_network(6, self_couplings=True, activation=name)
    x = 2 * normal(4, 6)
    J, b, log_w, currents = leaves = [part.clone().requires_grad_() for part in (net.J, net.b, net.precision.log(), x)]
    *for_parameters, for_x = torch.autograd.grad(energy(name, J, b, log_w.exp(), currents).sum(), leaves)
    hessian = torch.autograd.functional.hessian(lambda state: energy(name, net.J, net.b, net.precision, state), x[0])
    with torch.inference_mode():  # As in Lightning's validation.
        torch.testing.assert_close(net.force(x), -for_x)
        torch.testing.assert_close(net.jacobian(x[0].clone()), -hessian)
        torch.testing.assert_close(list(energy_gradient(net, x, 1.0)), for_parameters)
    torch.testing.assert_close(nlm.langevin(net, x, 1, 0.1, temperature=0), x - 0.1 * for_x)


@EACH
def test_the_two_rules_differ_by_the_force_on_the_hidden_neurons(name):
    net = random_network(6, hidden=2, activation=name)
    x = normal(4, 6)
    difference = energy_gradient(net, x, 1.0).b - onsager_gradient(net, x, 1.0).b
    torch.testing.assert_close(difference[4:], net.force(x).sum(0)[4:])


@EACH
def test_masses_are_the_hessians_diagonal_at_rest(name):
    J = random_network(5).J - torch.eye(5)
    w = random_network(5).precision
    rest = torch.full((5,), 1e-12, dtype=torch.float64)
    b = -J @ RATES[name](rest)
    hessian = torch.autograd.functional.hessian(lambda state: energy(name, J, b, w, state), rest)
    torch.testing.assert_close(nlm.Network(J, b, w, self_couplings=True, activation=name).masses(), hessian.diagonal())


@pytest.mark.parametrize("name", ["softplus", "softsign"])
def test_log_z_and_a_marginal_match_quadrature(name):
    J = torch.tensor([[0, 1.5], [-1.0, 0]], dtype=torch.float64)
    b = torch.tensor([0.3, 0.5], dtype=torch.float64)
    net = nlm.Network(J, b, activation=name)
    whole = (-energy(name, J, b, 1, torch.cartesian_prod(AXIS, AXIS))).logsumexp(0) + 2 * math.log(CELL)
    estimate = nlm.log_partition(net, levels=60)
    assert estimate.is_trustworthy and estimate.value == pytest.approx(float(whole), abs=0.06)

    known = torch.tensor([[0.7, math.nan]], dtype=torch.float64)
    marginal = (-energy(name, J, b, 1, torch.cartesian_prod(known[0, :1], AXIS))).logsumexp(0) + math.log(CELL)
    _, weights = anneal(net, known, 512, 1.0, 0, 60, lambda *_: True)
    assert float(log_mean(weights)) == pytest.approx(float(marginal), abs=0.06)


@pytest.mark.parametrize(
    ("name", "coupling", "runs_away"),
    [("relu", 1.0, True), ("silu", 2.0, True), ("relu", 0.9, False), ("relu", -2.0, False), ("sigmoid", 9.0, False)],
)
def test_two_neurons_run_away_if_they_excite_each_other_without_bound(name, coupling, runs_away):
    assert can_run_away(nlm.Network(torch.full((2, 2), coupling), torch.zeros(2), activation=name)) == runs_away


def test_a_well_that_annealing_cannot_reach_makes_log_z_untrustworthy():
    net = nlm.Network(torch.full((2, 2), 2.0), torch.full((2,), -9.0), activation="relu")
    assert net.energy(torch.tensor([9.0, 9.0])) == 0
    with pytest.warns(UserWarning, match="unbounded rates"):
        assert not nlm.log_partition(net, levels=5).is_trustworthy


def test_centring_takes_the_mean_of_the_activations_rates():
    currents = torch.tensor([[-1.0, math.nan], [3.0, 2.0]])
    start = centred_start(currents, 1, random_network(2, activation="relu").activation)
    assert start.mean_rates.tolist() == [1.5, 2.0, 0.5]


@pytest.mark.parametrize(
    ("name", "rate", "slope", "complaint"),
    [
        ("mine", torch.sin, torch.sin, "not the derivative"),
        ("mine", torch.sin, lambda x: x.detach().cos(), "Autograd cannot"),
        ("mine", torch.sin_, torch.cos, "in place"),
        ("mine", torch.log, torch.reciprocal, "not finite"),
        ("mine", lambda x: x.softmax(-1), torch.cos, "own current alone"),
        ("mine", torch.sin, 1.0, "function of a tensor"),
        ("relu", torch.sin, torch.cos, "built-in"),
        ("a,b", torch.sin, torch.cos, "plain name"),
    ],
)
def test_an_unusable_activation_is_refused(name, rate, slope, complaint):
    with pytest.raises(nlm.UserError, match=complaint):
        nlm.Activation(name, rate, slope)


def test_a_copy_of_a_network_keeps_its_activation_when_the_name_is_taken_over(own_activation):
    net = random_network(3, activation=own_activation)
    with pytest.warns(UserWarning, match="now stands for another"):
        nlm.Activation("softsign", torch.sin, torch.cos)
    for copied in (net.to(dtype=torch.float32), copy.deepcopy(net), pickle.loads(pickle.dumps(net))):
        assert copied.activation.rate(torch.tensor(1.0)) == 0.5
    with pytest.raises(nlm.UserError, match="newer activation"):
        nlm.configure(overrides={"network.activation": own_activation})


def test_a_subclass_may_add_methods_but_not_change_the_equations():
    class Counting(nlm.Network):
        def synapse_count(self):
            return int(self.J.count_nonzero())

    class Rectified(Counting):
        def field(self, x):
            return x.relu() @ self.J.T + self.b

    assert Counting(torch.ones(3, 3), torch.zeros(3)).synapse_count() == 6
    with pytest.raises(nlm.UserError, match=r"field.*nlm\.Activation"):
        Rectified(torch.ones(3, 3), torch.zeros(3))
