"""`doctor --job`. Its commands are forked, to spare them their imports, and some are given a fault."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from nlm_lightning.families.recurrent.model_phase import Persistent
from nlm_lightning.jobs.rehearsal import commands, stages
from tests.harness import Job

STAGES = ["train", "pre-empt", "resume", "finish", "W&B", "compare", "sample"]
ON_ONE_PROCESS = ("doctor", "--job", "trainer.accelerator=cpu", "trainer.devices=1")


class Forked:
    """As much of a `Popen` as a rehearsal uses."""

    def __init__(self, words, folder, log, prepare):
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            job = Job(*words, environment=commands.environment(folder), prepare=prepare)
        log.unlink(missing_ok=True)
        log.symlink_to(job.log)
        job.log.touch()
        self.process = job.process
        self.pid = job.process.pid
        self.terminate = job.process.terminate
        self.kill = job.process.kill
        self.wait = job.process.join

    def poll(self):
        return self.process.exitcode


@pytest.fixture
def rehearsal(nlm, monkeypatch, tmp_path):
    def run(expect, fault=None):
        monkeypatch.setattr(commands, "start", lambda *arguments: Forked(*arguments, fault))
        monkeypatch.setattr(stages, "UPDATES_AFTER_THE_STOP", 10)
        with tempfile.TemporaryDirectory() as scratch:
            monkeypatch.setattr(tempfile, "tempdir", scratch)
            out = nlm(*ON_ONE_PROCESS, expect=expect).out
            assert not list(Path(scratch).glob("nlm-*"))
        return out

    Job("presets").finish()  # The fork server keeps its socket in the usual temporary folder.
    return run


def forget_the_chains():
    Persistent.load_state_dict = lambda *_: None


def die_of_sigterm():
    handle = signal.signal
    signal.signal = lambda number, handler: handle(number, signal.SIG_DFL if number == signal.SIGTERM else handler)


def test_a_sound_job_passes_every_stage(rehearsal):
    lines = rehearsal(expect=0).splitlines()
    assert [line.split()[0] for line in lines[:-2]] == STAGES
    assert lines[-1] == "Verdict: all is well."


def test_a_resume_that_loses_the_chains_is_noticed(rehearsal):
    out = rehearsal(expect=1, fault=forget_the_chains)
    assert "compare     FAULT: the weights differ" in out
    assert "\nsample " not in out


def test_a_job_that_does_not_save_on_sigterm_is_shown_with_its_command_and_output(rehearsal):
    out = rehearsal(expect=1, fault=die_of_sigterm)
    assert "pre-empt    FAULT: it exited with -15, not 143" in out
    assert "$ nlm fit out=run" in out
    assert "Training the autoencoder" in out


def test_a_command_that_hangs_is_killed_with_its_workers(monkeypatch, tmp_path):
    script = "import subprocess as s; s.Popen(['sleep', '60'], start_new_session=True).wait()"
    monkeypatch.setattr(commands, "start", lambda *_: subprocess.Popen([sys.executable, "-c", script]))
    with commands.Command([], tmp_path, tmp_path / "log") as command:
        parent = psutil.Process(command.process.pid)
        command.wait_for(parent.children, "worker", 30)
        (worker,) = parent.children()
        with pytest.raises(commands.Fault, match="had not ended"):
            command.finish(0)
    assert not parent.is_running()
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE


def test_the_users_wandb_sweep_and_key_stay_out_of_it(monkeypatch, tmp_path):
    monkeypatch.setenv("WANDB_SWEEP_ID", "theirs")
    monkeypatch.setenv("WANDB_API_KEY", "theirs")
    environment = commands.environment(tmp_path)
    assert "theirs" not in environment.values()
    assert environment["PATH"] == os.environ["PATH"]
