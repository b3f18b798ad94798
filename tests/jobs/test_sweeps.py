"""Sweeps: their trials, their failures, stopping and resuming, and how they share a machine."""

import contextlib
import json
import os
import signal
from functools import partial
from pathlib import Path

import lightning
import pytest
import torch

import nlm_lightning
from nlm_lightning.config.loading import configure
from nlm_lightning.errors import Stopped
from nlm_lightning.jobs.sweeps import scheduler, slots, worker
from nlm_lightning.jobs.sweeps.trial import Needs, Trial
from nlm_lightning.jobs.sweeps.trial_job import TrialJob
from nlm_lightning.stop_request import request
from tests.harness import TINY, ForkedProcess, Job, assert_same_run, digits, wait_for


def serve(arguments):
    worker.serve(*arguments)


def start_forked(connection, environment, prepare=None):
    return ForkedProcess(Job(connection, target=serve, prepare=prepare).process)


@pytest.fixture
def forked_workers(monkeypatch):
    monkeypatch.setattr(worker, "start_process", start_forked)


def logs_with(text):
    return sorted(log.parent.name for log in Path("grid").glob("*/log.txt") if text in log.read_text())


def test_a_trial_equals_fit_and_more_values_reuse_what_is_there(nlm, tiny_run, forked_workers, monkeypatch):
    """The autoencoder is trained once, and a later sweep leaves the finished trials as they are."""
    monkeypatch.setenv("NLM_CACHE", os.devnull)  # So that only the sweep can share the autoencoder.
    words = ("sweep", *TINY, "train.snapshots=10", "out=grid", "--jobs", 2)
    steps = configure(overrides=TINY).train.steps
    nlm(*words, f"train.steps=3,{steps}")
    assert_same_run(tiny_run, f"grid/train.steps={steps}_seed=0")
    assert logs_with("Training the autoencoder") == ["train.steps=3_seed=0"]

    assert "network.hidden was 6" in nlm(*words, "train.steps=3", "network.hidden=5", expect=2).err

    model = Path("grid/train.steps=3_seed=0/model.safetensors")
    written = model.stat().st_mtime_ns
    chains = configure(overrides=TINY).train.chains
    said = nlm(*words, "train.steps=3", f"train.chains=1e9,{chains}", expect=1).out
    assert "Finished 1 of 2" in said and "train.chains=1000000000_seed=0 failed" in said and "GB" in said
    assert model.stat().st_mtime_ns == written and len(json.loads(Path("grid/sweep.json").read_text())["trials"]) == 3
    assert "holds a single run" in nlm("sweep", f"out={model.parent}", expect=2).err


class Troublemaker(lightning.Callback):
    """Seed 0 crashes and seed 1 diverges. Seed 2 stops the sweep, in its first attempt."""

    def __init__(self):
        self.sweep = os.getpid()

    def on_train_batch_end(self, trainer, machine, *_):
        seed = machine.config.seed
        if seed == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        if seed == 1:
            raise nlm_lightning.DivergenceError("It ran away.")
        if seed == 2 and machine.age == 7:
            os.kill(self.sweep, signal.SIGTERM)
            wait_for(lambda: request.signal)


def test_it_goes_on_past_failures_and_resumes_after_a_stop(nlm, forked_workers):
    """The stopped trial ends as an unbroken `fit` does, and it alone is in the comparison's mean."""
    config = configure(overrides=[*TINY, "out=grid"])
    with pytest.raises(Stopped):
        nlm_lightning.sweep(config, {"seed": range(4)}, jobs=1, callbacks=[Troublemaker()])
    comparison = nlm_lightning.compare("grid")
    assert [run.status for run in comparison.runs] == ["failed", "diverged", "unfinished", "unfinished"]
    assert "killed" in comparison.runs[0].reason and not Path("grid/seed=3").exists()

    assert not nlm_lightning.sweep(config, {"seed": 2}).failures
    assert logs_with("Resuming") == ["seed=2"]
    nlm("fit", *TINY, "seed=2", "out=alone")
    assert_same_run("alone", "grid/seed=2")
    row = nlm_lightning.compare("grid").records()[0]
    assert row["status"] == "1 failed, 1 diverged, 1 finished, 1 unfinished"
    assert row["aai_error_mean"] == nlm_lightning.evaluate("alone")["measures"]["aai_error"]["value"]


