"""Sparse and shared networks from end to end, without their matrix, and large pictures without their currents."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

from nlm_lightning import load, ram
from nlm_lightning.analysis import gaussians, likelihood, mixing
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.core.synapses.blocks import Blocks
from nlm_lightning.core.synapses.shared import Shared
from nlm_lightning.core.synapses.sparse import Sparse
from nlm_lightning.data import currents
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.data.selection import divided
from nlm_lightning.evaluation import samples
from nlm_lightning.paper.exported_arrays import read_array
from nlm_lightning.readers.arrays.blocks import release_pages
from nlm_lightning.readers.examples import Examples
from tests.harness import BRIEF, digits, metrics

LOCAL = (
    *("--config", "local", "network.radius=2", "data.size=40", "data.held_out=20", "data.resize=8"),
    *("network.hidden=16", "network.labels=true", "train.updates=4", "train.chains=4", "train.batch_size=8", *BRIEF),
)


def forbid(*_):
    raise AssertionError("This would not fit for a large network.")


@pytest.mark.parametrize("kind", ["network.synapses=sparse", "network.synapses=shared network.stride=2"])
def test_no_verb_asks_for_the_matrix(nlm, monkeypatch, kind):
    """The results say what they leave out, and agree with the matrix once it may be made."""
    np.save("few.npy", digits(3)[0])
    with monkeypatch.context() as patch:
        for synapses in (Sparse, Shared, Blocks):
            patch.setattr(synapses, "matrix", forbid)
        patch.setattr(mixing, "MOST_NEURONS", 10)
        patch.setattr(mixing, "CHOSEN_NEURONS", 5)
        patch.setattr(likelihood, "MOST_NEURONS_FOR_A_MATRIX", 10)
        nlm("fit", *LOCAL, *kind.split(), "out=run")
        assert json.loads(nlm("evaluate", "run", "--json").out)["neurons_followed_for_r_hat"] == 5
        nlm("sample", "run", "--n", 2, "--out", "samples.npy")
        nlm("restore", "run", "few.npy", "--out", "restored.npy")
        nlm("score", "run", "few.npy", "--out", "scores.csv")
        nlm("export", "run", "--out", "matrices")
        (summary,) = json.loads(nlm("analyze", "run", "jacobian", "--examples", 0, "--json").out).values()
        assert "needs the whole matrix" in nlm("analyze", "run", "likelihood", expect=2).err

    assert summary["is_partial"] and "positive_share" not in summary
    page = Path("run/report.html").read_text()
    assert "A partial spectrum" in page and "Only 5 neurons" in page
    J = load("run").network.J
    assert np.array_equal(read_array(Path("matrices/J.npy")), J.numpy())
    last = metrics("run")[-1]
    assert float(last["spectrum/is_partial"]) and "spectrum/real_max" not in last
    assert float(last["spectrum/radius"]) == pytest.approx(float(torch.linalg.eigvals(J).abs().max()), rel=0.01)


def test_pictures_that_are_encoded_on_demand_and_judged_in_blocks_give_the_same_run(nlm, monkeypatch):
    """The limits are lowered until these small pictures count as large."""
    words = ("fit", *LOCAL, "train.centre_rates=true")
    nlm(*words, "out=kept")
    expected = json.loads(nlm("evaluate", "kept", "--json").out)
    monkeypatch.setattr(ram, "WIDEST_USUAL_ROW", 10)
    monkeypatch.setattr(ram, "VALUES_OF_WIDE_ROWS", 7 * 64)
    monkeypatch.setattr(gaussians, "WIDEST_USUAL_ROW", 10)
    monkeypatch.setattr(currents, "MOST_BYTES_KEPT", 0)
    monkeypatch.setattr(CurrentsDataModule, "_encode", forbid)
    monkeypatch.setattr(samples, "are_taken_in_order", lambda _: False)  # Those would be other examples.
    nlm(*words, "out=on-demand")
    torch.testing.assert_close(load("on-demand").network.J, load("kept").network.J)
    found = json.loads(nlm("evaluate", "kept", "--json").out)
    for name in ("train", "held_out", "pixel_mixture", "nearer_to_training", "distance_ratio", "detail_ratio"):
        assert found[name] == pytest.approx(expected[name], rel=1e-5), name


def test_large_pictures_are_not_copied_and_those_for_tuning_are_others():
    pictures = torch.arange(10.0)[:, None, None].expand(10, 65, 65)
    codec = PixelCodec((65, 65))
    usual = samples.some_of(pictures, 5, codec)
    for_tuning = samples.for_validation(Examples(pictures), samples.are_taken_in_order(codec)).values
    assert usual.data_ptr() == pictures.data_ptr()
    assert len(torch.cat([usual, for_tuning]).unique()) == 10


@pytest.mark.parametrize("used", [50, 40, 10])
def test_a_stack_is_divided_in_place_unless_most_of_it_is_left_over(used):
    values = torch.arange(100.0).view(50, 2)
    rows = torch.randperm(50, generator=torch.Generator().manual_seed(0))[:used]
    stack = values.clone()
    train, held_out = divided(stack, rows[:7], rows[7:])
    assert torch.equal(train, values[rows[:7]]) and torch.equal(held_out, values[rows[7:]])
    assert (train.data_ptr() == stack.data_ptr()) == (used > 25)


def test_releasing_a_mapped_file_keeps_the_users_unsaved_changes():
    np.save("rows.npy", np.zeros((4, 4096)))
    changed = np.load("rows.npy", mmap_mode="c")
    changed[:] = 1
    release_pages(changed[1:])
    assert changed.all()
