"""The ordered network against its definition, autograd and brute force."""

import pytest
import torch

from nlm_lightning.core import backends, functions
from nlm_lightning.core.dynamics import Dynamics, chain_numbers
from nlm_lightning.core.kernels import cpu
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.readouts.groups import Shade, Span
from nlm_lightning.core.rule import RELEASED_AT, SOFTNESS, local_rule, shrinkage
from nlm_lightning.families.ordered import sweep
from nlm_lightning.families.ordered.inference import log_likelihood, settle
from tests.harness import normal
from tests.ordered import (
    all_codes,
    exact_log_likelihood,
    humped_readouts,
    log_chances,
    ordered_network,
    picture_readouts,
    small_readouts,
)

BOTH = pytest.mark.parametrize("readouts", [small_readouts(), picture_readouts()], ids=["row", "picture"])


def numbers(count):
    return chain_numbers(range(count), torch.device("cpu"))


def frequencies(positions, codes, weights=None):
    places = torch.tensor([100**group for group in range(len(codes))])
    keys, known = places @ positions.long(), places @ codes
    weights = torch.ones(len(keys), dtype=torch.float64) if weights is None else weights
    return torch.stack([weights[keys == key].sum() for key in known]) / weights.sum()


def test_the_quick_functions_are_the_usual_ones():
    x = torch.cat([normal(200) * 10, normal(50) * 1e-5])
    for dtype, tolerance in ((torch.float64, 1e-9), (torch.float32, 3e-5)):
        torch.testing.assert_close(functions.tanh(x.to(dtype)).double(), x.tanh(), atol=tolerance, rtol=0)
        torch.testing.assert_close(
            functions.log_sigmoid(x.to(dtype)).double(), x.sigmoid().log(), atol=tolerance, rtol=0
        )
        torch.testing.assert_close(
            functions.rise(x.abs().to(dtype)).double(), -(-x.abs()).expm1(), atol=0, rtol=tolerance
        )


@pytest.mark.parametrize("build", cpu.builds())
def test_the_kernels_noise_is_the_plain_noise(build):
    noise, ids = Noise(2**40 + 3), torch.tensor([5, 0, 2**30, 7, 9] * 7, dtype=torch.int32)
    expected = noise.draw(Stream.LABEL, ids, 13, 2**33).T
    torch.testing.assert_close(cpu.normals(noise, Stream.LABEL, ids, 13, 2**33, build), expected, atol=2e-5, rtol=0)


@BOTH
def test_the_wiring_is_triangular_so_that_z_is_one(readouts):
    net = ordered_network(readouts, hidden=2)
    assert not torch.linalg.matrix_power(net.J, net.size).any()
    assert net.J[net.visible :].any(1).all() and net.outgoing.any(0).all()
    assert float(exact_log_likelihood(net, all_codes(net.readouts)).exp().sum()) == pytest.approx(1, abs=1e-9)


def test_hidden_neurons_are_dealt_out_by_demand():
    assert small_readouts().hidden_before(7) == [0, 3, 5, 7]
    assert picture_readouts().hidden_before(16) == [0, 10, 12, 16]


def test_a_shade_at_rest_is_black_and_white_as_often_as_the_data():
    shade = Shade(torch.tensor([0.7, 0.05, 0.1, 0.05, 0.1], dtype=torch.float64))
    torch.testing.assert_close(log_chances(shade, shade.resting_field()[:, None]).exp()[::4, 0], shade.shares[::4])


