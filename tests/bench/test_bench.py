"""The benchmark must compare like with like. How fast anything is, is not tested."""

import json
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import torch
from torch.optim.optimizer import register_optimizer_step_pre_hook
from torch.utils.flop_counter import FlopCounterMode

from nlm_lightning.bench import commands, ordered, rivals, sampling, steps, timing, updates
from nlm_lightning.cli.bench import markdown_table
from nlm_lightning.core import backends
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Owner
from nlm_lightning.core.rule import contrastive_gradient
from nlm_lightning.core.sampling import langevin
from nlm_lightning.errors import ProcessFailed
from nlm_lightning.evaluation.samples import score
from nlm_lightning.jobs.folder.opening import load, open_run
from tests.harness import ROOT, normal, random_network

SMALL = {"data.size": 30, "data.resize": 4, "train.batch_size": 10, "train.chains": 9}
SMALL_AUTOENCODER = {"autoencoder.latents": 4, "autoencoder.width": 8, "autoencoder.trial_updates": 2}


@pytest.fixture(autouse=True)
def short_turns(monkeypatch):
    monkeypatch.setattr(timing, "SECONDS_PER_TURN", 0.001)


@pytest.fixture
def legs(monkeypatch):
    """Every stretch of steps that a back end goes on to take."""
    taken = []
    choose = backends.choose

    def choose_and_watch(*placement):
        backend = choose(*placement)

        def run(leg):
            taken.append(leg)
            return backend(leg)

        return run

    monkeypatch.setattr(backends, "choose", choose_and_watch)
    return taken


def steps_by_kind(legs):
    """Count the steps, apart for each thing that changes what a step costs."""
    counts = Counter()
    for leg in legs:
        moving_neurons = int(leg.scale.count_nonzero())
        kind = (len(leg.chains.x), moving_neurons, leg.dynamics.integrator, leg.dynamics.products)
        counts[kind] += len(leg.steps)
    return +counts


@pytest.mark.parametrize("integrator", ["euler", "baoab"])
def test_the_plain_rival_takes_the_same_steps(integrator):
    net = random_network(5)
    x = normal(3, 5)
    cold = Dynamics(integrator, 0.05, temperature=0, masses=integrator == "baoab")
    torch.testing.assert_close(rivals.plain_torch(net, x, cold)(6), rivals.ours(net, x, cold)(6))


@pytest.mark.parametrize("integrator", ["euler", "baoab"])
def test_the_plain_rival_settles_at_the_temperature(integrator):
    uncoupled = Network(torch.zeros(20, 20), torch.zeros(20))
    dynamics = Dynamics(integrator, 0.04, temperature=2, friction=2)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        x = rivals.plain_torch(uncoupled, torch.zeros(500, 20), dynamics)(150)
    assert float(x.var()) == pytest.approx(2, rel=0.07)


def test_the_products_alone_are_those_of_as_many_steps():
    for rival in (rivals.products, rivals.plain_torch):
        work = rival(random_network(5), normal(3, 5), Dynamics())
        with FlopCounterMode(display=False) as counter:
            work(7)
        flops_per_product = 2 * 3 * 5 * 5
        assert counter.get_total_flops() == 7 * 2 * flops_per_product


def test_a_scripted_update_gives_adam_our_gradient_every_time():
    """At T = 0 the rival's chains end where ours do, so the gradients must agree."""
    net = random_network(5, precision=False)
    x = normal(3, 5)
    expected = contrastive_gradient(net, x, langevin(net, x, steps=4, dt=0.05, temperature=0))
    gradients = []

    def record(optimizer, *_):
        gradients.append([weight.grad.clone() for weight in optimizer.param_groups[0]["params"]])

    work = rivals.scripted_update(rivals.plain_torch, net, x, Dynamics(dt=0.05, temperature=0), steps=4)
    with register_optimizer_step_pre_hook(record):
        work(2)
    assert len(gradients) == 2
    for J, b in gradients:
        torch.testing.assert_close(net.restrict(J), expected.J)
        torch.testing.assert_close(b, expected.b)


