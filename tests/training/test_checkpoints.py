"""Keeping a machine, and going on with it."""

import copy
import datetime
import json
import pickle
import shutil
from pathlib import Path

import pytest
import torch
import yaml
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from safetensors.torch import load_file

from nlm_lightning import ArrayDataModule, IgnoredSetting, LangevinMachine, MNISTDataModule, UserError, load
from tests.harness import ROOT, digits, normal
from tests.jobs.test_resuming import Trap
from tests.training.habits import assert_same_network, latents, machine, pixels, trained, trainer

pytestmark = pytest.mark.filterwarnings("error::nlm_lightning.IgnoredSetting")


def table():
    return ArrayDataModule(normal(60, 3).where(normal(60, 3, seed=2) < 1, torch.nan), batch_size=10)


@pytest.mark.parametrize("weights_only", [False, True])
@pytest.mark.parametrize(("data", "precision"), [(latents, 32), (pixels, 64), (table, 32)])
def test_a_checkpoint_samples_with_no_trainer_and_no_data(data, precision, weights_only):
    (own := trainer(precision=precision)).fit(original := machine(**{"network.inhibitory": 0.3}), data())
    own.save_checkpoint("a.ckpt", weights_only=weights_only)
    original.model.save("a.safetensors")
    torch.load("a.ckpt", weights_only=True)
    loaded = LangevinMachine.load_from_checkpoint("a.ckpt")
    assert loaded.config == original.config and loaded.hparams["network.hidden"] == 6
    for model in (loaded.model, load("a.ckpt"), load("a.safetensors")):
        assert (model.age, model.classes) == (12, original.model.classes)
        assert torch.equal(model.sample(5), original.model.sample(5))


def test_state_dicts_copies_and_pickles_are_whole():
    original, empty = trained(), machine()
    empty.load_state_dict({name: part.clone() for name, part in original.state_dict().items()})
    original.trainer = None
    for again in (empty, copy.deepcopy(original), pickle.loads(pickle.dumps(original))):
        assert torch.equal(again.model.sample(3), original.model.sample(3))
    with pytest.raises(UserError, match=r"network\.hidden is 9"):
        machine(**{"network.hidden": 9}).load_state_dict(original.state_dict())
    with pytest.raises(UserError, match="no network yet"):
        _ = machine().model


def test_loggers_record_the_settings():
    trainer(logger=(logger := CSVLogger("logs"))).fit(machine(), pixels())
    assert yaml.safe_load(Path(logger.log_dir, "hparams.yaml").read_text())["train.chains"] == 7


def test_a_subclass_with_arguments_of_its_own_loads():
    class Mine(LangevinMachine):
        def __init__(self, config, colour="red"):
            super().__init__(config)
            self.save_hyperparameters()

    (own := trainer()).fit(Mine(machine().config, "blue"), pixels())
    own.save_checkpoint("a.ckpt")
    loaded = Mine.load_from_checkpoint("a.ckpt", **{"sample.steps": 3})
    assert (loaded.hparams.colour, loaded.model.steps) == ("blue", 3)


@pytest.mark.parametrize("opener", [LangevinMachine.load_from_checkpoint, load])
def test_loading_runs_no_code(opener):
    torch.save({"machine": Trap()}, "bad.ckpt")
    with pytest.raises(UserError, match="Python objects"):
        opener("bad.ckpt")
    assert not Path("sprung").exists()
    torch.save({"state_dict": {}}, "other.ckpt")
    with pytest.raises(UserError, match="not a checkpoint of a LangevinMachine"):
        opener("other.ckpt")


@pytest.mark.parametrize("kind", ["latents", "table"])
def test_a_checkpoint_of_format_1_takes_its_codec_from_its_run_folder(kind):
    folder = ROOT / "tests/fixtures/format-1" / kind
    path, expected = folder / "checkpoints/update-000000007.ckpt", load_file(folder / "expected.safetensors")
    for model in (LangevinMachine.load_from_checkpoint(path).model, load(path)):
        torch.testing.assert_close(model.sample(3), expected["samples"], atol=1e-3, rtol=1e-4)
    with pytest.raises(UserError, match="run folder"):
        load(shutil.copy(path, "alone.ckpt"))
    # A checkpoint has the precisions' logs, and processors round exp differently.
    assert_same_network(LangevinMachine.load_from_checkpoint("alone.ckpt"), load(folder), atol=1e-6)