@pytest.mark.parametrize(
    "readouts", [small_readouts(flags=2), humped_readouts(), picture_readouts()], ids=["row", "humps", "picture"]
)
def test_the_readouts_respond_as_their_definition_and_autograd_say(readouts):
    codes = all_codes(readouts)
    u = (0.6 * normal(readouts.size, codes.shape[1])).requires_grad_()
    fields = u.split([group.size for group in readouts.groups])
    parts = list(zip(readouts.groups, fields, codes, strict=True))
    logs = torch.stack([log_chances(group, field).gather(0, own[None])[0] for group, field, own in parts])
    response = readouts.respond(u.detach(), codes)
    torch.testing.assert_close(response.energy, -logs.detach(), atol=1e-6, rtol=0)
    torch.testing.assert_close(response.error, torch.autograd.grad(logs.sum(), u)[0], atol=1e-5, rtol=0)
    torch.testing.assert_close(readouts.rates(codes), torch.cat([group.rates()[:, own] for group, _, own in parts]))
    plain = torch.stack([group.log_chance(field, Span(own.double(), own + 1.0)) for group, field, own in parts])
    torch.testing.assert_close(plain, logs, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "readouts", [small_readouts(), humped_readouts(), picture_readouts()], ids=["row", "humps", "picture"]
)
def test_fields_far_out_give_finite_answers(readouts):
    readouts = readouts.to(torch.zeros(1))
    codes = all_codes(readouts)
    u = 100 * normal(readouts.size, codes.shape[1], dtype=torch.float32)
    assert all(part.isfinite().all() for part in readouts.respond(u, codes))
    net = ordered_network(readouts, gain=100).to(dtype=torch.float32)
    spans = {2: Span(torch.tensor([3.5]).double(), torch.tensor([4.0]).double())}
    positions, log_weights = sweep.sweep(net, numbers(500), Noise(0), spans, weighed=spans)
    assert log_weights.isfinite().all() and positions[2].min() >= 3.5 and positions[2].max() < 4


@pytest.mark.parametrize(
    ("precision", "dt", "steps", "visits", "tolerance"), [(4.0, 0.2, 150, 600, 0.04), (1e6, 20.0, 1, 1, 0.01)]
)
def test_the_local_rule_is_the_gradient_of_the_likelihood(precision, dt, steps, visits, tolerance):
    """Once the hidden neurons have settled; and as their precision grows, at once."""
    net = ordered_network(small_readouts(), hidden=2, precision=precision, gain=0.5)
    codes = all_codes(net.readouts)[:, 7::23]
    J, b = net.J.clone().requires_grad_(), net.b.clone().requires_grad_()
    expected = torch.autograd.grad(-exact_log_likelihood(net, codes, J, b, nodes=16).mean(), (J, b))
    seen = codes.repeat(1, visits)
    rule = local_rule(net, settle(net, seen, numbers(seen.shape[1]), Dynamics(dt=dt, masses=True), steps, Noise(0), 0))
    for rows in (slice(net.visible), slice(net.visible, None)):
        for ours, theirs in ((net.restrict(rule.J), net.restrict(expected[0])), (rule.b, expected[1])):
            assert torch.dist(ours[rows] / seen.shape[1], theirs[rows]) < tolerance * theirs[rows].norm()


def test_the_rule_the_likelihood_and_the_sweep_follow_the_hidden_neurons_activation():
    net = ordered_network(small_readouts(), hidden=2, precision=1e6, activation="softplus").to("cpu")
    codes = all_codes(net.readouts)
    b = net.b.clone().requires_grad_()
    exact = exact_log_likelihood(net, codes, b=b, nodes=2)
    rule = local_rule(net, settle(net, codes, numbers(codes.shape[1]), Dynamics(dt=20.0), 1, Noise(0), 0))
    assert net.activation.name == "softplus"
    torch.testing.assert_close(rule.b, torch.autograd.grad(-exact.sum(), b)[0], atol=0.05, rtol=0.01)
    torch.testing.assert_close(log_likelihood(net, codes, 1, Noise(0)), exact.detach(), atol=0.02, rtol=0.01)
    positions = sweep.sweep(net, numbers(20_000), Noise(0)).positions
    assert (frequencies(positions, codes) - exact.exp()).abs().sum() / 2 < 0.03


