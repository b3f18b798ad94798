import math

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.analysis.likelihood import _respaced, anneal, log_mean
from nlm_lightning.codecs.columns import TableCodec
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.families.recurrent.studies.likelihood import likelihood
from nlm_lightning.readers.examples import Examples
from tests.harness import normal, random_network

AXIS = torch.linspace(-10, 10, 101, dtype=torch.float64)
CELL = 0.2


def assert_close(estimate, exact):
    assert estimate.is_trustworthy
    assert abs(estimate.value - exact) < min(0.1, 4 * estimate.stderr + 1e-3)


@pytest.mark.parametrize(("size", "gain"), [(4, 0), (10, 4), (30, 2)])
def test_triangular_couplings_leave_the_gaussians_partition_function(size, gain):
    base, order = random_network(size, gain=gain), normal(size).argsort()
    net = nlm.Network(base.J.tril(-1)[order][:, order], base.b, base.precision)
    assert_close(nlm.log_partition(net, 0.7), float((2 * math.pi * 0.7 / net.precision).log().sum() / 2))


@pytest.mark.parametrize(
    "net", [random_network(3, gain=3), nlm.Network(3 - 3 * torch.eye(2).double(), torch.full((2,), 0.2).double())]
)
def test_small_networks_match_quadrature(net):
    energies = net.energy(torch.cartesian_prod(*[AXIS] * net.size))
    assert_close(nlm.log_partition(net), float((-energies).logsumexp(0)) + net.size * math.log(CELL))


def test_hasty_annealing_is_flagged():
    with pytest.warns(UserWarning, match="cannot be trusted"):
        assert not nlm.log_partition(random_network(50, gain=3), levels=3).is_trustworthy


@pytest.mark.parametrize("hidden", [0, 1])
def test_the_likelihood_integrates_hidden_neurons_out(hidden):
    base, rows = random_network(2 + hidden, gain=2), normal(6, 2).float().double()
    net = nlm.Network(base.J, base.b, base.precision, hidden=hidden)
    model = nlm.Model(net, TableCodec({"names": ["a", "b"]}, [0, 1]), Dynamics(), steps=1)
    log_z = (-net.energy(torch.cartesian_prod(*[AXIS] * net.size))).logsumexp(0) + net.size * math.log(CELL)
    states = [torch.cartesian_prod(*row[:, None], *[AXIS] * hidden) for row in rows]
    exact = torch.stack([(-net.energy(x)).logsumexp(0) for x in states]) + hidden * math.log(CELL) - log_z
    summary = likelihood(model.sampler, Examples(rows[:4]), Examples(rows[4:]), n=100, levels=500, seed=0).summary
    assert (summary["train"]["nats"], summary["held_out"]["nats"]) == pytest.approx(
        (float(exact[:4].mean()), float(exact[4:].mean())), abs=0.1
    )


def test_rows_with_different_gaps_match_quadrature():
    net, gap = random_network(4, gain=2), math.nan
    known = torch.tensor([[0.8, gap, -0.5, gap], [-1.0, 0.4, gap, gap], [0.3, 1.1, -0.7, 0.2]], dtype=torch.float64)
    grids = [torch.cartesian_prod(*(AXIS if cell.isnan() else cell[None] for cell in row)) for row in known]
    exact = torch.stack([(-net.energy(x) / 0.7).logsumexp(0) for x in grids]) + known.isnan().sum(1) * math.log(CELL)
    _, weights = anneal(net, known, 256, 0.7, seed=0, levels=200, is_enough=lambda *_: True)
    assert log_mean(weights).tolist() == pytest.approx(exact.tolist(), abs=0.05)


@torch.no_grad()
def test_the_lead_over_a_gaussian_is_taken_on_the_same_latents():
    torch.manual_seed(0)
    codec, pictures = LatentCodec((3, 3), 2, 16, squash=False), torch.rand(90, 3, 3)
    codec.whiten(pictures, spread=0.5)
    seen, unseen = codec.encode_all(pictures).double().split([50, 40])
    uncoupled = nlm.Model(nlm.Network(torch.zeros(2, 2), torch.zeros(2)), codec, Dynamics(), steps=1)
    own = torch.distributions.Normal(0.0, 1.0).log_prob(unseen).sum(1)
    theirs = torch.distributions.MultivariateNormal(seen.mean(0), seen.T.cov(correction=0)).log_prob(unseen)
    study = likelihood(uncoupled.sampler, Examples(pictures[:50]), Examples(pictures[50:]), n=100, levels=2, seed=0)
    summary = study.summary
    expected = theirs.mean(), (own - theirs).mean(), (own - theirs).std() / 40**0.5
    assert list(summary["one_gaussian"].values()) == pytest.approx(list(map(float, expected)), abs=1e-3)
    assert "thirty_gaussians" not in summary  # Fifty examples cannot fit them.


def test_levels_go_where_the_weights_spread():
    """Standard deviations of 3 and 1, each with the floor of 0.4 added, share 480 levels as 340 to 140."""
    strengths = _respaced(torch.linspace(0, 1, 11).double(), torch.tensor([9.0, 1.0]).double(), 480)
    assert strengths[[0, 170, 340, 410, 480]].tolist() == pytest.approx([0, 0.25, 0.5, 0.75, 1])
