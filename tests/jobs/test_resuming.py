"""Nothing is lost: stops, kills, damage and full disks."""

import errno
import itertools
import os
import random
import shutil
import signal
import time
from functools import partial
from pathlib import Path

import filelock
import pytest
import torch

from nlm_lightning.codecs.autoencoder_training import AutoencoderTraining
from nlm_lightning.model.model import Model
from nlm_lightning.training.machine import LangevinMachine
from tests.harness import TINY, Job, assert_same_run, metrics, succeed, wait_for

RUN = (*TINY, "train.checkpoint_every=5", "monitor.times=1")
PROTOCOLS = {
    "pcd": (),
    "16-bit": ("dynamics.products=16-bit", "train.chains=40"),
    "tempered": ("dynamics.replicas=3", "train.renew_every=2", "train.settle_steps=9"),
    "rdm": ("train.protocol=rdm", "train.optimizer=sgd", "autoencoder.latents=0"),
    "average": (
        "train.protocol=exponential-average",
        "train.settle_steps=1",
        "train.spacing=2",
        "trainer.precision=64",
    ),
}


def signal_at(owner, method, call, number=signal.SIGTERM, patch=setattr):
    """Raise a real signal from inside the numbered call of a method."""
    original = getattr(owner, method)
    calls = itertools.count(1)

    def interrupted(*arguments, **options):
        if next(calls) == call:
            signal.raise_signal(number)
        return original(*arguments, **options)

    patch(owner, method, interrupted)


def checkpoints(run):
    return sorted(Path(run, "checkpoints").glob("update-*"))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_stopped_run_ends_where_an_unbroken_one_does(nlm, protocol, monkeypatch):
    """It is stopped by SIGTERM, then by Ctrl-C, and then moved to another folder."""
    words = (*RUN, *PROTOCOLS[protocol])
    nlm("fit", *words, "out=whole")
    signal_at(LangevinMachine, "constrain", 7, patch=monkeypatch.setattr)
    assert "update 7" in nlm("fit", *words, "out=parts", expect=143).err
    signal_at(LangevinMachine, "constrain", 6, signal.SIGINT, monkeypatch.setattr)
    assert "update 13" in nlm("fit", *words, "out=parts", expect=130).err
    shutil.move("parts", "moved")
    nlm("fit", *words, "out=moved")
    assert_same_run("whole", "moved")
    assert [int(row["update"]) for row in metrics("moved")] == list(range(1, 21))


@pytest.mark.parametrize(
    ("owner", "method", "where"),
    [(AutoencoderTraining, "advance", "autoencoder's update 10"), (Model, "draw", "update 20")],
)
def test_a_stop_in_the_autoencoder_or_in_a_monitor_loses_nothing(nlm, tiny_run, monkeypatch, owner, method, where):
    signal_at(owner, method, 1, patch=monkeypatch.setattr)
    assert where in nlm("fit", *TINY, "out=run", expect=143).err
    assert "from update 0" not in nlm("fit", *TINY, "out=run").err
    assert_same_run(tiny_run, "run")


def test_the_seed_decides_the_run_and_the_autoencoder_is_reused(nlm, tiny_run):
    assert "Reusing" not in nlm("fit", "--config", tiny_run / "config.yaml", "out=again").err
    assert_same_run(tiny_run, "again")
    assert "Reusing" in nlm("fit", *TINY, "out=wider", "network.hidden=9").err
    assert "Reusing" not in nlm("fit", *TINY, "out=other", "seed=1").err
    assert metrics("other") != metrics("again")


def test_a_finished_run_says_so_and_can_be_extended(nlm):
    """Without annealing, the extended run ends with the weights of one that was that long from the start."""
    constant = (*RUN, "train.anneal=0")
    nlm("fit", *constant, "out=run", "train.updates=10")
    before = Path("run/model.safetensors").stat().st_mtime_ns
    assert "already finished" in nlm("fit", *constant, "out=run", "train.updates=10").out
    assert Path("run/model.safetensors").stat().st_mtime_ns == before
    nlm("fit", *constant, "out=run")
    nlm("fit", *constant, "out=whole")
    torch.testing.assert_close(
        *(torch.load(checkpoints(run)[-1])["state_dict"] for run in ("run", "whole")), rtol=0, atol=0
    )


def test_a_trials_autoencoder_is_not_kept_for_the_real_run(nlm):
    words = (*TINY, "autoencoder.trial_updates=2", "out=run")
    assert "to 2." in nlm("fit", *words).err
    assert "to 20." in nlm("fit", *words, "train.updates=100").err
    assert len(metrics("run")) == 100


def test_a_trial_with_the_full_autoencoder_is_simply_extended(nlm, tiny_run):
    shutil.copytree(tiny_run, "run")
    assert "from update 20" in nlm("fit", *TINY, "out=run", "train.updates=100").err


@pytest.mark.parametrize(
    "change", ["network.hidden=7", "data.size=61", "data.classes=1,3", "seed=2", "train.learning_rate=1"]
)
def test_another_model_is_refused_by_key(nlm, tiny_run, change):
    shutil.copytree(tiny_run, "run")
    assert change.partition("=")[0] in nlm("fit", *TINY, "out=run", change, expect=2).err
    assert Path("run/config.yaml").read_text() == (tiny_run / "config.yaml").read_text()


