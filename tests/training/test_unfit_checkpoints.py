"""In the user's own Trainer: a checkpoint that is damaged or belongs to other data, and a damaged log."""

from pathlib import Path

import pytest

import nlm_lightning as nlm
from nlm_lightning.callbacks.loggers.metrics_file import read_metrics
from tests.harness import digits
from tests.training.habits import machine, pixels, trainer


def save_a_checkpoint(data):
    one = machine(2)
    first = trainer()
    first.fit(one, data)
    first.save_checkpoint("saved.ckpt")
    return one


def test_a_damaged_checkpoint_is_not_resumed():
    one = save_a_checkpoint(pixels())
    content = bytearray(Path("saved.ckpt").read_bytes())
    content[content.index(one.b.detach().numpy().tobytes())] ^= 1
    Path("saved.ckpt").write_bytes(content)
    with pytest.raises(nlm.UserError, match="damaged"):
        trainer().fit(machine(4), pixels(), ckpt_path="saved.ckpt")


def test_a_resume_warns_of_renamed_classes():
    images, _ = digits(20)
    save_a_checkpoint(nlm.ArrayDataModule(images, ["cat", "dog"] * 10, {"resize": 4}))
    renamed = nlm.ArrayDataModule(images, ["cat", "fox"] * 10, {"resize": 4})
    with pytest.warns(UserWarning, match="names of the classes"):
        trainer().fit(machine(4), renamed, ckpt_path="saved.ckpt")


def test_a_long_run_of_zeros_in_the_log_costs_only_its_rows():
    Path("metrics.csv").write_bytes(b"update,energy\n1,0.5\n" + bytes(200_000) + b"\n9,0.25\n")
    assert read_metrics(Path("metrics.csv")) == {1: {"energy": 0.5}, 9: {"energy": 0.25}}
