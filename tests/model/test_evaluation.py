"""Real digits, spoilt in known ways, stand in for a model's samples."""

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.analysis.gaussians import gaussian_samples, mixture_samples
from nlm_lightning.analysis.subsets import subset
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.data.split import Split
from nlm_lightning.evaluation.samples import evaluate_samples, for_validation
from nlm_lightning.readers.examples import Examples
from tests.harness import normal


@pytest.fixture(scope="module")
def parts():
    digits = nlm.MNISTDataModule(size=1800).split.train.take(normal(1800).argsort())
    return [digits.take(slice(first, first + 600)) for first in (0, 600, 1200)]


def judged(samples, parts):
    return evaluate_samples(samples, PixelCodec((28, 28)), Split("", *parts[:2]), thorough=True)


def test_new_digits_pass_and_copies_and_noise_do_not(parts):
    new = parts[2].values
    honest, copies = judged(new, parts), judged(parts[0].values, parts)
    noisy = judged((new + 0.3 * normal(*new.shape, dtype=new.dtype)).clamp(0, 1), parts)
    assert honest.nearer_to_training.share == pytest.approx(0.5, abs=0.07) and copies.nearer_to_training[:3] == (
        1,
        600,
        1,
    )
    assert noisy.fidelities["held_out"].frechet_distance > 3 * honest.fidelities["held_out"].frechet_distance
    assert min(honest.fidelities["held_out"][1:]) > 0.8


def test_a_dropped_class_shows_in_the_shares_and_the_recall(parts):
    kept = parts[2].take(parts[2].labels != 1)
    evaluation = judged(kept.values, parts)
    shares = evaluation.class_shares
    assert [share.samples for share in shares.values()] == pytest.approx(list(kept.class_shares().values()), abs=0.03)
    assert shares["3"].data > 0.25 and evaluation.fidelities["held_out"].recall < 0.75
    assert evaluation.verdict != "generalising"


def test_validation_shares_no_example_with_the_report():
    numbered = Examples(torch.arange(25.0))
    validation = for_validation(numbered).values
    assert sorted([*validation.tolist(), *subset(numbered.values, 12).tolist()]) == list(range(25))


def test_the_mixture_finds_clusters_that_one_gaussian_blurs():
    rows = 0.05 * normal(400, 2) + torch.tensor([-1.0, 1.0]).repeat(200)[:, None]
    one, ten = (draw(rows, 500, 0) for draw in (gaussian_samples, mixture_samples))
    assert (ten.abs() - 1).abs().max() < 0.3 and (one.abs() < 0.5).double().mean() > 0.3
    assert 0.3 < (ten[:50] > 0).double().mean() < 0.7