def test_a_folder_in_use_or_of_the_users_own_is_refused(nlm):
    Path("run").mkdir()
    with filelock.FileLock("run/.lock"):
        assert "Another job" in Job("fit", *TINY, f"out={Path('run').absolute()}").finish().err
    for name in ("config.yaml", "metrics.csv"):
        Path("run", name).write_text("mine")
        assert f"{name} is not a run's" in nlm("fit", *TINY, "out=run", expect=2).err
        Path("run", name).unlink()


@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(nlm, tiny_run, damage):
    """The run still ends as an unbroken one. With no whole checkpoint left, it is refused."""
    nlm("fit", *RUN, "out=run")
    older, newest = checkpoints("run")
    content = bytearray(newest.read_bytes())
    content[content.index(torch.load(newest)["state_dict"]["b"].numpy().tobytes())] ^= 1
    newest.write_bytes(content[:999] if damage == "cut" else content)
    said = nlm("fit", *RUN, "out=run").err
    assert f"{newest.name} is damaged" in said and "from update 15" in said
    assert_same_run(tiny_run, "run")
    for path in (older, newest):
        path.write_bytes(b"")
    assert "Every checkpoint" in nlm("fit", *RUN, "out=run", expect=2).err


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_a_checkpoint_cannot_run_code(nlm, tiny_run):
    shutil.copytree(tiny_run, "run")
    torch.save({"format_version": 1, "machine": Trap()}, checkpoints("run")[-1])
    nlm("fit", *TINY, "out=run", expect=2)
    assert not Path("sprung").exists()


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EACCES])
def test_a_disk_that_refuses_spoils_nothing(nlm, tiny_run, monkeypatch, code):
    def fsync(descriptor):
        if any(Path("run/checkpoints").glob(".update-000000010*")):
            raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert os.strerror(code) in nlm("fit", *RUN, "out=run", expect=2).err
    assert not list(Path("run").rglob("*.partial"))
    assert "from update 5" in nlm("fit", *RUN, "out=run").err
    assert_same_run(tiny_run, "run")


@pytest.mark.parametrize(
    ("words", "setting"),
    [(("dynamics.dt=3",), "dynamics.dt"), (("train.learning_rate=3",), "train.learning_rate")],
)
def test_divergence_names_the_update_and_the_setting(nlm, words, setting):
    said = nlm(
        "fit", "--config", "paper", *RUN, "autoencoder.latents=0", "network.hidden=0", *words, "out=run", expect=2
    ).err
    assert "diverged at update" in said and f"Lower {setting}" in said


def test_an_unstable_euler_step_that_stays_finite_gets_one_warning(nlm):
    words = ("fit", "--config", "paper", *RUN, "autoencoder.latents=0", "network.hidden=0")
    assert nlm(*words, "dynamics.dt=0.5", "out=long").err.count("dynamics.dt") == 1
    assert "dynamics.dt" not in nlm(*words, "out=short").err


def test_the_last_good_checkpoint_outlives_a_divergence(nlm):
    """The settings that diverged are not kept, and the run resumes from before them."""
    words = ("fit", *RUN, "train.checkpoint_every=1", "out=run")
    nlm(*words)
    good = checkpoints("run")[-1].read_bytes()
    nlm(*words, "train.updates=40", "train.learning_rate=1e6", expect=2)
    assert checkpoints("run")[-1].read_bytes() == good
    assert "updates: 40" not in Path("run/config.yaml").read_text()
    assert "from update 20" in nlm(*words, "train.updates=40").err


def die_in_a_save(count):
    signal_at(os, "fsync", count, signal.SIGKILL)


def test_kills_at_random_moments(tmp_path):
    """Every second kill falls between writing a file and renaming it. NLM_TEST_KILLS sets how many."""
    words = ("fit", *TINY, "train.updates=200", "autoencoder.updates=600", "train.checkpoint_every=7")
    succeed([Job(*words, f"out={tmp_path}/whole")])
    chance = random.Random(0)
    kills = 0
    number = 0
    while kills < int(os.environ.get("NLM_TEST_KILLS", 6)):
        out = tmp_path / f"run{number}"
        number += 1
        for attempt in range(6):
            mid_save = partial(die_in_a_save, chance.randint(1, 30)) if attempt % 2 else None
            job = Job(*words, f"out={out}", environment={"NLM_CACHE": f"{out}-cache"}, prepare=mid_save)
            if not mid_save:
                wait_for(lambda log=job.log: log.exists() and "Read" in log.read_text())
                time.sleep(chance.uniform(0, 0.9))
                job.process.kill()
            outcome = job.finish()
            assert outcome.code in (0, -signal.SIGKILL) and "damaged" not in outcome.err, outcome.err
            kills += outcome.code != 0
        succeed([Job(*words, f"out={out}")])
        assert_same_run(tmp_path / "whole", out)
        assert not list(out.rglob("*.partial"))
    print(f"{kills} kills in {number} runs")