def test_rivals_take_equal_turns_and_one_slow_turn_does_not_count(monkeypatch):
    """Only a simulated clock makes the right answer known."""
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(timing, "time", clock)
    monkeypatch.setattr(timing, "SECONDS_PER_TURN", 0.2)
    turns = []

    def rival(name, seconds_per_repeat):
        def work(repeats):
            turns.append((name, repeats))
            clock.now += seconds_per_repeat * repeats
            if turns.count(("a", 100)) == 2 and name == "a":
                clock.now += 10

        return work

    ms = timing.interleaved({"a": rival("a", 0.002), "b": rival("b", 0.005)}, rounds=3)
    assert ms == pytest.approx({"a": 2, "b": 5})
    assert turns[-6:] == [("a", 100), ("b", 40)] * 3


@pytest.mark.parametrize(
    ("shape", "name", "synapses", "integrator"),
    [
        (steps.Shape(3, 1000), "3 × 1,000", 3 * 2, "euler"),
        (steps.Shape(3, 2, hidden=4), "3 + 4 hidden × 2", 7 * 6 - 4 * 3, "baoab"),
        (steps.Shape(3, 2, hidden=4, masked=False), "3 + 4 hidden, unmasked × 2", 7 * 6, "baoab"),
    ],
)
def test_a_row_of_steps_measures_the_problem_that_it_names(legs, shape, name, synapses, integrator):
    (row,) = steps.step_times("cpu", (shape,), rounds=1)
    assert row["neurons × chains"] == name
    neurons = shape.visible + shape.hidden
    assert set(steps_by_kind(legs)) == {
        (shape.chains, neurons, integrator, "32-bit"),
        (shape.chains, neurons, integrator, "16-bit"),
    }
    assert {int(leg.net.J.count_nonzero()) for leg in legs} == {synapses}


def test_scaling_grows_the_chains_and_the_steps_one_at_a_time(legs):
    (row,) = steps.scaling("cpu", ((steps.Shape(visible=3, chains=2), 5),))
    assert row["job"] == "3 × 2, 5 steps"
    assert {(len(leg.chains.x), len(leg.steps)) for leg in legs} == {(2, 5), (20, 5), (2, 50)}


@pytest.mark.parametrize(
    ("preset", "products", "overrides", "chain_steps_per_update", "has_rivals"),
    [
        ("paper", "32-bit", SMALL, 9 * 10, True),
        ("paper", "16-bit", SMALL, 9 * 10, False),
        ("default", "32-bit", SMALL | SMALL_AUTOENCODER, 9 * 40 + 10 * 14, False),
    ],
)
def test_the_steps_alone_are_those_of_the_updates(
    legs, preset, products, overrides, chain_steps_per_update, has_rivals
):
    """The owner of a leg's noise tells an update's steps from the benchmark's own."""
    case = updates.Case(preset, products, updates_per_turn=3)
    (row,) = updates.update_times("cpu", (case,), rounds=1, overrides=overrides)
    phases = (Owner.DATA_PHASE, Owner.MODEL_PHASE)
    in_updates = [leg for leg in legs if leg.noise.owner in phases]
    alone = [leg for leg in legs if leg.noise.owner not in phases]
    assert steps_by_kind(alone) == steps_by_kind(in_updates)
    assert sum(len(leg.chains.x) * len(leg.steps) for leg in alone) == 6 * chain_steps_per_update
    assert {leg.dynamics.products for leg in alone} == {products}
    assert (row["plain torch (ms)"] is not None) == has_rivals


def test_the_race_scores_the_samples_that_a_user_would_get(tiny_run, monkeypatch):
    """The samples themselves are compared, because a tiny run's AAI hardly depends on them."""
    watched_score = Mock(wraps=score)
    monkeypatch.setattr(sampling, "score", watched_score)
    folder = open_run(tiny_run)
    model = replace(folder.model(), dynamics=Dynamics("euler", dt=0.01))
    rows = sampling.sampling_race("cpu", tiny_run, n=40)
    for stop in (500, 1000):
        row = next(rows)
        codec, real, samples = watched_score.call_args.args
        assert (row["integrator"], row["steps"]) == ("euler", stop)
        assert torch.equal(real, folder.data(model).train.values)
        torch.testing.assert_close(samples, model.sample(40, steps=stop))
        assert row["AAI error"] == score(codec, real, samples).error


