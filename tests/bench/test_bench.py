"""The benchmark must compare like with like. How fast anything is, is not tested."""

import json

import pytest
import torch

from nlm_lightning.bench import rivals, steps, timing
from nlm_lightning.core.dynamics import Dynamics
from tests.harness import normal, random_network


@pytest.mark.parametrize("integrator", ["euler", "baoab"])
def test_the_plain_rival_takes_the_same_steps(integrator):
    net, x = random_network(5), normal(3, 5)
    problem = (net, x, Dynamics(integrator, 0.05, temperature=0, masses=integrator == "baoab"))
    torch.testing.assert_close(rivals.plain_torch(*problem)(6), rivals.ours(*problem)(6))


def test_rivals_take_turns(monkeypatch):
    order, clock = [], [0.0]
    monkeypatch.setattr(timing.time, "perf_counter", lambda: clock[0])

    def rival(name, cost):
        return lambda repeats: (order.append(name), clock.__setitem__(0, clock[0] + cost * repeats))

    assert timing.interleaved({"a": rival("a", 0.002), "b": rival("b", 0.005)}, rounds=2) == pytest.approx(
        {"a": 2, "b": 5}
    )
    assert order[-4:] == ["a", "b", "a", "b"]


def test_the_command_prints_a_row_for_each_shape_and_integrator(nlm, tiny_run, monkeypatch):
    monkeypatch.setattr(steps.step_times, "__defaults__", ((steps.Shape(3, 2, 4),), 1))
    result = json.loads(nlm("bench", "steps", "bias", "--run", tiny_run, "--json").out)
    assert [row["neurons × chains"] for row in result["steps"]] == ["3 + 4 hidden × 2"]
    assert [row["integrator"] for row in result["bias"]] == ["mala", "euler", "baoab"]
    assert all(abs(row["bias (%)"]) < 10 for row in result["bias"][1:])
