"""Nothing that a command or its run reads is ever replaced."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from nlm_lightning import Model, UserError, analyze, configure, files, fit, load, overwriting
from tests.harness import BRIEF, digits, run_main

QUICK = ("--config", "plain", "train.updates=2", "train.chains=4", "train.batch_size=4", *BRIEF)
PICTURES = ("spectrum", "capacity", "fig1", "gap-spread", "samples")


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Two runs and their data: an array with a file of labels, and a folder of pictures."""
    home = tmp_path_factory.mktemp("originals")
    images, labels = digits(20)
    images = images[:, ::4, ::4]
    np.save(home / "B.npy", images)
    np.save(home / "labels.npy", labels % 2)
    np.save(home / "cue-draws.npy", images[:2])
    np.save(home / "mask.npy", np.eye(7))
    (home / "pictures").mkdir()
    for name, image in zip((*PICTURES, *range(15)), images, strict=True):
        Image.fromarray(image).save(home / "pictures" / f"{name}.png")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nlm_lightning.jobs.report.rendered", lambda figure: Image.new("RGB", (8, 8)))
        assert not run_main(["fit", *QUICK, f"data.path={home}/B.npy", "data.label=labels.npy", f"out={home}/run"])
        assert not run_main(["fit", *QUICK, f"data.path={home}/pictures", f"out={home}/picture-run"])
    shutil.copy(home / "run" / "model.safetensors", home / "lone.safetensors")
    (home / "symbolic.npy").symlink_to("B.npy")
    (home / "linked").symlink_to("pictures")
    os.link(home / "B.npy", home / "hard.npy")
    os.link(home / "run" / "config.yaml", home / "settings.csv")
    os.link(home / "run" / "model.safetensors", home / "model.npy")
    os.link(max((home / "run" / "checkpoints").glob("*.ckpt")), home / "checkpoint.npy")
    return home


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def home(originals, monkeypatch):
    """The folder of the runs, in which no file may change or appear."""
    monkeypatch.chdir(originals)
    before = contents(originals)
    yield originals
    assert contents(originals) == before


@pytest.mark.parametrize(
    "command",
    [
        "sample run --out B.npy",
        "sample run --out new/../B.npy",
        "sample run --out symbolic.npy",
        "sample run --out hard.npy",
        "sample run --out labels.npy",
        "sample run --out run/metrics.csv",
        "sample run --out settings.csv",
        "sample run --out model.npy",
        "sample run --out checkpoint.npy",
        "sample lone.safetensors --out B.npy",
        "sample run/model.safetensors --out run/metrics.csv",
        "sample picture-run --out linked/3.png",
        "restore run cue-draws.npy --out B.npy",
        "restore run cue-draws.npy --mask mask.npy --out mask.npy",
        "restore run cue-draws.npy --mask mask.npy --out cue.npy",
        "restore run pictures --out pictures/3.png",
        "restore picture-run cue-draws.npy --mask mask.npy --out pictures/gap.png",
        "analyze picture-run spectrum --out pictures",
        "analyze run spectrum data.path=pictures --out pictures",
        "export run --out .",
        "reproduce fig1 --scale toy data.path=pictures --out pictures",
        "capacity --patterns 2 --side 3 train.updates=1 data.path=pictures --out pictures",
        "report picture-run data.path=picture-run/samples.png",
        "fit data.path=run/metrics.csv out=run",
    ],
)
def test_it_is_refused_before_any_work(home, nlm, monkeypatch, command):
    monkeypatch.delattr(Model, "sampler")
    assert "would overwrite" in nlm(*command.split(), expect=2).err


def test_an_earlier_result_may_be_replaced(home, nlm, tmp_path):
    for n in (2, 3):
        nlm("sample", "run", "--n", n, "--out", tmp_path / "B.npy")
        assert len(np.load(tmp_path / "B.npy")) == n
        load("run").save(tmp_path / "model.bin")


def test_a_run_may_be_given_its_own_settings_but_does_not_replace_the_users(originals, nlm):
    shutil.copytree(originals / "run", "run")
    assert "already finished" in nlm("fit", "--config", "run/config.yaml", "out=run").out
    mine = "# My notes.\n" + Path("run/config.yaml").read_text()
    Path("run/config.yaml").write_text(mine)
    assert "would overwrite" in nlm("fit", "--config", "run/config.yaml", "out=run", "train.updates=3", expect=2).err
    assert Path("run/config.yaml").read_text() == mine


def test_fit_keeps_out_of_a_folder_whose_snapshots_are_its_data(originals):
    """A trial that is extended starts again, and deletes its snapshots."""
    shutil.copytree(originals / "pictures", "snapshots")
    with pytest.raises(UserError, match="would overwrite"):
        fit(configure("plain", overrides=[*QUICK[2:], "data.path=snapshots", "out=."]))


@pytest.mark.parametrize("target", ["B.npy", "labels.npy", "run/config.yaml", "checkpoint.npy"])
def test_a_model_is_not_saved_over_its_data_or_its_run(home, target):
    with pytest.raises(UserError, match="would overwrite"):
        load("run").save(target)


def test_a_study_is_not_saved_over_its_data(home):
    with pytest.raises(UserError, match="would overwrite"):
        analyze("picture-run", "spectrum").save("pictures", "3")


def test_a_file_that_no_verb_has_announced_is_refused_as_it_is_written(home):
    with overwriting.protecting(lambda: [Path("B.npy")]), pytest.raises(UserError, match="would overwrite"):
        files.write(Path("hard.npy"), "lost")
