from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

from nlm_lightning import Model, Network, load, restore
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.data.codecs import TableCodec
from nlm_lightning.paper.figures.memory import corrupted
from tests.harness import BRIEF, digits


def test_filling_draws_from_the_exact_conditional():
    # Neuron 1 hears neuron 0 and nothing else, so x1 given x0 is N(2 tanh x0, 1/4).
    net = Network(torch.tensor([[0.0, 0.0], [2.0, 0.0]]), torch.zeros(2), torch.tensor([1.0, 4.0]))
    model = Model(net, TableCodec({"names": ["a", "b"]}, [0, 1]), Dynamics("baoab", 0.2, friction=1), steps=100)
    rows = torch.tensor([[1.0, torch.nan], [0.1, 0.2], [-0.3, torch.nan]], dtype=torch.float64)
    best, spread, draws = restore(model, rows, draws=3000)
    assert torch.equal(best[:, 0], rows[:, 0]) and torch.equal(best[1], rows[1])
    torch.testing.assert_close(best[::2, 1], 2 * rows[::2, 0].tanh(), atol=0.03, rtol=0)
    torch.testing.assert_close(spread[:, 1], torch.tensor([0.5, 0, 0.5]).double(), atol=0.03, rtol=0)
    assert draws.shape == (3000, 3, 2)


def test_a_memory_stores_a_whole_stack_and_recalls_it(nlm):
    stored = digits(12)[0][:, ::2, ::2]
    np.save("stored.npy", stored)
    said = nlm("fit", "--config", "memory", "data.path=stored.npy", "out=run", BRIEF[0]).err
    assert "12 to train on, 0 held out" in said
    truth = stored / np.float32(255)
    cues = corrupted(torch.from_numpy(truth), seed=0).numpy()
    np.save("cues.npy", cues)
    np.save("one.npy", cues[3])
    Image.fromarray((cues[3] * 255).round().astype("u1")).save("one.png")
    for name in ("cues.npy", "one.npy", "one.png"):
        nlm("restore", "run", name, "--out", f"restored-{name}")
    recalled = np.load("restored-cues.npy")
    assert np.square(recalled - truth).sum() < 0.25 * np.square(cues - truth).sum()
    np.testing.assert_allclose(np.load("restored-one.npy"), recalled[3], atol=1e-4)
    np.testing.assert_allclose(np.asarray(Image.open("restored-one.png")) / 255, recalled[3], atol=0.02)


@pytest.mark.parametrize("shape", [(8, 8), (1, 8, 8), (3, 8, 8), (64,), None])
def test_masks_of_any_sensible_shape_or_nan(nlm, tiny_run, shape):
    cues, hidden = load(tiny_run).sample(3).numpy(), np.arange(64).reshape(8, 8) >= 40
    np.save("cues.npy", cues if shape else np.where(hidden, np.nan, cues))
    np.save("mask.npy", np.resize(hidden, shape or 1))
    nlm("restore", tiny_run, "cues.npy", *["--mask", "mask.npy"] * bool(shape), "--draws", 5, "--out", "out.npy")
    draws = np.load("out-draws.npy")
    assert draws.shape == (5, 3, 8, 8)
    assert np.array_equal(np.load("out.npy")[:, ~hidden], cues[:, ~hidden])
    assert np.array_equal(np.load("out-spread.npy") > 0, np.resize(hidden, (3, 8, 8)))


def test_input_that_does_not_fit_is_named(nlm, tiny_run):
    np.save("cue.npy", np.zeros((8, 8)))
    np.save("mask.npy", np.zeros((5, 5)))
    Path("rows.csv").write_text("a,b\n1,2\n")
    assert "mask.npy" in nlm("restore", tiny_run, "cue.npy", "--mask", "mask.npy", "--out", "o.npy", expect=2).err
    assert "rows.csv" in nlm("restore", tiny_run, "rows.csv", "--out", "o.npy", expect=2).err
    assert "overwrite" in nlm("restore", tiny_run, "cue.npy", "--out", "cue.npy", expect=2).err
