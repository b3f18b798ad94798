import json
from pathlib import Path

import pytest

from nlm_lightning.analysis.hopfield import hopfield_recall
from tests.harness import normal


@pytest.mark.parametrize(("load", "recalls"), [(0.08, True), (0.25, False)])
def test_hopfields_capacity_lies_on_either_side_of_the_known_0_138(load, recalls):
    patterns = normal(int(400 * load), 400).sign()
    overlap = (hopfield_recall(patterns, patterns * (normal(*patterns.shape, seed=2) + 1.5).sign()) * patterns).mean()
    assert overlap > 0.98 if recalls else overlap < 0.7


def test_few_patterns_are_recalled_but_not_too_many_and_the_basins_can_be_widened(nlm):
    brief = ("train.updates=150", "train.learning_rate=8e-3", "sample.steps=250")
    nlm("capacity", "--patterns", "3,250", "--side", 10, "--out", "out", *brief)
    summary = json.loads(Path("out/capacity.json").read_text())["summary"]
    for network in ("Langevin", "Hopfield"):
        assert summary[f"random, {network}, 10% noise"]["3"] == 1
        assert summary[f"random, {network}, 10% noise"]["250"] < 0.1
    shares = {name: summary[f"random, basins, {name}"]["60%"] for name in ("Langevin", "with a warm-up", "with both")}
    assert 0 == shares["Langevin"] <= shares["with a warm-up"] < shares["with both"] == 1
