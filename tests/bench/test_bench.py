"""The benchmark must compare like with like. How fast anything is, is not tested."""

import json

import pytest
import torch

from nlm_lightning.bench import commands, ordered, rivals, sampling, steps, timing, updates
from nlm_lightning.config.loading import configure
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.errors import ProcessFailed
from tests.harness import ROOT, normal, random_network

SMALL = {"data.size": 30, "data.resize": 4, "train.chains": 9}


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
    assert [row["integrator"] for row in result["bias"]] == ["mala", *["euler", "baoab"] * 2]
    assert all(abs(row["bias (%)"]) < 10 for row in result["bias"][1:])


def test_an_update_has_rivals_only_where_they_apply(monkeypatch):
    monkeypatch.setattr(updates, "interleaved", lambda works, _: {name: work(1) or 1.0 for name, work in works.items()})
    monkeypatch.setattr(updates, "configure", lambda preset, overrides: configure(preset, overrides=SMALL | overrides))
    paper, default = updates.update_times("cpu", (("paper", "32-bit", 1), ("default", "32-bit", 2)), rounds=1)
    assert (paper["plain torch (ms)"], default["plain torch (ms)"]) == (1.0, None)
    assert default["whole / steps"] == default["whole (ms)"] / default["its steps (ms)"]


def test_the_triangular_network_has_its_exact_energy():
    assert all(abs(row["bias (%)"]) < 5 for row in sampling.triangular_bias("cpu", 40, 64))


def test_the_ordered_part_needs_an_ordered_network(nlm, tiny_run):
    (row,) = ordered.sweep_times("cpu", ROOT / "tests/fixtures/format-2/ordered", n=8, rounds=1)
    assert row["rows"] == 8 and row["columns"] > 1
    assert "recurrent" in nlm("bench", "ordered", "--run", tiny_run, expect=2).err


def test_a_commands_memory_is_its_own_and_its_failure_is_told():
    assert all(0 < row["peak (GB)"] < 0.15 for row in commands.refusal_times())  # This process has more.
    with pytest.raises(ProcessFailed, match="code 2"):
        next(commands.run_times("cpu", "default", ["auto"], ["seed=-1"]))
