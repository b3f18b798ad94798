from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image

from nlm_lightning import Model, Network, UserError, load, restore
from nlm_lightning.codecs.columns import TableCodec
from nlm_lightning.core.dynamics import Dynamics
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


def test_cues_are_scaled_as_the_training_data_was_and_changed_data_is_noticed(nlm):
    data = digits(20)[0][:, ::4, ::4].astype("u2") * 12
    np.save("data.npy", data)
    nlm("fit", "--config", "pixels", "data.path=data.npy", "train.updates=2", "out=run", *BRIEF)
    np.save("dim.npy", data[0] // 4)
    Image.fromarray(np.eye(7, dtype="u1")).save("mask.png")
    nlm("restore", "run", "dim.npy", "--mask", "mask.png", "--out", "out.npy")
    known = ~np.eye(7, dtype=bool)
    np.testing.assert_allclose(np.load("out.npy")[known], (data[0] // 4 / data.max())[known], atol=1e-6)
    assert np.array_equal(np.load("out-spread.npy") == 0, known)
    assert "not the data" not in nlm("evaluate", "run").err
    np.save("data.npy", data[::-1])
    assert "not the data" in nlm("evaluate", "run").err


def test_a_table_keeps_its_empty_rows_and_a_known_label_is_clamped(nlm):
    # The first column hears only the label neuron of class "up".
    J = torch.zeros(4, 4)
    J[0, 3] = 3
    codec = TableCodec({"names": ["a", "b"], "label": "kind", "label_position": 2}, [0, 1])
    Model(Network(J, torch.zeros(4)), codec, Dynamics(dt=0.05), 200, {"down": 0.5, "up": 0.5}).save("m.safetensors")
    Path("gaps.csv").write_text("a,b,kind\n,0.5,up\n,,\n,0.7,down\n0.1,0.2,up\n")
    nlm("restore", "m.safetensors", "gaps.csv", "--draws", 400, "--out", "out.csv")
    assert np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=0).tolist() == pytest.approx(
        [2.7, 0, -2.7, 0.1], abs=0.35
    )
    assert "diverged" in nlm("restore", "m.safetensors", "gaps.csv", "--dt", 5, "--out", "bad.csv", expect=2).err


def test_input_that_does_not_fit_is_named(nlm, tiny_run):
    np.save("cue.npy", np.zeros((8, 8)))
    np.save("mask.npy", np.zeros((5, 5)))
    Path("rows.csv").write_text("a,b\n1,2\n")
    assert "mask.npy" in nlm("restore", tiny_run, "cue.npy", "--mask", "mask.npy", "--out", "o.npy", expect=2).err
    assert "rows.csv" in nlm("restore", tiny_run, "rows.csv", "--out", "o.npy", expect=2).err
    assert "overwrite" in nlm("restore", tiny_run, "cue.npy", "--out", "cue.npy", expect=2).err


@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, lambda mask: tuple(map(tuple, mask)), Image.fromarray, pd.DataFrame]
)
def test_a_mask_in_any_form_fills_what_an_array_does(tiny_run, form):
    model, mask = load(tiny_run), np.arange(64).reshape(8, 8) % 3 == 0
    cues = model.sample(2)
    restored = restore(model, cues.tolist(), form(mask), draws=2)
    assert torch.equal(restored.draws, restore(model, cues, torch.from_numpy(mask), draws=2).draws)
    assert np.array_equal(restored.best[0] != cues[0], mask)


@pytest.mark.parametrize("mask", [[[True], [True, False]], [["0"] * 8] * 8, [True, False], "hole.png"])
def test_a_mask_that_is_none_is_refused(tiny_run, mask):
    with pytest.raises(UserError, match="The mask"):
        restore(load(tiny_run), torch.zeros(1, 8, 8), mask)
