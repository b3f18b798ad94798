"""`nlm.fit` as a guest in somebody's process."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import nlm_lightning
from nlm_lightning import IgnoredSetting, configure, fit, load
from tests.harness import TINY, digits, metrics, normal
from tests.jobs.test_distributed import assert_same_up_to_rounding
from tests.jobs.test_resuming import signal_at

SCRIPT = f"""
import gc, logging, os, random, signal, sys, warnings
gc.set_threshold(100_000)
import lightning, matplotlib, numpy, psutil, torch
import nlm_lightning as nlm
nlm.fit

def state():
    return list(map(repr, (
        dict(os.environ), random.getstate(), numpy.random.get_state()[1].tolist(), torch.get_rng_state().tolist(),
        torch.get_num_threads(), torch.is_grad_enabled(), torch.get_default_dtype(), torch.distributed.is_initialized(),
        torch.are_deterministic_algorithms_enabled(), torch.get_float32_matmul_precision(), warnings.filters,
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)], sys.excepthook, os.getcwd(),
        [logging.getLogger(name).level for name in ("", "lightning.pytorch", "lightning.fabric", "nlm_lightning")],
        dict.copy(matplotlib.rcParams),
        psutil.Process().children(),
    )))

class Mine(nlm.LangevinMachine):
    def constrain(self):
        super().constrain()
        open(f"machine-{{self.global_rank}}", "w").close()

open("times-run", "a").write("once")
torch.set_grad_enabled(False)
torch.set_default_dtype(torch.float64)
before = state()
for out, devices in (("one", 1), ("two", 2)):
    words = [*{TINY}, f"out={{out}}", f"trainer.devices={{devices}}", *sys.argv[devices:2]]
    assert nlm.fit(nlm.configure(overrides=[*words, "trainer.deterministic=true"]), machine=Mine)
    assert state() == before, [pair for pair in zip(state(), before) if len(set(pair)) > 1]
"""


def test_it_prints_nothing_changes_nothing_and_does_not_run_the_script_again(tiny_run):
    """A script fits on one device and then on two, and compares its process's state before and after."""
    Path("script.py").write_text(SCRIPT)
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    environment["OMP_WAIT_POLICY"] = "passive"  # Idle threads would spin on the cores that other tests need.
    command = [sys.executable, "script.py", "wandb.mode=offline"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", ""), done.stderr
    assert Path("times-run").read_text() == "once"
    assert Path("machine-1").exists(), "the worker did not get the script's own class"
    assert_same_up_to_rounding(tiny_run, "two")


@pytest.mark.parametrize(
    ("words", "ignored"),
    [
        (
            "dynamics.integrator=euler dynamics.dt=0.001 train.hidden_friction=1",
            "dynamics.friction, train.hidden_friction",
        ),
        ("network.hidden=0 train.hidden_steps=5", "train.hidden_steps"),
        ("autoencoder.latents=0", "autoencoder.width, autoencoder.updates"),
        ("autoencoder.epochs=3", "autoencoder.epochs"),
        ("train.alpha=0.5", "train.alpha"),
        ("train.protocol=rdm train.renew_every=3", "train.renew_every"),
        ("train.renew_every=null train.settle_steps=3", "train.settle_steps"),
        ("train.snapshots=10,30", "train.snapshots"),
        ("train.tf32=true", "train.tf32"),
        ("data.drop=year", "data.drop"),
        ("wandb.project=mine", "wandb.project"),
    ],
)
def test_a_setting_that_does_nothing_gets_one_word(nlm, words, ignored):
    (line,) = [
        line for line in nlm("fit", *TINY, "train.updates=11", *words.split()).err.splitlines() if "no effect" in line
    ]
    assert line.startswith(f"Warning: {ignored} ha")


def test_so_does_a_choice_of_examples_when_the_data_comes_from_python():
    config = configure(overrides=[*TINY, "out=run"])
    config.data.classes = [3]
    with pytest.warns(IgnoredSetting, match="data.classes, data.size have no effect"):
        fit(config, *digits(100))


def test_so_do_settings_that_a_verb_has_no_use_for(nlm, tiny_run):
    assert "sample.steps has no effect" in nlm("analyze", tiny_run, "spectrum", "sample.steps=3", "--out", ".").err


def test_a_presets_unused_settings_pass_in_silence_and_so_does_its_saved_run(nlm):
    np.save("rows.npy", normal(30, 3).numpy())
    assert "no effect" not in nlm("fit", "data.path=rows.npy", "train.updates=2", "out=run").err
    assert "no effect" not in nlm("fit", "--config", "run/config.yaml", "out=again").err


def test_the_best_model_is_kept_beside_the_last_across_a_stop(nlm, monkeypatch):
    """It is the snapshot of the lowest logged error, even if the run was stopped just after that."""
    words = ("fit", *TINY, "train.updates=40", "monitor.times=8", "monitor.keep_best=aai/error_held_out")
    assert "whole/best.safetensors" in nlm(*words, "out=whole", "train.snapshots=5,10,15,20,25,30,35,40").out
    errors = {int(row["update"]): float(row[key]) for row in metrics("whole") if (key := "aai/error_held_out") in row}
    best = min(errors, key=errors.get)
    assert len(errors) == 8 and best < 40
    signal_at(nlm_lightning.LangevinMachine, "constrain", best + 1, patch=monkeypatch.setattr)
    nlm(*words, "out=parts", expect=143)
    nlm(*words, "out=parts")
    for run in ("whole", "parts"):
        assert torch.equal(load(f"{run}/best.safetensors").network.J, load("whole", age=best).network.J)
        assert load(run).age == 40
