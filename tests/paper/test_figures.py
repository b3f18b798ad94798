import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

import nlm_lightning
from nlm_lightning.paper import estimate
from nlm_lightning.paper.figures import FIGURES
from nlm_lightning.paper.figures.data_size import _crossing
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots import style
from nlm_lightning.plots.study import Study
from tests.harness import digits, idx_bytes


def numbers(name):
    return json.loads(Path(f"out/{name}.json").read_text())


def summary(name):
    return numbers(name)["summary"]


@pytest.fixture
def untimed(monkeypatch):
    """Estimates take a step to last a millisecond. Timing the steps of toy networks takes longer than the figures."""
    monkeypatch.setattr(estimate, "_chain_step_seconds", lambda *_: 1e-3)


@pytest.fixture
def drawn(monkeypatch):
    """The names of the studies saved. Each writes its numbers and is drawn once, coarsely, but into no file."""
    names = []

    def draw(figure, path):
        if path.suffix == ".png":
            figure.set_layout_engine("none")
            figure.set_dpi(30)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            assert np.asarray(canvas.buffer_rgba())[..., :3].min() < 128
            names.append(path.stem)

    monkeypatch.setattr(style, "save", draw)
    return names


def test_every_figure_is_measured_once_at_toy_size(nlm, untimed, drawn):
    Path("data/FashionMNIST").mkdir(parents=True)
    for name, array in zip(("images-idx3", "labels-idx1"), digits(60), strict=True):
        Path(f"data/FashionMNIST/train-{name}-ubyte").write_bytes(idx_bytes(array))
    toy = ("--scale", "toy", "--out", "out")
    said = nlm("reproduce", *FIGURES, *toy)
    assert drawn == list(FIGURES) and said.out.count("Verdict: ") == 15
    assert len(list(Path("out/runs").glob("paper-40-*"))) == 3  # Figures 5, 6 and 9 share one; 12 has two.

    main_run = Lab(Path("out")).run_folder(Scale("toy").main_run)
    for age in (1, 2):
        eigenvalues = np.linalg.eigvals(main_run.model(age).network.J.numpy())
        assert summary("fig6")[f"age {age}"]["radius"] == pytest.approx(abs(eigenvalues).max(), rel=2e-5)
    by_age = numbers("fig5")["20 images"]
    best = summary("fig5")["20 images"]
    assert by_age[f"age {best['best_age_by_frechet']}"]["frechet"] == min(row["frechet"] for row in by_age.values())
    assert summary("fig13")["in pixel space"] == summary("fig15")["with many chains"]

    # The measurements in the docs show that the other figures need no runs either.
    before = {name: numbers(name) for name in ("fig5", "measures")}
    assert "Training" not in nlm("reproduce", "fig5", *toy).err
    for folder in ("out/runs", "data"):
        shutil.rmtree(folder)
    nlm("reproduce", *before, *toy, "--redraw")
    assert {name: numbers(name) for name in before} == before
    assert "is missing" in nlm("reproduce", "fig5", "--out", "out", "--redraw", expect=2).err


def test_an_estimate_leaves_out_the_training_that_is_on_disk(untimed):
    run = Scale("toy").main_run
    plan = Plan("", [run], chain_steps=2000, make=None)
    lab = Lab(Path("out"))
    assert estimate.estimate_seconds(plan, lab) > 2 + estimate.SECONDS_PER_RUN
    lab.model(run)
    assert estimate.estimate_seconds(plan, lab) == pytest.approx(2)


def test_the_papers_scale_is_the_papers_table():
    runs = {name: figure(Scale("paper")).runs for name, figure in FIGURES.items() if name.startswith("fig")}
    del runs["fig10"]  # The memory has settings of its own.
    runs["fig15"] = runs["fig15"][:1]  # Its second run is the main experiment.
    for name, own in runs.items():
        has_one_chain = name in ("fig14", "fig15")
        for run in own:
            assert (run.train.learning_rate, run.train.weight_decay) == (
                (5e-4, 5e-6) if has_one_chain else (5e-5, 5e-7)
            )
            assert run.train.chains == (1 if has_one_chain else 1000)
            assert (run.dynamics.integrator, run.dynamics.dt, run.data.resize) == ("euler", 0.01, None)
    assert [run.data.size for run in runs["fig3"][::3]] == [int(5 * 1.5**i) for i in range(20)]
    assert runs["fig1"][0].train.updates == 20_000
    assert runs["fig9"][0].train.updates == 4852
    assert runs["fig2"][0].train.steps == 500


def test_five_images_are_memorised(nlm):
    brief = ("train.updates=700", "train.chains=16", "monitor.samples=8", "monitor.steps=20", "monitor.times=1")
    nlm("fit", "--config", "plain", "data.size=5", *brief, "out=run")
    result = json.loads(nlm("evaluate", "run", "--n", 64, "--json").out)
    assert result["verdict"] == "copying"
    assert result["train"]["acc_target"] <= 0.2


def test_the_memory_restores_its_digits(nlm, untimed, drawn):
    command = ("reproduce", "fig10", "--out", "out", "data.resize=16")
    nlm(*command)
    assert summary("fig10")["recalled"] == 10
    assert summary("fig10")["squared_error_left"] < 0.1
    noise_on_pixels = sum(numbers("fig10")["error_before"])
    nlm(*command, "sample.cue_noise=currents")
    assert sum(numbers("fig10")["error_before"]) < 0.97 * noise_on_pixels
    assert nlm_lightning.load(next(Path("out/runs").iterdir())).dynamics.temperature == 0


def test_aai_tells_the_regimes_apart_and_the_figure_is_written(nlm):
    nlm("reproduce", "fig11", "--out", "out")
    accuracies = [score[side] for score in summary("fig11").values() for side in ("acc_source", "acc_target")]
    assert accuracies == pytest.approx([1, 1, 0.5, 0.5, 0, 0], abs=0.06)
    assert Path("out/fig11.pdf").read_bytes().startswith(b"%PDF")
    with Image.open("out/fig11.png") as picture:
        assert picture.convert("L").getextrema() == (0, 255)


def test_a_dry_run_times_real_steps_and_trains_nothing(nlm):
    said = nlm("reproduce", "fig10", "--scale", "paper", "--out", "out", "--dry-run").err
    assert re.fullmatch(r"fig10: estimated time \d+:\d\d:\d\d\. Changed from the paper: nothing\.\n", said)
    assert not Path("out").exists()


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
