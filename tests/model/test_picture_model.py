"""An ordered network on pictures: against brute force where they are tiny, and through every verb."""

import itertools
import json

import numpy as np
import pytest
import torch

import nlm_lightning
from nlm_lightning import LangevinMachine, UserError, configure, load, restore
from tests.harness import Job, assert_same_run, normal, succeed, team
from tests.jobs.test_distributed import assert_same_up_to_rounding, stop_at_update_7
from tests.training import habits

SMALL = ("network.hidden=12", "train.updates=20", "train.batch_size=16", "monitor.samples=8", "trainer.accelerator=cpu")
DIGITS = ("fit", "--config", "pure", *SMALL, "data.size=200", "data.held_out=40", "data.resize=6", "network.outline=3")


def fitted(preset, images, **settings):
    machine = LangevinMachine(configure(preset, overrides={"network.hidden": 12, "train.updates": 200} | settings))
    habits.trainer().fit(machine, nlm_lightning.ArrayDataModule(images, reading={"kind": "images"}, batch_size=64))
    return machine.model


def patches(n=600):
    """2 × 2 pictures whose pixels go together."""
    return (0.5 + 0.4 * normal(n, 1, 1) + 0.2 * normal(n, 2, 2, seed=3)).clamp(0, 1).float()


def every_picture(levels):
    return torch.tensor(list(itertools.product(range(levels), repeat=4))).view(-1, 2, 2) / (levels - 1)


def frequencies(samples, pictures):
    return (samples[:, None] == pictures).flatten(2).all(2).double().mean(0)


@pytest.mark.parametrize(("preset", "levels"), [("binary", 2), ("pure", 3)])
def test_samples_and_fillings_have_the_chances_that_the_likelihood_says(preset, levels):
    data, pictures = (patches() * (levels - 1)).round() / (levels - 1), every_picture(levels)
    model = fitted(preset, data, **{"network.levels": levels, "network.outline": 0})
    chances = model.log_likelihood(pictures, draws=200).exp()
    assert float(chances.sum()) == pytest.approx(1, abs=1e-4)
    assert (frequencies(data, pictures) - chances).abs().sum() / 2 < 0.15
    assert (frequencies(model.sample(20_000), pictures) - chances).abs().sum() / 2 < 0.03

    cue = torch.tensor([[[torch.nan, torch.nan], [torch.nan, 1.0]]])
    given = chances * (pictures[:, 1, 1] == 1)
    drawn = restore(model, cue, draws=4000).draws[:, 0]
    assert (frequencies(drawn, pictures) - given / given.sum()).abs().sum() / 2 < 0.05


def test_with_an_outline_the_likelihood_is_a_lower_bound():
    model, pictures = fitted("pure", patches(), **{"network.levels": 3, "network.outline": 1}), every_picture(3)
    chances, seen = model.log_likelihood(pictures).exp(), frequencies(model.sample(20_000), pictures)
    assert (chances < 1.1 * seen + 0.002).all() and 0.1 < chances.sum() < 1
    assert (frequencies((patches() * 2).round() / 2, pictures) - seen).abs().sum() / 2 < 0.15


def test_every_verb_works_or_says_why_not(nlm):
    nlm(*DIGITS, "out=run")
    np.save("mask.npy", np.arange(36).reshape(6, 6) > 17)
    nlm("sample", "run/model.safetensors", "--n", 5, "--out", "five.npy")
    nlm("restore", "run", "five.npy", "--mask", "mask.npy", "--draws", 2, "--out", "filled.npy")
    assert np.array_equal(five := np.load("five.npy"), load("run").sample(9)[:5])
    assert np.array_equal(np.load("filled.npy")[:, :3], five[:, :3])
    assert "Verdict" in nlm("evaluate", "run").out
    assert json.loads(nlm("evaluate", "run", "--filling", "--n", 4, "--json").out)["model"] < 0.2
    found = json.loads(nlm("analyze", "run", "likelihood", "--against", "five.npy", "--json").out)
    assert found["nats_per_example"] == pytest.approx(float(load("run").log_likelihood(five).mean()))
    assert "outline" in found["it_is"] and "16 levels" in found["of"]
    for words, cause in {
        "sample run --label 3 --out a.png": "no labels",
        "sample run --out a.gif": "--config pixels",
        "restore run five.npy --out a.npy": "does not denoise",
        "analyze run mixing": "no chains",
        "fit --config pure autoencoder.latents=4": "no autoencoder",
        "fit --config pure network.radius=4": "network.radius",
    }.items():
        assert cause in nlm(*words.split(), expect=2).err


def test_any_number_of_processes_and_a_stop_give_the_same_run(nlm, tmp_path):
    stopped, two = Job(*DIGITS, "out=parts", prepare=stop_at_update_7), team(2, *DIGITS, f"out={tmp_path}/two")
    nlm(*DIGITS, "out=whole")
    assert stopped.finish().code == 143 and "from update 7" in nlm(*DIGITS, "out=parts").err
    succeed(two)
    assert_same_run("whole", "parts")
    assert_same_up_to_rounding("whole", "two")


def test_greys_are_not_rounded_to_black_and_white_in_silence(nlm):
    np.save("grey.npy", patches(50))
    np.save("black-and-white.npy", patches(50).round())
    for name in ("grey", "black-and-white"):
        said = nlm("fit", "--config", "binary", *SMALL, f"data.path={name}.npy", f"out={name}").err
        assert ("have greys" in said) == (name == "grey")


def test_in_ones_own_trainer():
    def machine():
        return LangevinMachine(configure("pure", overrides=[*SMALL[:2], "network.outline=2"]))

    trainer, data = habits.trainer(), habits.pixels(labels=False)
    trainer.fit(one := machine(), data)
    assert trainer.test(one, data, verbose=False)[0]["test/energy/held_out"] > 0
    trainer.save_checkpoint("a.ckpt")
    assert torch.equal(LangevinMachine.load_from_checkpoint("a.ckpt").model.sample(3), one.model.sample(3))
    for data, cause in ((habits.pixels(), "labels=False"), (habits.latents(labels=False), "no autoencoder")):
        with pytest.raises(UserError, match=cause):
            habits.trainer().fit(machine(), data)