def test_the_users_own_code_and_data_reach_a_new_process():
    """This is the one test with a real worker, which has nothing but what the sweep sends it."""

    class Marked(nlm_lightning.LangevinMachine):
        def __init__(self, config, mark):
            super().__init__(config)
            Path(config.out, "mark").write_text(mark)

    width = 2
    activation = nlm_lightning.Activation(
        "wide", lambda x: width * torch.tanh(x / width), lambda x: (x / width).cosh() ** -2
    )
    holder = lightning.Callback()
    holder.activation = activation
    config = configure(overrides=[word for word in TINY if not word.startswith("data.size")])
    grid = {"network.activation": activation, "machine": [partial(Marked, mark=mark) for mark in "ab"]}
    sweep = nlm_lightning.sweep(config, grid, digits(80)[0], out="grid", jobs=1, callbacks=[holder])
    assert [(trial.path / "mark").read_text() for trial in sweep.trials] == ["a", "b"]
    assert nlm_lightning.load(sweep.trials[0].path).network.activation == activation
    table = nlm_lightning.compare(sweep).table
    assert list(table.machine[:2]) == ["Marked(mark='a')", "Marked(mark='b')"] and table.aai_error_mean.notna().all()


@pytest.mark.parametrize(
    ("gpus", "threads", "words", "jobs", "expected"),
    [
        (0, None, [], None, [(2, None)] * 4),
        (0, "3", [], None, [(3, None)] * 2),
        (0, None, [], 1, [(None, None)]),
        (3, None, [], None, [(2, ("5",)), (2, ("6",)), (2, ("7",))]),
        (2, "1", [], 3, [(1, ("5",)), (1, ("6",)), (1, ("5",))]),
        (3, "1", ["trainer.devices=2"], None, [(1, ("5", "6"))]),
        (3, "4", ["trainer.accelerator=cpu"], None, [(4, None)] * 2),
    ],
)
def test_four_trials_share_eight_cores_and_the_gpus(monkeypatch, gpus, threads, words, jobs, expected):
    monkeypatch.setattr(slots, "usable_cores", lambda: 64)
    monkeypatch.setattr(slots, "cpu_limit", lambda: 8)
    monkeypatch.setattr(slots, "usable_gpus", lambda: gpus)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,6,7")
    monkeypatch.setenv("OMP_NUM_THREADS", threads or "")
    assert slots.find_slots([configure(overrides=words)] * 4, jobs) == expected


def trial(name, *words):
    return Trial(TrialJob(configure(overrides=words), {}), Path("grid", name))


def test_a_trial_waits_for_memory(monkeypatch, forked_workers):
    """There are three slots, but RAM for two. The jobs are empty, so each ends at once."""
    monkeypatch.setattr(scheduler.ram, "available", lambda: 10)
    monkeypatch.setattr(TrialJob, "pickled", lambda job: b"")
    trials = [trial(name) for name in "abc"]
    for one in trials:
        one.needs = Needs(ram=4)
    events = []
    monkeypatch.setattr(scheduler.log, "info", events.append)
    with contextlib.closing(scheduler.Scheduler(trials, [slots.Slot()] * 3)) as queue:
        for _ in queue.endings():
            events.append("An end.")
    assert events[:3] == ["Starting a.", "Starting b.", "An end."] and events.count("An end.") == 3


def test_wandb_runs_are_grouped_and_have_ids_of_their_own(monkeypatch):
    """A worker that inherited WANDB_RUN_ID would log every trial to that one run."""
    monkeypatch.setenv("WANDB_RUN_ID", "shared")
    monkeypatch.setenv("WANDB_NAME", "study")
    settings = trial("seed=0", "wandb.mode=offline").job.config.wandb
    assert (settings.group, settings.name) == ("grid", "study-seed=0")
    environments = []
    monkeypatch.setattr(worker, "start_process", lambda connection, environment: environments.append(environment))
    worker.Worker({}).connection.close()
    assert "WANDB_RUN_ID" not in environments[0]
