"""The layered relaxation against the one energy, and its rule against autograd."""

import itertools

import pytest
import scipy.fft
import torch

from nlm_lightning.codecs.centred_pixels import CentredPixelCodec, Waves
from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.network import Network
from nlm_lightning.core.rule import energy_gradient, local_rule
from nlm_lightning.families.denoising.inputs import Questioner
from nlm_lightning.families.denoising.relaxation import Layers, side_by_side
from nlm_lightning.families.denoising.wiring import wire
from nlm_lightning.training.initial_weights import initial_network
from tests.harness import normal

SHAPE = (9, 6, 3)


def problem(precision, activation="silu"):
    """A network of two sizes of map with no coupling at 0, and pictures of which some pixels are black or white."""
    config = NetworkConfig(channels=2, hidden_gain=1.0, hidden_precision=precision)
    wiring = wire(config, SHAPE, classes=2)
    synapses = initial_network(wiring, config, seed=0).synapses.to(dtype=torch.float64)
    synapses = synapses.with_weights(synapses.weights + 0.05 * normal(len(synapses.weights)))
    w = wiring.populations.log_precisions()[0].double().exp()
    net = Network(synapses, normal(len(w), seed=2) / 5, w, hidden=wiring.populations.hidden, activation=activation)

    pictures = (0.5 + 0.4 * normal(4, *SHAPE, seed=3)).clamp(0, 1).float()
    codec = CentredPixelCodec.fitted(pictures)
    questioner = Questioner(codec, 2, net.b)
    clean = codec.encode(pictures).double()
    sigma = torch.tensor([[0.05], [0.3], [1.0], [4.0]], dtype=torch.float64)
    question = questioner.ask(clean + sigma * normal(*clean.shape, seed=4), sigma, torch.tensor([0, 1, 1, 0]))
    return net, question, questioner.answer(question, clean)


def input_rates(question):
    return torch.cat([question.views, question.context], 1)


def relative_error(found, expected):
    return float((found - expected).norm() / expected.norm())


@pytest.mark.parametrize(("steps", "dt"), [(1, 1.0), (3, 0.4)])
def test_the_rule_is_the_energys_gradient_where_the_neurons_have_got_to(steps, dt):
    net, question, answer = problem(precision=2)
    layers = Layers(net)
    state = layers.relax(question, answer, steps, dt)
    x = side_by_side(state.currents)

    def energy(weights, b, log_precision):
        rates = torch.cat([torch.nn.functional.silu(x), input_rates(question)], 1)
        field = net.synapses.with_weights(weights).drive(rates) + b
        return (log_precision.exp() * (field - x).square()).sum() / 2

    parameters = [part.clone().requires_grad_() for part in (net.weights, net.b, net.precision.log())]
    expected = torch.autograd.grad(energy(*parameters), parameters)
    torch.testing.assert_close(tuple(layers.local_rule(state)), expected)
    torch.testing.assert_close(tuple(energy_gradient(net.given(input_rates(question)), x, 1.0)), expected)
    torch.testing.assert_close(tuple(local_rule(net, layers.activity(state))), expected)


@pytest.mark.parametrize("activation", ["silu", "tanh"])
def test_relaxing_lowers_the_energy_until_no_force_is_left(activation):
    net, question, answer = problem(precision=2, activation=activation)
    driven = net.given(input_rates(question))
    states = [side_by_side(Layers(net).relax(question, answer, steps, 0.5).currents) for steps in (0, 1, 3, 80)]
    energies = [driven.energy(x) for x in states]
    assert all((after < before).all() for before, after in itertools.pairwise(energies))
    first, last = (driven.force(x)[:, net.visible :].abs().max() for x in (states[0], states[-1]))
    assert last < 1e-8 * first


def test_the_rule_approaches_backpropagation_as_the_precision_grows():
    net, question, answer = problem(precision=1)
    weights = net.weights.clone().requires_grad_()
    synapses = net.synapses.with_weights(weights)
    field = net.b.expand(4, -1)
    for _ in range(len(Layers(net).hidden) + 1):  # Each round makes one more layer right.
        field = synapses.drive(torch.cat([torch.nn.functional.silu(field), input_rates(question)], 1)) + net.b
    output = field[:, : net.visible]
    loss = ((output - answer.most).relu().square() + (answer.least - output).relu().square()).sum() / 2
    (expected,) = torch.autograd.grad(loss, weights)
    torch.testing.assert_close(Layers(net).respond(question), output.detach())

    errors = []
    for precision in (10, 100, 1000):
        layers = Layers(problem(precision)[0])
        errors.append(relative_error(layers.local_rule(layers.relax(question, answer, 1, 1.0)).J, expected))
    assert errors[0] > 1e-3
    assert errors[1:] == pytest.approx([errors[0] / 10, errors[0] / 100], rel=0.1)


def test_the_linear_guess_is_the_posterior_mean_of_gaussian_pictures():
    pictures = 0.5 + 0.01 * normal(300, *SHAPE).cumsum(1).cumsum(3).float()
    codec = CentredPixelCodec.fitted(pictures)
    clean = codec.encode(pictures).double()
    torch.testing.assert_close(codec.decode(clean), pictures)
    waves = Waves(SHAPE, codec.colours.double())
    cosines = torch.from_numpy(scipy.fft.dctn(clean.view(-1, *SHAPE), axes=(1, 2), norm="ortho"))
    torch.testing.assert_close(waves.amplitudes(clean), (cosines @ codec.colours.double().T).flatten(1))

    basis = waves.currents(torch.eye(codec.size, dtype=torch.float64))
    covariance = basis.T @ torch.diag((clean @ basis.T).square().mean(0)) @ basis
    noisy = clean + 0.4 * normal(*clean.shape, seed=2)
    questioner = Questioner(codec, 0, clean)
    question = questioner.ask(noisy, torch.full((300, 1), 0.4, dtype=torch.float64), torch.zeros(300))
    expected = torch.linalg.solve(covariance + 0.16 * torch.eye(codec.size), noisy.T).T @ covariance
    torch.testing.assert_close(question.guess, expected, atol=1e-5, rtol=0)
    assert float(questioner.answer(question, clean).most.square().mean()) == pytest.approx(1, abs=0.03)
