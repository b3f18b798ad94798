"""The preset `denoising` as a user meets it. The pictures are bars: lying or standing, at one of six places."""

from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import nlm_lightning
from nlm_lightning import LangevinMachine, configure, load, restore
from nlm_lightning.codecs.centred_pixels import Waves
from tests.harness import assert_same_run, leave_charts_blank, normal, run_main, succeed, team
from tests.jobs.test_distributed import assert_same_up_to_rounding
from tests.jobs.test_resuming import signal_at
from tests.training import habits

LYING = torch.eye(6)[:, :, None].expand(6, 6, 6)
BARS = torch.cat([LYING, LYING.transpose(1, 2)])
FIT = ("fit", "--config", "denoising", "monitor.samples=8", "monitor.times=1", "trainer.accelerator=cpu")
BRIEFLY = ("network.channels=2", "train.updates=12", "train.ramp=4", "sample.steps=3")


def save_bars(path, count=240):
    kinds = np.arange(count) % 12
    np.savez(path, images=BARS.numpy()[kinds], labels=np.array(["lying", "standing"])[kinds // 6])
    return f"data.path={Path(path).absolute()}"


def nearest_bars(pictures):
    return (pictures[:, None] - BARS).abs().mean((2, 3)).min(1)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bars")
    words = (
        "network.channels=8",
        "network.labels=true",
        "train.updates=500",
        "train.ramp=20",
        "sample.steps=16",
        "train.batch_size=32",
    )
    with pytest.MonkeyPatch.context() as patch:
        leave_charts_blank(patch.setattr)
        assert run_main([*FIT, save_bars(folder / "bars.npz"), *words, f"out={folder}/run"]) == 0
    return folder / "run"


def test_samples_are_bars_of_every_kind_and_of_the_class_asked_for(run):
    model = load(run)
    samples, labels = model.sample_with_labels(240)
    errors, kinds = nearest_bars(samples)
    assert (errors < 0.02).double().mean() > 0.85  # An untrained network has none.
    assert kinds.bincount(minlength=12).min() >= 5
    assert np.mean(np.array(labels) == np.array(["lying", "standing"])[kinds // 6]) > 0.95
    assert (nearest_bars(model.sample(40, label="standing")).indices >= 6).double().mean() > 0.95
    torch.testing.assert_close(model.draw(range(100, 103)).values, samples[100:103], atol=1e-3, rtol=0)


def test_holes_are_filled_and_noise_is_removed(run):
    model = load(run)
    hole = torch.zeros(6, 6, dtype=torch.bool)
    hole[3:, 3:] = True
    filled = restore(model, BARS, hole, draws=4)
    assert torch.equal(filled.best[:, ~hole], BARS[:, ~hole])
    assert (filled.best - BARS)[:, hole].abs().mean() < 0.05  # Black would give 0.17.
    noisy = (BARS + 0.25 * normal(12, 6, 6).float()).clamp(0, 1)
    assert torch.dist(restore(model, noisy).best, BARS) < 0.4 * torch.dist(noisy, BARS)
    assert (restore(model, BARS).best - BARS).abs().max() < 0.1


def test_classes_novelty_and_currents(run):
    model = load(run)
    assert model.classify(BARS).argmax(1).tolist() == [0] * 6 + [1] * 6
    odd = torch.stack([torch.eye(6), BARS[1].maximum(BARS[9]), torch.zeros(6, 6)])
    assert model.novelty(odd).min() > model.novelty(BARS).max()
    torch.testing.assert_close(model.novelty(BARS[3:4]), model.novelty(BARS)[3:4], atol=1e-3, rtol=1e-3)
    torch.testing.assert_close(model.decode(model.encode(BARS)), BARS)


def test_a_film_goes_from_noise_to_the_samples(run, nlm):
    said = nlm("sample", run, "--n", 4, "--dt", 0.1, "--out", "forming.gif").err
    assert "--dt has no effect" in said
    nlm("sample", run, "--n", 4, "--out", "formed.png")
    with Image.open("forming.gif") as film, Image.open("formed.png") as formed:
        first = np.asarray(film.convert("L"), float)
        film.seek(film.n_frames - 1)
        assert np.abs(np.asarray(film.convert("L"), float) - np.asarray(formed.convert("L"))).mean() < 2
        assert np.abs(first - np.asarray(formed.convert("L"))).mean() > 50


def test_an_untrained_network_samples_the_gaussian_of_the_pictures_spectrum(nlm):
    """Its estimate is then the exact one for that Gaussian, so this tests the chain alone."""
    np.save("soft.npy", 0.5 + 0.015 * normal(200, 4, 5).cumsum(1).numpy())
    nlm(*FIT, "data.path=soft.npy", "data.range=0,1", *BRIEFLY, "train.learning_rate=1e-12", "out=run")
    model = load("run")
    codec = model.codec
    amplitudes = Waves(codec.shape, codec.colours).amplitudes(codec.encode(model.sample(4000, steps=48)))
    torch.testing.assert_close(amplitudes.square().mean(0), codec.power, atol=0, rtol=0.12)


def test_a_stopped_run_and_one_on_three_processes_end_as_a_plain_one_does(nlm, monkeypatch):
    """With a batch of 2, some process has no share."""
    words = (*FIT, save_bars("bars.npz", 48), *BRIEFLY, "network.labels=true", "train.batch_size=2")
    assert "no effect" not in nlm(*words, "train.hidden_steps=1", "network.hidden_precision=1000", "out=whole").err
    succeed(team(3, *words, f"out={Path('team').absolute()}"))
    assert_same_up_to_rounding("whole", "team")
    signal_at(LangevinMachine, "constrain", 7, patch=monkeypatch.setattr)
    nlm(*words, "out=parts", expect=143)
    assert "from update 7" in nlm(*words, "out=parts").err
    assert_same_run("whole", "parts")


@pytest.mark.parametrize("shape", [(1, 7), (5, 3, 3), (33, 18)])
def test_any_shape_trains_and_validates_in_ones_own_trainer_with_ones_own_rule(shape):
    class Same(LangevinMachine):
        def local_rule(self, net, activity, phase):
            return nlm_lightning.Gradient(
                net.learn(activity.errors, activity.rates), activity.errors.sum(0), activity.energies
            )

    config = configure("denoising", overrides=["network.channels=2", "train.updates=3", "train.ramp=0"])
    data = nlm_lightning.ArrayDataModule(torch.special.ndtr(normal(40, *shape)).float(), batch_size=32)
    ours, theirs = LangevinMachine(config), Same(config)
    for machine in (ours, theirs):
        trainer = habits.trainer()
        trainer.fit(machine, data)
    torch.testing.assert_close(theirs.J, ours.J, atol=1e-4, rtol=0)
    assert ours.model.sample(2, steps=2).shape == (2, *shape)
    energy = trainer.validate(theirs, data, verbose=False)[0]["energy/held_out"]
    assert 0.2 < energy / np.prod(shape) < 1  # The linear guess alone leaves about ½ to each pixel.


def test_a_new_run_can_start_from_the_weights_if_it_is_as_wide(run, nlm):
    words = (*FIT, save_bars("bars.npz"), *BRIEFLY, "network.labels=true", f"train.init_from={run}", "out=new")
    assert "network.channels=8" in nlm(*words, expect=2).err
    nlm(*words, "network.channels=8", "train.learning_rate=1e-5")
    assert nearest_bars(load("new").sample(40, steps=16)).values.median() < 0.02


def test_a_few_pictures_bring_a_warning_when_they_are_copied(nlm):
    np.save("few.npy", (normal(6, 6, 6) > 0).float().numpy())
    words = (*FIT, "data.path=few.npy", "network.channels=8", "train.ramp=20", "train.updates=300", "sample.steps=12")
    assert "copying its training data" in nlm(*words, "out=long").err
    assert "copying" not in nlm(*words, "train.updates=100", "train.learning_rate=1e-9", "out=untrained").err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("network.hidden=10", "network.channels"),
        ("dynamics.onsager=false network.density=0.5", "dynamics.onsager, network.density"),
        ("autoencoder.latents=4", "autoencoder.latents"),
        ("network.channels=0", "network.channels above 0"),
        ("data.path=rows.npy data.kind=table", "for pictures"),
        ("network.hidden_precision=1e-9 train.hidden_steps=3", "Raise network.hidden_precision"),
    ],
)
def test_what_cannot_work_is_named(nlm, words, cause):
    np.save("rows.npy", normal(30, 5).numpy())
    assert cause in nlm(*FIT, save_bars("bars.npz", 48), *BRIEFLY, *words.split(), "out=run", expect=2).err
