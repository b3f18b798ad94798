import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.analysis import neighbours
from nlm_lightning.analysis.verdict import Nearness, closeness, detail_ratio, share_nearer, verdict, with_mixing
from tests.harness import digits, normal, succeed, team

REAL = normal(300, 6)
OTHER = normal(300, 6, seed=2)
REGIMES = {"separated": (OTHER + 9, 1.0), "generalising": (OTHER, 0.5), "copying": (REAL + 1e-3 * OTHER, 0.0)}


def brute_force(real, generated):
    """The AAI error and its two accuracies, from the whole matrix of distances."""
    pooled = torch.cat([real, generated])
    n = len(real)
    distances = (pooled[:, None] - pooled).norm(dim=2).fill_diagonal_(torch.inf)
    is_real = (distances.argmin(1) < n).double()
    source = float(is_real[:n].mean())
    target = float(1 - is_real[n:].mean())
    return ((source - 0.5) ** 2 + (target - 0.5) ** 2) / 2, source, target


@pytest.mark.parametrize("block", [37, 299, 1024])
@pytest.mark.parametrize("regime", REGIMES)
def test_matches_brute_force_and_tells_the_regimes_apart(regime, block, monkeypatch):
    monkeypatch.setattr(neighbours, "BLOCK", block)
    generated, accuracy = REGIMES[regime]
    score = nlm.aai(REAL.float(), generated.float())
    assert score == pytest.approx(brute_force(REAL, generated))
    assert score[1:] == pytest.approx((accuracy, accuracy), abs=0.07)
    assert verdict(score, None, closeness(generated, REAL))[0] == regime


@pytest.mark.parametrize("spread", [1.0, 0.4])
def test_scattered_samples_are_neither_copying_nor_generalising(spread):
    subspace = normal(3, 60, seed=3) / 3
    real = REAL[:, :3] @ subspace
    scattered = OTHER[:, :3] @ subspace + spread * normal(300, 60, seed=4)
    score = nlm.aai(real, scattered)
    assert verdict(score, score, closeness(scattered, real))[0] == "separated"


@pytest.mark.parametrize(
    ("spoil", "word"),
    [
        (lambda images: images, "generalising"),
        (lambda images: torch.nn.functional.avg_pool2d(images, 3, stride=1, padding=1), "blurred"),
        (lambda images: torch.lerp(images, images.mean(0), 0.22), "huddled"),
    ],
)
def test_smoothed_pictures_do_not_pass_for_real_ones(spoil, word):
    real, other = (torch.as_tensor(digits(1000)[0]) / 255)[normal(1000).argsort()].chunk(2)
    score = nlm.aai(real.flatten(1), spoil(other).flatten(1))
    assert verdict(score, score, None, detail_ratio(spoil(other), real), 500)[0] == word


def test_keeps_its_digits_far_from_the_origin():
    real = (REAL + 3000).float()
    generated = (OTHER + 3000).float()
    assert nlm.aai(real, generated) == pytest.approx(brute_force(real.double(), generated.double()))


def test_copies_of_examples_outside_the_compared_subset_are_caught():
    score = nlm.aai(REAL[:100], REAL[200:])
    assert score.error < 0.02
    assert verdict(score, score, closeness(REAL[200:], REAL))[0] == "copying"


@pytest.mark.parametrize("generated", [OTHER[:5], OTHER * torch.nan])
def test_refuses_what_it_cannot_score(generated):
    with pytest.raises(ValueError, match="AAI needs"):
        nlm.aai(REAL, generated)


def test_the_metric_adds_up_batches():
    metric = nlm.AAI()
    for real, generated in zip(REAL.split(70), OTHER.split(70), strict=True):
        metric.update(real.view(-1, 2, 3), generated.view(-1, 2, 3))
    assert [float(value) for value in metric.compute().values()] == pytest.approx(brute_force(REAL, OTHER))


def score_together(_):
    torch.distributed.init_process_group("gloo")
    metric = nlm.AAI()
    rows = [slice(0, 100), None, slice(100, 300)][torch.distributed.get_rank()]
    if rows:
        metric.update(REAL[rows], OTHER[rows])
    assert [float(value) for value in metric.compute().values()] == pytest.approx(brute_force(REAL, OTHER))


def test_the_metric_works_across_processes_when_one_has_no_samples():
    succeed(team(3, target=score_together))


def test_copies_are_caught_when_they_are_under_half_of_the_samples():
    samples = torch.cat([REAL[:120], OTHER[:180] + 9])
    score = nlm.aai(REAL, samples)
    word, reason = verdict(score, score, closeness(samples, REAL))
    assert word == "copying" and reason.startswith("40% of samples")


def test_no_measure_may_contradict_generalising():
    even = nlm.AAIScore(0, 0.5, 0.5)
    passed = verdict(even, even, None, near=Nearness(0.58, 200, 0.555, 0.025, 1000))
    assert with_mixing(passed, 1.03).word == "generalising"
    assert with_mixing(passed, 1.33).word == with_mixing(passed, float("nan")).word == "unmixed"
    assert verdict(even, nlm.AAIScore(0.11, 0.97, 0.55), None).word == "separated"
    assert verdict(even, even, None, near=Nearness(0.9, 100, 1, 0.04, 1000)).word == "copying"
    assert verdict(even, None, None, n=5).word == "unjudged"


def test_a_slight_lean_towards_the_training_examples_is_not_copying():
    """The first share is that of `default` with seed 1, whose samples lie as far from its data as new digits do."""
    assert not Nearness(0.577, 2000, 0.6, 0.018, 1000).shows_copying()
    assert Nearness(0.6, 2000, 0.6, 0.018, 1000).shows_copying()


def test_the_uncertainty_of_the_share_nearer_to_training_is_its_scatter():
    """With 20 examples on each side, a binomial error over the samples would be a third of it."""
    trials = [normal(540, 8, seed=seed).split([500, 20, 20]) for seed in range(150)]
    shares, stderrs = torch.tensor([share_nearer(*trial) for trial in trials]).T
    assert float(stderrs.mean()) == pytest.approx(float(shares.std()), rel=0.15)