def test_the_bias_on_a_triangular_network_is_within_its_error_of_theory():
    """Euler widens a unit Gaussian by about dt/2. BAOAB samples it exactly."""
    expected_percent = {"euler": 0.5, "baoab": 0.0}
    rows = list(sampling.triangular_bias("cpu", size=64, n=128))
    assert [row["integrator"] for row in rows] == ["euler", "baoab", "euler", "baoab"]
    assert [row["products"] for row in rows] == ["32-bit", "32-bit", "16-bit", "16-bit"]
    for row in rows:
        assert 0.1 < row["± (%)"] < 0.5
        assert row["bias (%)"] == pytest.approx(expected_percent[row["integrator"]], abs=3 * row["± (%)"])


def test_the_bias_of_a_run_is_measured_against_its_exact_energy(nlm, tiny_run):
    """The run is given a triangular network, whose mean energy is N·T/2."""
    model = load(tiny_run)
    J = normal(16, 16, dtype=torch.float32).tril() / 4
    triangular = Network(J, torch.zeros(16), hidden=16 - model.codec.size)
    own = Dynamics("baoab", dt=0.25, friction=0.5)
    replace(model, network=triangular, classes={}, dynamics=own).save("triangular.safetensors")

    mala, *rows = json.loads(nlm("bench", "bias", "--run", "triangular.safetensors", "--json").out)["bias"]
    assert mala["mean energy"] == pytest.approx(8, rel=0.02)
    assert 0.5 < mala["accepted"] < 1
    assert [(row["integrator"], row["dt"]) for row in rows] == [("euler", 0.01), ("baoab", 0.25)] * 2
    for row in rows:
        assert row["bias (%)"] == pytest.approx(100 * (row["mean energy"] / mala["mean energy"] - 1), abs=1e-3)
        assert abs(row["bias (%)"]) < 3 * row["± (%)"] < 3


def test_a_sweep_draws_as_many_rows_as_the_forward_pass_scores(monkeypatch):
    """Both really run, and the last call of each is one that was timed."""
    sweep = Mock(wraps=ordered.sweep)
    forward_pass = Mock(wraps=ordered.log_likelihood)
    monkeypatch.setattr(ordered, "sweep", sweep)
    monkeypatch.setattr(ordered, "log_likelihood", forward_pass)
    (row,) = ordered.sweep_times("cpu", ROOT / "tests/fixtures/format-2/ordered", n=8, rounds=1)
    _, ids, _ = sweep.call_args.args
    _, codes = forward_pass.call_args.args
    assert len(ids) == row["rows"] == 8
    assert codes.shape == (row["columns"], 8)
    assert forward_pass.call_args.kwargs["draws"] == 1


def test_the_ordered_part_refuses_a_recurrent_network(nlm, tiny_run):
    assert "is a recurrent network" in nlm("bench", "ordered", "--run", tiny_run, expect=2).err


def test_a_command_is_measured_with_its_own_memory_and_output(nlm):
    measured = commands.measure(["presets"], {})
    assert measured.printed + "\n" == nlm("presets").out
    assert 0.005 < measured.peak_gigabytes < 0.15  # This process has more.


def test_a_failed_fit_is_reported_and_not_timed():
    with pytest.raises(ProcessFailed, match="code 2"):
        next(commands.run_times("cpu", "default", ["auto"], ["seed=-1"]))


def test_the_mistakes_are_refused_for_the_reasons_named(monkeypatch, capfd):
    monkeypatch.setattr(commands, "REFUSAL_TRIES", 1)
    rows = commands.refusal_times()
    assert next(rows)["mistake"] == "a wrong setting"
    assert "train.updates" in capfd.readouterr().err
    assert next(rows)["mistake"] == "a missing file"
    assert "There is no file or folder" in capfd.readouterr().err


def test_a_table_has_even_columns_and_rounded_numbers():
    rows = [{"job": "small", "n": 1000, "ms": 0.012345}, {"job": "big", "n": None, "ms": 1234.56}]
    assert markdown_table(rows).splitlines() == [
        "| job   | n    | ms     |",
        "| ----- | ---- | ------ |",
        "| small | 1000 | 0.0123 |",
        "| big   | –    | 1234.6 |",
    ]
