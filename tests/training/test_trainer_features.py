"""Each of Lightning's features works, or says why not."""

import multiprocessing
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from lightning.pytorch import callbacks
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from torch.utils.data import DataLoader

import nlm_lightning as nlm
from tests.harness import ROOT, Job, succeed
from tests.training.habits import assert_same_network, latents, machine, pixels, trained, trainer

pytestmark = pytest.mark.filterwarnings("error::nlm_lightning.IgnoredSetting")
SGD = {"train.optimizer": "sgd", "train.momentum": 0, "train.weight_decay": 0, "train.anneal": 0}


@pytest.mark.parametrize(
    "options",
    [
        {"enable_progress_bar": True, "enable_model_summary": True, "enable_checkpointing": True, "logger": True},
        {"barebones": True},
        {"detect_anomaly": True, "profiler": "simple", "inference_mode": False, "max_time": "01:00:00:00"},
        {"max_epochs": 1, "min_steps": 3},
        {"limit_train_batches": 5, "limit_val_batches": 0, "reload_dataloaders_every_n_epochs": 1},
    ],
)
def test_these_leave_the_result_alone(options):
    trainer(**options).fit(one := machine(), latents())
    assert_same_network(one, trained())


def test_fast_dev_run_takes_one_update_and_validates():
    (own := trainer(fast_dev_run=True)).fit(one := machine(), pixels())
    assert one.age == 1 and "energy/held_out" in own.callback_metrics


def test_gradients_can_be_clipped_and_parameters_frozen():
    trainer().validate(one := machine(1, **SGD), pixels(), verbose=False)
    J, b = one.J.detach().clone(), one.b.requires_grad_(False).clone()
    trainer(gradient_clip_val=1e-2, gradient_clip_algorithm="value").fit(one, pixels())
    assert (one.J.detach() - J).abs().max() == pytest.approx(3e-3 * 1e-2, rel=0.01) and torch.equal(one.b, b)


def test_the_learning_rate_monitor_sees_the_annealing():
    monitor = callbacks.LearningRateMonitor()
    trainer(monitor, logger=CSVLogger("logs"), log_every_n_steps=1).fit(machine(4, **{"train.anneal": 1}), pixels())
    assert monitor.lrs["lr-Adam/pg1"][-4:] == pytest.approx([3e-3, 2.25e-3, 1.5e-3, 0.75e-3])


def test_a_subclass_may_bring_its_own_optimiser_and_scheduler():
    class Halting(nlm.LangevinMachine):
        def configure_optimizers(self):
            optimizer = torch.optim.SGD(self.parameters(), lr=3e-3)
            scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: float(step < 3))
            return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    trainer().fit(one := Halting(machine().config), latents())
    assert_same_network(one, trained(3, **SGD), atol=1e-5)


@pytest.mark.parametrize(
    ("extra", "options", "complaint"),
    [
        (None, {"precision": "bf16-mixed"}, "precision"),
        (None, {"accumulate_grad_batches": 2}, "accumulate_grad_batches"),
        (None, {"overfit_batches": 1}, "overfit_batches"),
        (callbacks.StochasticWeightAveraging(0.1), {"max_epochs": 1}, "StochasticWeightAveraging"),
        (callbacks.EMAWeightAveraging(), {}, "EMAWeightAveraging"),
        (callbacks.GradientAccumulationScheduler({0: 2}), {}, "GradientAccumulationScheduler"),
    ],
)
def test_these_are_refused_with_the_reason(extra, options, complaint):
    with pytest.raises(nlm.UserError, match=complaint):
        trainer(*filter(None, [extra]), **options).fit(machine(), pixels())


@pytest.mark.parametrize(
    ("action", "complaint"),
    [
        (lambda one: Tuner(trainer()).lr_find(one, pixels()), "no loss"),
        (lambda one: Tuner(trainer()).scale_batch_size(one, datamodule=pixels()), "recipe"),
        (lambda one: trainer().fit(one, DataLoader(torch.rand(4, 3))), "ArrayDataModule"),
        (lambda one: trainer().fit(torch.compile(one), pixels()), "torch.compile"),
        (lambda one: one.to_onnx("a.onnx"), "model.save"),
    ],
)
def test_so_are_these(action, complaint):
    with pytest.raises(nlm.UserError, match=complaint):
        action(machine())