def test_shrinkage_is_the_gradient_of_its_penalty():
    J, errors, rates = normal(4, 4).requires_grad_(), normal(4, seed=2).abs(), normal(4, seed=3).abs()
    in_standard_errors = (J**2 + SOFTNESS**2).sqrt() * torch.outer(errors, rates) * 50**0.5
    penalty = 1.5 * RELEASED_AT * (in_standard_errors / RELEASED_AT).log1p().sum() / 50
    torch.testing.assert_close(shrinkage(J.detach(), errors, rates, 50, 1.5), torch.autograd.grad(penalty, J)[0])


def test_the_likelihood_is_exact_without_hidden_neurons_and_a_closing_bound_with_them():
    codes = all_codes(small_readouts())
    net = ordered_network(small_readouts(), hidden=0)
    torch.testing.assert_close(
        log_likelihood(net, codes, 1, Noise(0)), exact_log_likelihood(net, codes), atol=1e-5, rtol=0
    )
    net = ordered_network(small_readouts(), hidden=2)
    exact = exact_log_likelihood(net, codes)
    few = torch.stack([log_likelihood(net, codes, 1, Noise(seed)) for seed in range(40)]).mean(0)
    assert exact.exp() @ (exact - few) > 0.03
    assert exact.exp() @ (exact - log_likelihood(net, codes, 2000, Noise(0))).abs() < 0.02


@BOTH
@pytest.mark.parametrize("groups_per_product", [32, 3, 1])
def test_one_sweep_draws_from_the_networks_distribution(monkeypatch, groups_per_product, readouts):
    monkeypatch.setattr(sweep, "GROUPS_PER_PRODUCT", groups_per_product)
    net = ordered_network(readouts)
    codes, positions = all_codes(net.readouts), sweep.sweep(net, numbers(100_000), Noise(0)).positions
    exact = exact_log_likelihood(net, codes, nodes=7).exp()
    assert (frequencies(positions, codes) - exact).abs().sum() / 2 < 0.012
    assert float(positions.frac().mean()) == pytest.approx(0.5, abs=0.005)
    assert torch.equal(sweep.sweep(net, numbers(9)[4:], Noise(0)).positions, positions[:, 4:9])


def test_two_humps_fire_as_their_definition_says():
    group = humped_readouts().groups[2]
    u = torch.tensor([0.1, 1.0, 2.5, 0.6, -0.4, 0.3, -2.0, 0.0], dtype=torch.float64)[:, None]
    uniforms = sweep.uniform(Noise(0), Stream.LABEL, numbers(50_000), 2).double()
    fired = group.fire(u.expand(-1, 50_000), uniforms).codes
    torch.testing.assert_close(
        fired.bincount().double() / 50_000, log_chances(group, u)[:, 0].exp(), atol=0.007, rtol=0
    )


@pytest.mark.parametrize(
    ("readouts", "particles"), [(small_readouts(), 1), (small_readouts(), 1000), (humped_readouts(), 1000)]
)
def test_weighted_sweeps_follow_the_conditional_distribution(readouts, particles):
    net = ordered_network(readouts, gain=1.0)
    codes, ends = all_codes(net.readouts), {1: (2, 3), 2: (1, 4), 3: (0, 1)}
    spans = {group: Span(*torch.tensor(span).double()[:, None]) for group, span in ends.items()}
    exact = exact_log_likelihood(net, codes, nodes=7).exp()
    for group, (low, high) in ends.items():
        exact *= (low <= codes[group]) & (codes[group] < high)
    positions, log_weights = sweep.sweep(net, numbers(100_000), Noise(0), spans, weighed=spans, particles=particles)
    assert float(log_weights.exp().mean() / exact.sum()) == pytest.approx(1, abs=0.03)
    assert (frequencies(positions, codes, log_weights.exp()) - exact / exact.sum()).abs().sum() / 2 < 0.015


def test_the_plain_back_end_draws_the_same(monkeypatch):
    net = ordered_network(small_readouts())
    fused = sweep.sweep(net, numbers(200), Noise(0)).positions
    monkeypatch.setenv(backends.BACKEND_VARIABLE, "plain")
    torch.testing.assert_close(sweep.sweep(net, numbers(200), Noise(0)).positions, fused, atol=1e-4, rtol=0)
