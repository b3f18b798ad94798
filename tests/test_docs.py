"""The manual's commands run, its links lead somewhere, and it names every setting."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas
import pytest
import torch
from PIL import Image

import nlm_lightning
from nlm_lightning.analysis.neighbours import nearest
from nlm_lightning.config.presets import preset_files
from nlm_lightning.config.values import SETTINGS
from tests.harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def follow(page, nlm, *sooner):
    names = {}
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", text_of(page), re.DOTALL):
        if language == "python":
            exec(block, names)
        for line in block.splitlines() if language == "sh" else ():
            nlm(*shlex.split(line)[1:], *(sooner if line.startswith("nlm fit") else ()))
    return names


def assert_filling_beats_the_mean(nlm, run):
    errors = json.loads(nlm("evaluate", run, "--filling", "--json").out)
    assert errors["model"] < 0.8 * errors["mean"]


def test_the_pictures_tutorial(nlm):
    follow("docs/pictures.md", nlm, "sample.steps=500")
    original, filled, spread = (
        np.asarray(Image.open(n)) for n in ("pictures/one/0.png", "filled.png", "filled-spread.png")
    )
    assert np.array_equal(filled[:14], original[:14]) and not spread[:14].any() and spread[14:].any()
    assert_filling_beats_the_mean(nlm, "runs/pictures")
    assert json.loads(nlm("evaluate", "runs/pictures", "--json").out)["verdict"] == "generalising"
    real, model = nlm_lightning.MNISTDataModule().split.held_out, nlm_lightning.load("runs/pictures")
    for index, label in enumerate(("one", "three", "six")):
        neighbours = nearest(model.sample(100, label=label).flatten(1), real.values.flatten(1)).position
        assert (real.labels[neighbours] == index).sum() >= 90
    noisy = (real.values[:20] + 0.3 * torch.randn(20, 28, 28, generator=torch.Generator().manual_seed(0))).clamp(0, 1)
    assert torch.dist(nlm_lightning.restore(model, noisy).best, real.values[:20]) < 0.85 * torch.dist(
        noisy, real.values[:20]
    )


def test_the_table_tutorial(nlm):
    names = follow("docs/tables.md", nlm)
    invented, real = map(pandas.read_csv, ("invented.csv", "penguins.csv"))
    assert list(invented) == list(real) and set(invented.island) == set(real.island)
    invented, real = (table.select_dtypes("number") for table in (invented, real))
    assert ((invented.mean() - real.mean()) / real.std()).abs().max() < 0.2
    assert (invented.corr() - real.corr()).abs().to_numpy().mean() < 0.06
    assert (pandas.read_csv("heavy.csv").species == "Gentoo").mean() > 0.9
    _, first, second = csv.reader(Path("filled.csv").read_text().splitlines())
    assert first[:4] == ["A", "Adelie", "39.5", "17.8"] and 3200 < float(first[5]) < 4200
    assert second[1] == "Gentoo" and 44 < float(second[2]) < 52
    assert names["complete"].notna().all().all() and names["chinstraps"].bill_length_mm.min() >= 50


def test_the_spikes_tutorial(nlm):
    real = follow("docs/spikes.md", nlm)["spikes"].transpose(0, 2, 1).reshape(-1, 30)
    assert np.corrcoef(*(np.cov(side.T)[np.triu_indices(30, 1)] for side in (real, np.load("raster.npy"))))[0, 1] > 0.97
    assert np.load("when-the-last-fires.npy").mean(0) == pytest.approx(real[real[:, 29]].mean(0), abs=0.07)


def test_the_python_examples(nlm):
    follow("docs/python.md", nlm)
    assert Path("runs/quick/report.html").exists()


@pytest.mark.filterwarnings("error::nlm_lightning.IgnoredSetting")
def test_the_lightning_example(nlm):
    follow("docs/lightning.md", nlm)
    assert list(Path("lightning_logs").rglob("*.ckpt"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_setting_preset_and_public_name_is_documented():
    assert [key for key in SETTINGS if f"`{key}`" not in text_of("docs/configuration.md")] == []
    assert [name for name in preset_files() if f"`{name}`" not in text_of("README.md")] == []
    for name in nlm_lightning.__all__:
        assert getattr(nlm_lightning, name).__doc__ and re.search(rf"`{name}\b", text_of("docs/python.md")), name
