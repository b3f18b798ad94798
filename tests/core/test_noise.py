import math

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.core.noise import Noise, Owner, Stream, threefry

# Known answers for Threefry-4x32-13, published with Random123: counter, key, result.
ANSWERS = [
    ("0 0 0 0", "0 0 0 0", "531c7e4f 39491ee5 2c855a92 3d6abf9a"),
    ("ffffffff " * 4, "ffffffff " * 4, "c4189358 1c9cc83a d5881c67 6a0a89e0"),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0 082efa98 ec4e6c89",
        "4aa71d8f 734738c2 431fc6a8 ae6debf1",
    ),
]


def words(text):
    return torch.tensor([int(word, 16) for word in text.split()]).int()


@pytest.mark.parametrize(("counter", "key", "result"), ANSWERS)
def test_threefry_gives_the_published_answers(counter, key, result):
    state = words(counter)
    threefry(list(state[:, None]), tuple(words(key).tolist()), torch.zeros(1, dtype=torch.int32))
    assert torch.equal(state, words(result))


@pytest.fixture(params=["auto", "plain"])
def noise(request, monkeypatch):
    """With J = 0, dt = 1 and T = ½, an Euler step forgets x and leaves exactly its noise."""
    monkeypatch.setenv("NLM_BACKEND", request.param)
    net = nlm.Network(torch.zeros(64, 64), torch.zeros(64))
    return lambda chains, step=0, seed=0: nlm.langevin(
        net, torch.zeros(chains, 64), step + 1, 1.0, 0.5, seed=seed
    ).double()


def test_moments_and_tails(noise):
    values = noise(100_000).flatten()
    n = len(values)
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs((values**power).mean() - mean) < 4 * math.sqrt(variance / n)
    for level in (1, 2, 3, 4, 4.5):
        expected = n * math.erfc(level / math.sqrt(2)) / 2
        for side in (values, -values):
            assert abs((side > level).sum() - expected) < 4 * math.sqrt(expected)


def test_independence_across_neurons_chains_steps_and_seeds(noise):
    base = noise(8000)
    others = [base.roll(shift, axis) for axis in (0, 1) for shift in (1, 2, 3, 4, 16)]
    others += [noise(8000, step=1), noise(8000, step=2), noise(8000, seed=1), noise(8000, seed=2**32)]
    others.append(noise(8000, seed=1).roll(1, 0))
    for other in others:
        for f in (lambda x: x, torch.square):
            assert abs(torch.corrcoef(torch.stack([f(base).flatten(), f(other).flatten()]))[0, 1]) < 4 / math.sqrt(
                base.numel()
            )
    assert (torch.corrcoef(base.T) - torch.eye(64)).abs().max() < 4.5 / math.sqrt(len(base))


def test_streams_families_and_late_steps_all_differ():
    ids = torch.arange(3, dtype=torch.int32)
    draws = [Noise(0, family).draw(stream, ids, 5) for family in Owner for stream in Stream]
    draws.append(Noise(0).draw(Stream.DYNAMICS, ids, 5, step=2**32))
    assert len({tuple(draw.flatten().tolist()) for draw in draws}) == len(draws)
