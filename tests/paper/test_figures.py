import json
import re
import shutil
from pathlib import Path

import pytest
import torch
from PIL import Image

import nlm_lightning
from nlm_lightning.paper.figures import FIGURES
from nlm_lightning.paper.figures.data_size import _crossing
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.study import Study
from tests.harness import digits, idx_bytes


def summary(name):
    return json.loads(Path(f"out/{name}.json").read_text())["summary"]


def test_every_figure_runs_at_toy_size_and_is_remembered(nlm, monkeypatch):
    Path("data/FashionMNIST").mkdir(parents=True)
    for name, array in zip(("images-idx3", "labels-idx1"), digits(60), strict=True):
        Path(f"data/FashionMNIST/train-{name}-ubyte").write_bytes(idx_bytes(array))
    said = nlm("reproduce", *FIGURES, "--scale", "toy", "--out", "out")
    assert said.err.startswith("fig1: estimated time") and said.out.count("Verdict: ") == 15
    for name in FIGURES:
        assert summary(name) and Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        with Image.open(f"out/{name}.png") as picture:
            assert picture.convert("L").getextrema() == (0, 255)
    before = summary("fig5")
    assert "Training" not in nlm("reproduce", "fig5", "--scale", "toy", "--out", "out").err
    assert summary("fig5") == before
    assert len(list(Path("out/runs").glob("paper-40-*"))) == 3  # Figures 5, 6 and 9 share one; 12 has two.
    for folder in ("out/runs", "data"):
        shutil.rmtree(folder)
    monkeypatch.setattr(Study, "save", lambda study, folder, name: [])
    again = nlm("reproduce", *FIGURES, "--scale", "toy", "--out", "out", "--redraw").out
    assert again.split() == [word for word in said.out.split() if not word.startswith("out/")]
    assert "is missing" in nlm("reproduce", "fig5", "--out", "out", "--redraw", expect=2).err


def test_the_papers_scale_is_the_papers_table():
    runs = {name: figure(Scale("paper")).runs for name, figure in FIGURES.items() if name.startswith("fig")}
    for name, own in runs.items():
        for run in () if name == "fig10" else own[:1] if name == "fig15" else own:
            rates = (5e-4, 5e-6) if name in ("fig14", "fig15") else (5e-5, 5e-7)
            assert (run.train.learning_rate, run.train.weight_decay) == rates
            assert run.train.chains == (1 if name in ("fig14", "fig15") else 1000)
            assert (run.dynamics.integrator, run.dynamics.dt, run.data.resize) == ("euler", 0.01, None)
    assert [run.data.size for run in runs["fig3"][::3]] == [int(5 * 1.5**i) for i in range(20)]
    assert (runs["fig1"][0].train.updates, runs["fig9"][0].train.updates, runs["fig2"][0].train.steps) == (
        20_000,
        4852,
        500,
    )


def test_five_images_are_memorised(nlm):
    nlm("fit", "--config", "plain", "data.size=5", "train.chains=16", "monitor.samples=8", "out=run")
    result = json.loads(nlm("evaluate", "run", "--n", 64, "--json").out)
    assert result["verdict"] == "copying"
    assert result["train"]["acc_target"] <= 0.2


def test_the_memory_restores_its_digits_and_aai_tells_the_regimes_apart(nlm):
    nlm("reproduce", "fig10", "fig11", "--out", "out")
    assert summary("fig10")["recalled"] == 10
    assert summary("fig10")["squared_error_left"] < 0.06
    before = json.loads(Path("out/fig10.json").read_text())["error_before"]
    nlm("reproduce", "fig10", "--out", "out", "sample.cue_noise=currents")
    assert sum(json.loads(Path("out/fig10.json").read_text())["error_before"]) < 0.97 * sum(before)
    accuracies = [score[side] for score in summary("fig11").values() for side in ("acc_source", "acc_target")]
    assert accuracies == pytest.approx([1, 1, 0.5, 0.5, 0, 0], abs=0.06)
    assert nlm_lightning.load(next(Path("out/runs").iterdir())).dynamics.temperature == 0


def test_the_threshold_is_interpolated_on_a_logarithmic_axis():
    assert _crossing((1, 10, 1000), torch.tensor([0.0, 0.0, 0.5])) == 100
    assert _crossing((1, 10), torch.tensor([0.0, 0.1])) is None


def test_the_measurements_in_the_docs_draw_their_figures_again(nlm, monkeypatch):
    docs = Path(__file__).parents[2] / "docs"
    page, verdicts, drawn = (docs / "results.md").read_text(), {}, []
    monkeypatch.setattr(Study, "save", lambda study, folder, name: drawn.append(name) or [])
    same = re.search(r'^SAME="(.*)"', page, re.MULTILINE)[1].replace("docs/figures", str(docs / "figures")).split()
    for words in re.findall(r"^nlm (reproduce .*) \$SAME$", page, re.MULTILINE):
        said = nlm(*words.split(), *same, "--redraw")
        verdicts |= zip(re.findall(r"fig(\d+)", words), re.findall(r"Verdict: (.*)\.", said.out), strict=True)
    assert sorted(drawn) == sorted(re.findall(r"\(figures/(\w+)\.png\)", page))
    assert verdicts == dict(re.findall(r"^\| \[(\d+)\].*\| ([a-z ]*reproduced) \|$", page, re.MULTILINE))
