"""Shortcuts through torch, each against what it stands in for."""

import pytest
import torch

from nlm_lightning.codecs.autoencoder_training import reconstruction_loss
from nlm_lightning.config.schema import AutoencoderConfig
from nlm_lightning.core import optimizers, products
from tests.harness import normal


@pytest.mark.parametrize("rows", [3, 200])
def test_the_linear_layer_in_both_passes(rows):
    layer, x = products.Linear(300, 150), normal(rows, 300, dtype=torch.float32).requires_grad_()
    results = []
    for result in (layer(x), x @ layer.weight.T + layer.bias):
        results.append((result, *torch.autograd.grad(result.sin().sum(), (x, layer.weight, layer.bias))))
    torch.testing.assert_close(*results, atol=2e-4, rtol=1e-4)


def test_products_of_strided_matrices():
    left, right = normal(400, 600, dtype=torch.float32), normal(600, 200, dtype=torch.float32)
    for a, b in (
        (left[:, ::2], right[:300]),
        (left[:, :300], right[::2]),
        (left.T[:, :200], right.T),
        (left[:0], right),
    ):
        torch.testing.assert_close(products.product(a, b), a @ b, atol=2e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(optimizers.Adam, torch.optim.Adam), (optimizers.AdamW, torch.optim.AdamW)]
)
def test_the_optimisers_take_torchs_steps(ours, theirs):
    ends = []
    for kind in (ours, theirs):
        moved, idle = (normal(5, 4).requires_grad_() for _ in range(2))
        groups = [{"params": [moved], "eps": 1e-3, "betas": (0.8, 0.9)}, {"params": [idle]}]
        optimizer = kind(groups, lr=0.1, weight_decay=0.3, fused=kind is ours)
        for _ in range(4):
            optimizer.zero_grad()
            optimizer.step(lambda moved=moved: moved.cos().sum().backward())
        ends.append((moved, idle, optimizer.state[moved]["exp_avg_sq"]))
    torch.testing.assert_close(*ends)


@pytest.mark.parametrize(("absolute", "entropy"), [(0, 0), (0.7, 1.5)])
def test_the_autoencoders_gradient_is_that_of_its_loss(absolute, entropy):
    drive, pixels = normal(6, 9).requires_grad_(), normal(9, 6).T.sin()
    error = drive.tanh() - pixels
    errors = (error.square().sum() + absolute * error.abs().sum()) / 6
    surprise = torch.nn.functional.binary_cross_entropy_with_logits(2 * drive, (pixels + 1) / 2, reduction="sum") / 6
    config = AutoencoderConfig(absolute_error=absolute, cross_entropy=entropy)
    expected = (errors, *torch.autograd.grad(errors + entropy * surprise, drive))
    torch.testing.assert_close(reconstruction_loss(drive.detach(), pixels, config), expected)
