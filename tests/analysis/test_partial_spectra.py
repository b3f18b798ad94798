"""The iterative solver and the measure of mixing for large networks, against what small ones get."""

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.analysis import iterative, mixing, spectrum
from nlm_lightning.analysis.spectrum import coupling_spectrum, jacobian_spectrum, jacobian_summary, spectrum_summary
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.noise import Noise
from nlm_lightning.errors import UserError
from tests.harness import normal, random_network

SIZE = 150


@pytest.fixture
def net(monkeypatch):
    monkeypatch.setattr(spectrum, "MOST_DENSE_NEURONS", SIZE - 1)
    return random_network(SIZE)


def test_a_partial_spectrum_has_the_largest_eigenvalues_and_claims_no_more(net):
    found = coupling_spectrum(net)
    exact = torch.linalg.eigvals(net.J)
    assert (found[:, None] - exact).abs().amin(1).max() < 0.01
    radius = pytest.approx(float(exact.abs().max()), rel=0.01)
    assert spectrum_summary(found, SIZE) == {"radius": radius, "is_partial": True, "eigenvalues_found": len(found)}
    assert torch.equal(found, coupling_spectrum(net))


@pytest.mark.parametrize("onsager", [True, False])
def test_a_partial_jacobian_has_both_ends(net, onsager):
    x = normal(SIZE)
    exact = torch.linalg.eigvals(net.jacobian(x, onsager=onsager)).real.sort().values
    found = jacobian_spectrum(net, x, onsager)
    torch.testing.assert_close(found, torch.cat([exact[:4], exact[-4:]]), atol=2e-3, rtol=0)
    assert jacobian_summary(found, SIZE).keys() == {"lowest", "highest", "is_partial", "eigenvalues_found"}


def test_what_does_not_converge_is_not_reported(net, monkeypatch):
    monkeypatch.setattr(iterative, "_affordable_restarts", lambda _: 1)
    # A ring's eigenvalues all have one modulus, so none stands out.
    ring = nlm.Network(torch.eye(1000).roll(1, 0), torch.zeros(1000))
    spoilt = nlm.Network(net.J * torch.nan, net.b)
    for hopeless in (ring, spoilt):
        summary = spectrum_summary(coupling_spectrum(hopeless), hopeless.size)
        assert summary == {"is_partial": True, "eigenvalues_found": 0}
    with pytest.raises(UserError, match="did not converge"):
        jacobian_spectrum(spoilt, normal(SIZE))


def test_a_few_neurons_mix_as_all_do_and_say_that_they_are_few(monkeypatch):
    """Half of the neurons are clamped, and must not be among those chosen."""
    net = random_network(40, torch.float32, gain=0.3, precision=False)
    dynamics = Dynamics(dt=0.1)

    def measure():
        chains = Chains.fresh(net, range(32), Noise(0), dynamics)
        return mixing.measure_mixing(net, chains, dynamics, Noise(0), range(400), clamped=torch.arange(40) < 20)

    of_all = measure()
    monkeypatch.setattr(mixing, "MOST_NEURONS", 19)
    monkeypatch.setattr(mixing, "CHOSEN_NEURONS", 10)
    of_few = measure()
    assert (of_all.neurons_followed, of_few.neurons_followed) == (None, 10)
    assert of_few.time == pytest.approx(of_all.time, rel=0.2) and 1 < of_few.r_hat <= of_all.r_hat
