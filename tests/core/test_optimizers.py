"""Our Adam against torch's own."""

import pytest
import torch

from nlm_lightning.core import optimizers
from tests.harness import normal


def three_steps(kind, dtype, **options):
    weights = [torch.nn.Parameter(normal(4, seed=seed, dtype=dtype)) for seed in range(3)]
    groups = [{"params": weights[:1], "lr": 0.3}, {"params": weights[1:]}]
    optimizer = kind(groups, lr=0.1, weight_decay=0.2, fused=True, **options)
    for step in range(3):
        for weight in weights[:2]:  # The last has no gradient.
            weight.grad = normal(4, seed=10 + step, dtype=dtype)
        assert optimizer.step(lambda: 7) == 7
    return weights, optimizer.state_dict()["state"]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("amsgrad", [False, True])
def test_adam_takes_the_steps_of_torch_and_keeps_the_same_state(dtype, amsgrad):
    ours = three_steps(optimizers.Adam, dtype, amsgrad=amsgrad)
    torch.testing.assert_close(ours, three_steps(torch.optim.Adam, dtype, amsgrad=amsgrad), rtol=0, atol=0)
    ours = three_steps(optimizers.AdamW, dtype, amsgrad=amsgrad)
    torch.testing.assert_close(ours, three_steps(torch.optim.AdamW, dtype, amsgrad=amsgrad, eps=1e-5), rtol=0, atol=0)