@pytest.mark.parametrize("name", ["a.ckpt", "a.safetensors"])
def test_the_verbs_open_a_file_and_find_its_data(nlm, name):
    (own := trainer()).fit(one := machine(), MNISTDataModule(classes=[1, 3], size=40, held_out=30))
    own.save_checkpoint(name) if name.endswith("ckpt") else one.model.save(name)
    nlm("sample", name, "--n", 2, "--out", "two.npy")
    nlm("restore", name, "two.npy", "--out", "restored.npy")
    nlm("export", name, "--out", "matrices")
    assert "a-analysis/jacobian.png" in nlm("analyze", name, "jacobian", "--examples", 0).out
    assert "a-analysis/report.html" in nlm("report", name).out
    said = nlm("evaluate", name, "--json")
    assert json.loads(said.out)["held_out"]["n"] == 30 and said.err == "Saved a-analysis/evaluation.json.\n"
    assert "age 12 alone" in nlm("sample", name, "--age", 3, "--out", "a.png", expect=2).err


def test_train_time_interval_saves():
    trainer(ModelCheckpoint("kept", train_time_interval=datetime.timedelta(0), save_top_k=-1)).fit(machine(5), pixels())
    assert sorted(load(path).age for path in Path("kept").iterdir()) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("how", ["same trainer", "new trainer", "loaded"])
def test_a_second_fit_trains_for_as_many_updates_again(how):
    (own := trainer()).fit(one := machine(**{"train.anneal": 0}), latents())
    if how == "loaded":
        own.save_checkpoint("a.ckpt")
        one = LangevinMachine.load_from_checkpoint("a.ckpt")
    (own if how == "same trainer" else trainer()).fit(one, latents())
    assert one.model.age == 24
    assert_same_network(one, trained(24, **{"train.anneal": 0}))


def test_a_resume_ends_where_its_own_fit_would_have():
    one, saver = trained(), ModelCheckpoint("kept", "{step}", every_n_train_steps=4, save_top_k=-1)
    before = one.network.J
    trainer(saver).fit(one, latents())
    assert not torch.equal(one.network.J, before)  # The rate had fallen to 0, and starts again.
    for step in (4, 12):
        trainer().fit(resumed := machine(), latents(), ckpt_path=f"kept/step={step}.ckpt")
        assert resumed.model.age == 24
        assert_same_network(resumed, one)


def test_a_trained_machine_keeps_its_codec_on_other_data():
    one = trained()
    codec = one.model.codec
    trainer().fit(one, other := latents(count=150))
    assert one.model.codec is codec and one.model.data_fingerprint == other.split.train.fingerprint
    torch.testing.assert_close(one.currents[:, :4], codec.encode(other.split.train.values))
    for data, complaint in (
        (ArrayDataModule(digits(50)[0]), "shape"),
        (table(), "columns"),
        (latents(labels=False), "no labels"),
    ):
        with pytest.raises(UserError, match=complaint):
            trainer().fit(one, data)


def test_a_checkpoint_saved_outside_a_fit_has_the_optimiser_of_its_own_weights():
    saver = ModelCheckpoint("kept", "{step}", every_n_train_steps=5, save_top_k=-1)
    (own := trainer(saver)).fit(one := machine(), latents())
    for tester in (own, trainer()):
        tester.test(one, latents(), ckpt_path="kept/step=5.ckpt", verbose=False)
        tester.save_checkpoint("again.ckpt")
        trainer().fit(resumed := machine(), latents(), ckpt_path="again.ckpt")
        assert_same_network(resumed, trained())


def test_settings_that_come_too_late_get_a_word():
    (own := trainer()).fit(machine(), latents())
    own.save_checkpoint("a.ckpt")
    with pytest.warns(IgnoredSetting, match=r"network\.inhibitory has no effect"):
        trainer().fit(LangevinMachine.load_from_checkpoint("a.ckpt", **{"network.inhibitory": 0.3}), latents())
    with pytest.warns(IgnoredSetting, match=r"train\.centre_rates has no effect"):
        trainer().fit(machine(14, **{"train.centre_rates": False}), latents(), ckpt_path="a.ckpt")
    with pytest.warns(UserWarning, match="differed in seed, the data"):
        trainer().fit(machine(14, seed=1), latents(count=150), ckpt_path="a.ckpt")
    with pytest.warns(IgnoredSetting, match="max_steps=40"):
        trainer(max_steps=40).fit(machine(), latents(), ckpt_path="a.ckpt")
    with pytest.raises(UserError, match=r"train\.optimizer"):
        trainer().fit(machine(14, **{"train.optimizer": "sgd"}), latents(), ckpt_path="a.ckpt")
    with pytest.raises(UserError, match=r"Did you mean train\.updates"):
        LangevinMachine.load_from_checkpoint("a.ckpt", updates=3)