def test_a_loss_for_autograd_is_not_dropped_in_silence():
    class Penalised(nlm.LangevinMachine):
        def training_step(self, batch, batch_idx):
            return super().training_step(batch, batch_idx) + self.J.abs().sum()

    with pytest.raises(nlm.UserError, match="without autograd"):
        trainer().fit(Penalised(machine().config), pixels())


@pytest.mark.parametrize(
    ("settings", "options", "word"),
    [
        ({}, {"max_epochs": 5}, "max_epochs=5"),
        ({}, {"min_epochs": 3}, "min_epochs=3"),
        ({}, {"max_epochs": 9, "limit_train_batches": 5}, "max_epochs=9"),
        ({"train.batch_size": 1000}, {}, "train.batch_size"),
        ({}, {"max_steps": 99}, "max_steps=99"),
        ({}, {"val_check_interval": 2, "check_val_every_n_epoch": 2}, "check_val_every_n_epoch"),
        ({"train.batch_size": 33}, {}, "train.batch_size"),
        ({"data.classes": [2]}, {}, "data.classes"),
        ({"wandb.mode": "offline"}, {}, "wandb.mode"),
        (
            {"dynamics.integrator": "euler", "dynamics.dt": 0.01, "train.hidden_friction": 1},
            {},
            "train.hidden_friction",
        ),
    ],
)
def test_what_would_do_nothing_gets_a_word(settings, options, word):
    with pytest.warns(nlm.IgnoredSetting, match=word):
        trainer(**options).fit(machine(**settings), pixels())


def test_so_do_a_scheduler_by_epochs_and_an_edit_of_hparams():
    class Scheduled(nlm.LangevinMachine):
        def configure_optimizers(self):
            return [optimizer := super().configure_optimizers()], [torch.optim.lr_scheduler.StepLR(optimizer, 2)]

    with pytest.warns(nlm.IgnoredSetting, match="never steps"):
        trainer().fit(Scheduled(machine().config), pixels())
    (one := machine()).hparams["train.updates"] = 5
    with pytest.warns(nlm.IgnoredSetting, match="hparams only records"):
        trainer().fit(one, pixels())


def test_so_do_a_global_seed_and_a_trainer_that_is_used_up(monkeypatch):
    (own := trainer(max_steps=12)).fit(one := machine(), pixels())
    with pytest.warns(nlm.IgnoredSetting, match="no update"):
        own.fit(one, pixels())
    monkeypatch.setenv("PL_GLOBAL_SEED", "4")
    with pytest.warns(nlm.IgnoredSetting, match="seed_everything"):
        trainer().fit(machine(), pixels())


SCRIPT = """
import gc
import sys
gc.set_threshold(100_000)
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
import nlm_lightning as nlm
from tests.training.habits import *

if __name__ == "__main__":
    alone, shared, data = trained(), machine(), latents()
    best = ModelCheckpoint("kept", monitor="aai/error_held_out")
    options = {"strategy": sys.argv[1], "devices": 2}
    (own := trainer(nlm.AAIMonitor(4, chains=8), best, val_check_interval=4, **options)).fit(shared, data)
    assert shared.model.age == 12 and "energy/held_out" in own.callback_metrics
    assert_same_network(shared, alone, atol=1e-4)
    torch.testing.assert_close(shared.model.sample(4), alone.model.sample(4), atol=1e-2, rtol=0)
    assert nlm.load(best.best_model_path).age in (4, 8, 12)
    if sys.argv[1] != "ddp_spawn":
        trainer(**options).fit(shared, data)
        trainer().fit(alone, data)
        assert_same_network(shared, alone, atol=1e-3)
"""


def run_script(arguments):
    multiprocessing.current_process().daemon = False  # A daemon may have no children.
    sys.argv = list(arguments)
    runpy.run_path(arguments[0], run_name="__main__")


def test_the_users_process_gets_the_network_that_its_spawned_copies_trained(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    succeed([Job(str(script), "ddp_spawn", target=run_script)])


def test_so_it_does_from_forked_copies():
    """With two threads, a forked child inherits a pool that it cannot use."""
    Path("script.py").write_text(SCRIPT)
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "script.py", "ddp_notebook"], env=environment, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
