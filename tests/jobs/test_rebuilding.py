"""`fit` on a finished run rebuilds what is lost, and trains nothing."""

import shutil
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

from nlm_lightning import configure, load
from nlm_lightning.training.machine import LangevinMachine
from tests.harness import ROOT, TINY, assert_same_run
from tests.model.test_damaged_files import zero_a_tensor, zeroed

RESULTS = ("model.safetensors", "samples.png", "report.html", "analysis/findings.safetensors")
REBUILT = (*RESULTS, "config.yaml", "checkpoints/autoencoder.safetensors")
DAMAGE = {
    "cut": lambda content: content[: len(content) // 2],
    "zeros": lambda content: zeroed(content, len(content) * 9 // 10, len(content) // 20),
}


def forbid_training(monkeypatch):
    monkeypatch.setattr(LangevinMachine, "constrain", lambda _: pytest.fail("it took an update"))


@pytest.mark.parametrize("damage", ["missing", *DAMAGE])
def test_lost_files_come_back_as_they_were(nlm, tiny_run, monkeypatch, damage):
    """Each is named in the log, and a further `fit` finds nothing to do."""
    shutil.copytree(tiny_run, "run")
    for name in REBUILT:
        path = Path("run", name)
        if damage == "missing":
            path.unlink()
        else:
            path.write_bytes(DAMAGE[damage](path.read_bytes()))
    forbid_training(monkeypatch)
    said = nlm("fit", *TINY, "out=run", "train.snapshots=10").err
    rebuilt = " ".join(line for line in said.splitlines() if "Rebuil" in line)
    assert [name for name in REBUILT if name not in rebuilt] == []
    assert_same_run(tiny_run, "run")
    assert torch.equal(load("run").sample(2), load(tiny_run).sample(2))
    assert Path("run/samples.png").read_bytes() == (tiny_run / "samples.png").read_bytes()
    assert configure("run/config.yaml").train == configure(tiny_run / "config.yaml").train
    again = nlm("fit", *TINY, "out=run")
    assert "already finished" in again.out and "Rebuil" not in again.err


def test_settings_that_still_parse_are_rebuilt_without_sampling_again(nlm, tiny_run):
    shutil.copytree(tiny_run, "run")
    settings = Path("run/config.yaml")
    whole = settings.read_text()
    for damaged in (whole.replace("size: 60", "size: 61"), whole.partition("wandb:")[0]):
        settings.write_text(damaged)
        said = nlm("fit", *TINY, "out=run").err
        assert "Rebuilt run/config.yaml" in said and "Resuming" not in said
        assert settings.read_text() == whole


def test_a_forgotten_command_still_gets_the_settings_back(nlm, tiny_run):
    shutil.copytree(tiny_run, "run")
    Path("run/config.yaml").unlink()
    assert "fit command" in nlm("evaluate", "run", expect=2).err
    assert "another run" in nlm("fit", *TINY, "out=run", "seed=5", expect=2).err
    assert "already finished" in nlm("fit", "--config", "run/config.yaml", "out=run").out


def test_the_last_model_is_not_passed_off_as_a_lost_best_one(nlm, tiny_run):
    """The log shows that an earlier model was better."""
    shutil.copytree(tiny_run, "run")
    Path("run/metrics.csv").write_text("update,aai/error_held_out\n10,0.001\n20,0.2\n")
    Path("run/best.safetensors").write_bytes(b"cut")
    Path("run/samples.png").unlink()
    outcome = nlm("fit", *TINY, "out=run", "monitor.keep_best=aai/error_held_out")
    assert "that of update 10. It cannot be rebuilt" in outcome.err and "already finished" in outcome.out
    assert Path("run/best.safetensors").read_bytes() == b"cut"


@pytest.mark.parametrize("run", ["format-1/latents", "format-2/ordered"])
def test_an_old_run_gets_its_model_back(nlm, monkeypatch, run):
    """Its model has no checksum, so the checkpoint shows the damage."""
    fixture = ROOT / "tests/fixtures" / run
    shutil.copytree(fixture, "run")
    zero_a_tensor("run/model.safetensors", "J")
    Path("run/config.yaml").unlink()
    forbid_training(monkeypatch)
    data = ["data.path=run/rows.csv"] if "ordered" in run else []
    nlm("fit", "--config", fixture / "config.yaml", "out=run", "train.updates=7", *data)
    expected = load_file(fixture / "expected.safetensors")["samples"]
    torch.testing.assert_close(load("run").sample(3), expected, atol=1e-3, rtol=1e-4)
    assert Path("run/model.safetensors.damaged").exists()


def test_a_snapshot_is_rebuilt_only_from_the_checkpoint_of_its_age(nlm):
    words = ("fit", *TINY, "autoencoder.latents=0", "train.updates=4", "train.snapshots=2,4", "out=run")
    nlm(*words)
    for age in (2, 4):
        zero_a_tensor(f"run/snapshots/age-{age}.safetensors", "J")
    said = nlm(*words).err
    assert "age-2.safetensors is damaged" in said and "Rebuilt run/snapshots/age-4" in said
    assert torch.equal(load("run", age=4).network.J, load("run").network.J)
