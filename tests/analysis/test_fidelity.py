import numpy as np
import pytest
import scipy.linalg
import torch

from nlm_lightning.analysis import fidelity as module
from nlm_lightning.analysis.fidelity import fidelity, frechet_distance, share_covered
from tests.harness import normal


def test_the_frechet_distance_agrees_with_a_matrix_square_root():
    one, other = normal(50, 4) @ normal(4, 4, seed=2), normal(70, 4, seed=3) + 1
    A, B = np.cov(one.T), np.cov(other.T)
    expected = (one.mean(0) - other.mean(0)).square().sum() + np.trace(A + B - 2 * scipy.linalg.sqrtm(A @ B).real)
    assert frechet_distance(one, other) == pytest.approx(float(expected))


def test_with_fewer_rows_than_features_doubling_costs_the_whole_variance():
    rows = normal(6, 20) - normal(6, 20).mean(0)
    assert fidelity(rows, 2 * rows).frechet_distance == pytest.approx(100)
    assert fidelity(rows, rows) == pytest.approx((0, 1, 1), abs=1e-9)


def test_coverage_agrees_with_brute_force_across_blocks(monkeypatch):
    monkeypatch.setattr(module, "BLOCK", 7)
    points, centres = 1.5 * normal(400, 3), normal(30, 3, seed=2)
    radii = [sorted(torch.dist(a, b) for b in centres)[3] for a in centres]
    inside = [any(torch.dist(p, c) <= r for c, r in zip(centres, radii, strict=True)) for p in points]
    assert 0 < share_covered(points, by=centres) == sum(inside) / 400 < 1


def test_a_missed_mode_costs_recall_and_an_invented_one_precision():
    one_mode, two_modes = normal(200, 2), normal(200, 2, seed=2) + 50 * (torch.arange(200) % 2)[:, None]
    missed, invented = fidelity(two_modes, one_mode), fidelity(one_mode, two_modes)
    assert missed.recall <= 0.5 < 0.8 < missed.precision and invented.precision <= 0.5 < 0.8 < invented.recall
