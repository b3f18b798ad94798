import math

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.analysis.fixed_points import find_fixed_points
from nlm_lightning.analysis.mixing import effective_sample_size, measure_mixing, split_r_hat
from nlm_lightning.analysis.spectrum import coupling_spectrum, jacobian_spectrum, jacobian_summary
from nlm_lightning.analysis.trajectory import project_path
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.noise import Noise
from tests.harness import normal

# Two neurons that excite each other rest at 0 and at ±x, where x = 3 tanh x.
BISTABLE = nlm.Network(torch.tensor([[0.0, 3.0], [3.0, 0.0]]), torch.zeros(2))


def mixing_of(net, dynamics, steps, spread):
    chains = Chains.fresh(net, range(64), Noise(0), dynamics)
    chains.x.mul_(spread)
    return measure_mixing(net, chains, dynamics, Noise(0), range(steps))


@pytest.mark.parametrize("dt", [0.01, 0.04])
def test_without_couplings_the_relaxation_time_is_one_over_dt(dt):
    # It is cold, so that tanh is linear and ρ is exactly (1 − dt)^t.
    result = mixing_of(nlm.Network(torch.zeros(20, 20), torch.zeros(20)), Dynamics(dt=dt, temperature=0.01), 4000, 0.1)
    exact = -1 / math.log(1 - dt)
    assert not result.is_lower_bound
    assert abs(result.time - exact) < 3 * result.stderr + 0.02 * exact
    assert 0 < result.stderr < 0.05 * exact
    assert result.r_hat < 1.1
    assert result.time_within == pytest.approx(exact, rel=0.2)
    assert result.effective_samples == pytest.approx(32 * 4000 / (2 * exact), rel=0.25)


def test_stuck_chains_give_a_lower_bound_and_a_high_r_hat():
    result = mixing_of(BISTABLE, Dynamics(temperature=0.01), 2000, 5)
    assert result.is_lower_bound
    assert result.stderr is None
    assert result.r_hat > 2
    assert result.time_within < result.time / 4


def test_independent_draws_are_worth_their_number():
    draws = normal(400, 8, 3)
    assert effective_sample_size(draws).tolist() == pytest.approx([3200] * 3, rel=0.2)
    assert split_r_hat(draws).tolist() == pytest.approx([1] * 3, abs=0.01)


@pytest.mark.parametrize("dynamics", [Dynamics(), Dynamics("baoab", 0.2, friction=1)])
def test_finds_the_known_fixed_points(dynamics):
    found = find_fixed_points(BISTABLE, 2 * normal(200, 2, dtype=torch.float32), dynamics, 20_000)
    summary, at_zero = found.summary(), found.x[found.energies[-1] < 1e-3]
    assert (summary["converged"], summary["distinct_at_zero_energy"]) == (200, 3)
    assert {round(value, 1) + 0.0 for value in at_zero[:, 0].tolist()} == {-3.0, 0.0, 3.0}


def test_a_minimum_above_zero_energy_and_an_unfinished_descent_are_counted_apart():
    tilted = nlm.Network(BISTABLE.J, torch.full((2,), 1.6))  # The tilt lifts the negative minimum off zero.
    starts = torch.tensor([[3.0, 3.0], [-1.3, -1.3]])
    summary = find_fixed_points(tilted, starts, Dynamics(), 20_000).summary()
    assert (summary["distinct_at_zero_energy"], summary["distinct_above_zero_energy"]) == (1, 1)
    summary = find_fixed_points(tilted, starts, Dynamics(), 3).summary()
    assert (summary["not_converged"], summary["distinct"]) == (2, 0)


def test_spectra_of_a_rotation():
    net = nlm.Network(torch.tensor([[0.0, -2.0], [2.0, 0.0]]), torch.zeros(2))
    assert sorted(coupling_spectrum(net).imag.tolist()) == pytest.approx([-2, 2])
    assert jacobian_summary(jacobian_spectrum(net, torch.zeros(2))) == {
        "lowest": -5,
        "highest": -5,
        "positive_share": 0,
    }


def test_a_path_is_projected_on_the_widest_axis_and_its_visits_counted():
    data = normal(200, 5) / 10
    data[100:, 3] += 4
    path = torch.cat([data[:20], data[100:102], data[:20], data[100:130]])
    result = project_path(list(range(len(path))), path, data, (torch.arange(200) >= 100).long(), ["a", "b"])
    assert result.path[:, 0].abs().mean() == pytest.approx(2, abs=0.1)
    assert result.summary() == {"classes_visited": ["a", "b"], "class_changes": 1}
