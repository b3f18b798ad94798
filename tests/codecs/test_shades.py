"""Pictures as readouts, and their outline against scikit-learn's principal components."""

import numpy as np
import pytest
import torch
from sklearn.decomposition import PCA

from nlm_lightning.codecs.shades import BINS, OUTLINE_SHARE, ShadeCodec, most_neurons
from tests.harness import normal


def pictures(n, *shape):
    return (normal(n, *shape) * torch.linspace(0.05, 0.3, shape[-1]) + 0.5).clamp(0, 1).float()


@pytest.mark.parametrize(("shape", "levels", "outline"), [((3, 4), 2, 0), ((3, 4, 3), 16, 5), ((2, 2), 256, 9)])
def test_pixels_come_back_within_half_a_level(shape, levels, outline):
    values = pictures(50, *shape)
    codec = ShadeCodec.fitted(values, levels, outline)
    assert (codec.decode(codec.encode(values) + 0.99) - values).abs().max() <= 0.5001 / (levels - 1)
    assert codec.size == most_neurons(values[0].numel(), levels, outline)


def test_the_outline_is_the_rank_along_each_principal_component():
    values = (pictures(20 * BINS, 1, 5) * 255).round() / 255
    codes = ShadeCodec.fitted(values, 256, 3).encode(values)[:, :3].numpy()
    ranks = PCA(3).fit_transform(values.flatten(1).double().numpy()).argsort(0).argsort(0) // 20
    for ours, theirs in zip(codes.T, ranks.T, strict=True):
        assert np.array_equal(ours, theirs) or np.array_equal(ours, BINS - 1 - theirs)


def test_hidden_neurons_go_to_the_outline_and_to_pixels_that_vary():
    values = pictures(200, 2, 4)
    values[:, 0] = 0
    awake = ShadeCodec.fitted(values, 16, 4).readouts.hidden_before(900)
    first = OUTLINE_SHARE / 4  # The first group hears nothing.
    assert awake[3] == pytest.approx(900 * (OUTLINE_SHARE - first) / (1 - first), abs=1)
    assert awake[7] <= awake[3] + 1 and awake[-1] == 900


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_few_pictures_give_finite_readouts(n):
    readouts = ShadeCodec.fitted(pictures(n, 3, 3), 4, 16).readouts
    assert readouts.resting_field().isfinite().all() and readouts.rate_variances().isfinite().all()
