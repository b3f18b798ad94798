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


def test_few_random_patterns_are_recalled_and_too_many_are_not(nlm):
    nlm("capacity", "--patterns", "3,200", "--side", 10, "--out", "out")
    summary = json.loads(Path("out/capacity.json").read_text())["summary"]
    for network in ("Langevin", "Hopfield"):
        assert summary[f"random, {network}, 10% noise"]["3"] == 1
        assert summary[f"random, {network}, 10% noise"]["200"] < 0.1
