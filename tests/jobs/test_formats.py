"""A run folder of each format version must open, sample and resume in every later release.

Each fixture was stopped at update 7 of 12. `expected.safetensors` holds its samples at that point,
and the couplings that an unbroken run ended with. Never write a fixture again: add the next one.
"""

import shutil
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

from nlm_lightning import load
from nlm_lightning.config.ignored import acknowledged
from nlm_lightning.config.loading import configure
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.jobs.folder.run_folder import training_data
from nlm_lightning.tensor_files import FORMAT_VERSION
from nlm_lightning.training.machine import LangevinMachine
from tests.harness import ROOT, metrics
from tests.training.habits import trainer

KINDS = {1: ("latents", "table"), 2: ("latents", "table", "ordered"), 3: ("latents", "table", "ordered")}


@pytest.mark.parametrize(("version", "kind"), [(n, kind) for n in range(1, FORMAT_VERSION + 1) for kind in KINDS[n]])
def test_an_old_run_samples_and_resumes(nlm, few_trees, version, kind):
    shutil.copytree(ROOT / f"tests/fixtures/format-{version}/{kind}", "run")
    expected = load_file("run/expected.safetensors")
    torch.testing.assert_close(load("run").sample(3), expected["samples"], atol=1e-3, rtol=1e-4)
    if kind == "ordered":
        nlm("sample", "run", "--n", 8, "--out", "rows.csv")
        assert Path("rows.csv").read_text() == Path("run/expected.csv").read_text()
    assert load("run", age=5).age == 5
    data = ["data.path=run/rows.csv"] * (kind != "latents")
    assert "from update 7" in nlm("fit", "--config", "run/config.yaml", "out=run", *data).err
    torch.testing.assert_close(load("run").network.J, expected["J"], atol=1e-3, rtol=0)
    assert len(metrics("run")) == 12


def test_the_command_that_began_a_run_resumes_it_after_the_preset_was_retuned(nlm):
    shutil.copytree(ROOT / "tests/fixtures/format-1/latents", "run")
    words = "fit out=run data.size=12 data.held_out=4 data.resize=4 autoencoder.latents=2 autoencoder.width=4"
    words += " autoencoder.updates=20 network.hidden=2 train.batch_size=4 train.chains=3 sample.steps=10"
    said = nlm(*words.split(), "train.updates=12").err
    assert "from update 7" in said and "change" not in said
    torch.testing.assert_close(load("run").network.J, load_file("run/expected.safetensors")["J"], atol=1e-3, rtol=0)
    assert "from update 12" in nlm(*words.split(), "train.updates=13").err
    assert "another run" in nlm(*words.split(), "train.updates=14", "autoencoder.cross_entropy=2", expect=2).err


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_ones_own_trainer_counts_its_steps_on_from_an_old_checkpoint(version):
    folder = ROOT / f"tests/fixtures/format-{version}/latents"
    machine = LangevinMachine(acknowledged(configure(folder / "config.yaml")))
    data = CurrentsDataModule(training_data(machine.config), batch_size=4, labels=True)
    trainer(max_steps=9).fit(machine, data, ckpt_path=folder / "checkpoints/update-000000007.ckpt")
    assert machine.age == 9
