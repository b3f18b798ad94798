"""A whole `fit` on two simulated GPUs: where its work is done, and who waits for it."""

import functools
import json
import math
import time
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from torch.overrides import TorchFunctionMode

from nlm_lightning.callbacks import best_keeper
from nlm_lightning.callbacks.energy_monitor import EnergyMonitor
from nlm_lightning.jobs import stages
from nlm_lightning.jobs.folder import checkpoint_files, stop_vote
from nlm_lightning.model.model import Model
from tests import simulated_cuda
from tests.harness import TINY, succeed, team, wait_for
from tests.ordered import customers

pytest.importorskip("triton")
HEAVY = {"linear", "conv2d", "conv_transpose2d", "linalg_eigvals"}
JOBS = {
    "pictures": (*TINY, "autoencoder.channels=2", "monitor.samples=70", "monitor.keep_best=aai/error_held_out"),
    "table": ("data.path=rows.csv", "train.updates=20", "network.hidden=4"),
}


class Watch(TorchFunctionMode):
    """Notes the devices of the heavy work, whether the other process waited in a collective, and counts."""

    def __init__(self):
        super().__init__()
        self.devices = defaultdict(set)
        self.kept_waiting = {}
        self.counts = {}

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name = getattr(function, "__name__", "")
        if name in HEAVY:
            self.devices[name].add(str(simulated_cuda.device_of(args[0])))
        return function(*args, **(kwargs or {}))

    def before(self, owner, name, note):
        original = getattr(owner, name)

        @functools.wraps(original)
        def noted(*arguments, **options):
            note(name, *arguments)
            return original(*arguments, **options)

        setattr(owner, name, noted)

    def note_sampling(self, name, model, *_):
        self.devices[name].add(str(model.network.J.device))
        self.note_long_work(name)

    def note_long_work(self, name, *_):
        """The other process gets the time to enter a collective, and then to leave it."""
        if self.kept_waiting.get(name):
            return
        time.sleep(0.05)
        try:
            wait_for(lambda: not simulated_cuda.waiting_file(1).exists(), seconds=10)
            self.kept_waiting[name] = False
        except AssertionError:
            self.kept_waiting[name] = True

    def note_counts(self, name, monitor, trainer, machine, *_):
        self.counts[f"{name} {machine.age}"] = dict(simulated_cuda.counts)
        simulated_cuda.counts.clear()


def fit_and_watch(words):
    from nlm_lightning.cli.main import main

    simulated_cuda.install()
    stop_vote.SECONDS_OF_A_LONG_UPDATE = math.inf
    watch = Watch().__enter__()
    watch.before(Model, "draw", watch.note_sampling)
    watch.before(stages, "write_report", watch.note_long_work)
    watch.before(checkpoint_files, "write_checkpoint", watch.note_long_work)
    watch.before(best_keeper, "write_model", watch.note_long_work)
    watch.before(EnergyMonitor, "on_train_batch_start", watch.note_counts)
    watch.before(EnergyMonitor, "on_train_batch_end", watch.note_counts)
    code = main(list(words))
    if watch.kept_waiting:  # The first process.
        devices = {name: sorted(found) for name, found in watch.devices.items()}
        seen = {"devices": devices, "kept_waiting": watch.kept_waiting, "counts": watch.counts}
        Path("seen.json").write_text(json.dumps(seen))
    return code


@pytest.mark.parametrize("kind", JOBS)
def test_a_job_works_on_its_gpus_and_nobody_waits_in_a_collective(kind):
    customers(60).to_csv("rows.csv", index=False)
    words = (*JOBS[kind], "monitor.times=1", "trainer.log_every_n_steps=10", "trainer.accelerator=cuda", "out=run")
    succeed(team(2, "fit", *words, target=fit_and_watch))
    seen = json.loads(Path("seen.json").read_text())

    heavy = {"draw", *HEAVY} if kind == "pictures" else {"draw"}
    assert seen["devices"] == {name: ["cuda:0"] for name in heavy}
    assert {"draw", "write_report", "write_checkpoint"} <= set(seen["kept_waiting"])
    assert not any(seen["kept_waiting"].values())
    for update in range(12, 17):  # None of them logs or checks.
        within = seen["counts"][f"on_train_batch_end {update}"]
        assert within.get("synchronisations", 0) == 0
        assert within["collectives"] == (1 if kind == "pictures" else 2)
        # Between updates, Lightning sends a flag for SIGTERM to the GPU, broadcasts it, and reads it back.
        assert seen["counts"][f"on_train_batch_start {update}"] == {"synchronisations": 2, "collectives": 1}


@pytest.mark.parametrize(("seconds", "votes"), [(0.01, [1, 10, 20]), (1.0, list(range(1, 21)))])
def test_gpus_vote_on_stopping_at_every_tenth_update_unless_updates_are_long(monkeypatch, seconds, votes):
    age = 0
    asked = set()

    def ask(flag):
        asked.add(age)
        return flag

    gpus = SimpleNamespace(size=2, device=torch.device("cuda"), any=ask)
    monkeypatch.setattr(stop_vote, "time", SimpleNamespace(monotonic=lambda: age * seconds))
    vote = stop_vote.StopVote()
    for age in range(1, 21):
        assert not vote.says_stop(gpus, age, must_vote=False)
    assert sorted(asked) == votes
