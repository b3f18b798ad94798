"""The benchmark of large networks, at toy sizes."""

import pytest
import torch

from nlm_lightning.bench import synapses, timing


@pytest.fixture(autouse=True)
def short_turns(monkeypatch):
    monkeypatch.setattr(timing, "SECONDS_PER_TURN", 0.001)
    monkeypatch.setattr(synapses, "UPDATES_BETWEEN_CHECKS", 2)


def test_each_step_is_set_beside_its_rival():
    rows = list(synapses.step_times("cpu", neurons=200, side=4, rounds=1))
    assert [row["rival"] for row in rows] == ["plain torch, CSR", *["bare convolutions"] * 3]
    assert all(row["ratio"] == row["ours (ms)"] / row["its time (ms)"] for row in rows)


def test_the_local_network_has_a_weight_for_each_pair_within_its_radius():
    places = torch.cartesian_prod(torch.arange(8.0), torch.arange(8.0))
    pairs = int((torch.cdist(places, places) < 3.01).sum()) - 64
    rows = [*synapses.growth("cpu", sides=[8], rounds=1), *synapses.million("cpu", side=8)]
    assert [row["weights"] for row in rows] == [pairs, pairs]
