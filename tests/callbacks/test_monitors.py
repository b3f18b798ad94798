"""The monitors' figures reach Lightning's callbacks, its progress bar and its loggers."""

import io
from pathlib import Path

import numpy as np
import pytest
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint, TQDMProgressBar
from lightning.pytorch.loggers import TensorBoardLogger
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlm_lightning as nlm
from nlm_lightning.callbacks.monitor import Monitor
from nlm_lightning.plots.pictures import grid
from tests.training.habits import latents, machine, pixels, trainer

pytestmark = pytest.mark.filterwarnings("error::nlm_lightning.IgnoredSetting")


class Valley(Monitor):
    """A figure that is lowest at age 9."""

    metric_names = ("depth",)

    def measure(self, model, split):
        return abs(model.age - 9)

    def metrics(self, result, model, split):
        return {"depth": result}


@pytest.mark.parametrize("options", [{}, {"val_check_interval": 3}, {"limit_train_batches": 3}, {"max_steps": 50}])
def test_early_stopping_and_the_best_checkpoint_follow_each_measurement(options):
    best = ModelCheckpoint("kept", monitor="depth")
    trainer(EarlyStopping("depth", patience=2), best, Valley(3), **options).fit(one := machine(50), pixels())
    assert (one.age, nlm.load(best.best_model_path).age, best.best_model_score) == (15, 9, 0)


@pytest.mark.parametrize(
    ("name", "monitor", "options"),
    [
        ("aai/error_held_out", nlm.AAIMonitor(4, chains=8), {}),
        ("energy/data", nlm.EnergyMonitor(4), {}),
        ("energy/data", nlm.SpectrumMonitor(), {"log_every_n_steps": 4}),
        ("aai/error_held_out", nlm.EnergyMonitor(), {"val_check_interval": 4}),
    ],
)
def test_the_packages_own_figures_can_stop_a_training(name, monitor, options):
    trainer(EarlyStopping(name, min_delta=1e9, patience=2), monitor, **options).fit(one := machine(50), pixels())
    assert one.age == 12


@pytest.mark.parametrize(
    ("watcher", "word"),
    [({"monitor": "val_loss"}, "nothing here measures"), ({"monitor": "depth", "every_n_train_steps": 4}, "older")],
)
def test_a_checkpoint_that_would_miss_its_figure_gets_a_word(watcher, word):
    with pytest.warns(nlm.IgnoredSetting, match=word):
        trainer(ModelCheckpoint("kept", **watcher), Valley(3)).fit(machine(), pixels())


def test_every_figure_reaches_the_trainer_and_tensorboard_with_the_pictures(capsys):
    samples, logger = nlm.SampleMonitor(6, chains=4), TensorBoardLogger("logs")
    monitors = [nlm.EnergyMonitor(4), nlm.AAIMonitor(6, 8), nlm.SpectrumMonitor(6), nlm.MixingMonitor(), samples]
    own = trainer(*monitors, TQDMProgressBar(), logger=logger, enable_progress_bar=True, log_every_n_steps=1)
    own.fit(machine(), latents())
    assert set(own.callback_metrics) == {name for monitor in monitors for name in monitor.metric_names}
    assert "aai/error_held_out=" in capsys.readouterr().out

    events = EventAccumulator(str(Path(logger.log_dir)), {"images": 0}).Reload()
    assert [event.step for event in events.Scalars("energy/data")] == [4, 8, 12]
    assert events.Scalars("spectrum/radius")[-1].value == pytest.approx(float(own.callback_metrics["spectrum/radius"]))
    for name in ("samples/grid", "spectrum/eigenvalues"):
        assert [event.step for event in events.Images(name)] == [6, 12]
    shown = Image.open(io.BytesIO(events.Images("samples/grid")[-1].encoded_image_string))
    assert np.array_equal(shown.convert("L"), grid(samples.latest))


@pytest.mark.parametrize("options", [{"val_check_interval": 3}, {"limit_train_batches": 3, "limit_val_batches": 0}])
def test_a_watched_figure_is_fresh_whenever_lightning_looks(options):
    best, energy = (
        ModelCheckpoint("kept", monitor="depth", save_top_k=-1),
        ModelCheckpoint("other", monitor="energy/data"),
    )
    trainer(best, energy, Valley(7), **options).fit(machine(), pixels())
    assert {nlm.load(path).age: int(score) for path, score in best.best_k_models.items()} == {3: 6, 6: 3, 9: 0, 12: 3}
    assert energy.best_model_path


def test_callbacks_that_wait_for_a_validation_act_without_one():
    stopper = EarlyStopping("depth", patience=2, check_on_train_epoch_end=False)
    best = ModelCheckpoint("kept", monitor="depth", save_on_train_epoch_end=False)
    trainer(stopper, best, Valley(3)).fit(one := machine(50), pixels())
    assert (one.age, nlm.load(best.best_model_path).age) == (15, 9)


def test_a_monitor_may_name_its_metrics_as_in_earlier_releases():
    class Renamed(Valley):
        figure_names = ("height",)

    assert Renamed.metric_names == ("height",) and "energy/data" in nlm.EnergyMonitor.figure_names
