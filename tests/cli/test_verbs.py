import csv
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from PIL import Image

from nlm_lightning import analyze, configure, fit, load
from nlm_lightning.cli.main import VERBS
from nlm_lightning.config.presets import preset_files
from tests.harness import BRIEF, STUDIES_OF_PICTURES, TINY, digits, metrics, normal


def test_help_and_presets_do_not_import_torch():
    code = f"""
import contextlib, sys
from nlm_lightning.cli.main import main
for verb in {[[], *([verb] for verb in VERBS)]}:
    with contextlib.suppress(SystemExit):
        main([*verb, "--help"])
main(["presets"])
assert "torch" not in sys.modules
"""
    said = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert all(f"usage: nlm {verb}" in said for verb in VERBS)
    assert all(f"\n{preset} " in said for preset in preset_files())


def eigenvalues_of_the_couplings(run, age=None):
    return np.linalg.eigvals(load(run, age).network.J.double().numpy())


def test_a_run_folder_has_everything(tiny_run):
    """Its settings are those given, and its last metrics are about the model that it holds."""
    names = {"config.yaml", "model.safetensors", "checkpoints", "metrics.csv", "samples.png", "report.html"}
    assert names <= {path.name for path in tiny_run.iterdir()}
    assert configure(tiny_run / "config.yaml").network.hidden == load(tiny_run).network.hidden == 6
    last = metrics(tiny_run)[-1]
    assert {"energy/data", "aai/error_held_out", "mixing/time"} <= set(last)
    assert int(last["update"]) == load(tiny_run).age == 20
    radius = abs(eigenvalues_of_the_couplings(tiny_run)).max()
    assert float(last["spectrum/radius"]) == pytest.approx(radius, rel=1e-4)


def test_sample_in_each_format(nlm, tiny_run):
    """Every format holds the samples that the model gives in Python."""
    for name in ("a.npy", "a.PNG", "a.gif", "deep/a.csv"):
        assert nlm("sample", tiny_run, "--n", 4, "--seed", 3, "--out", name).out == f"{name}\n"
    samples = np.load("a.npy")
    assert (samples.shape, samples.dtype) == ((4, 8, 8), np.float32)
    assert 0 <= samples.min() < samples.max() <= 1
    np.testing.assert_allclose(load(tiny_run).sample(40, seed=3)[:4], samples, atol=1e-4)
    np.testing.assert_allclose(np.loadtxt("deep/a.csv", delimiter=",", skiprows=1), samples.reshape(4, -1), atol=1e-7)
    with Image.open("a.PNG") as picture, Image.open("a.gif") as film:
        assert picture.getpixel((0, 0)) == round(255 * samples[0, 0, 0])
        assert film.n_frames > 5
    nlm("sample", tiny_run, "--n", 4, "--seed", 3, "--age", 10, "--out", "young.npy")
    assert not np.allclose(np.load("young.npy"), samples)


def test_evaluate_gives_scores_references_and_a_verdict(nlm, tiny_run):
    """A barely trained model is separated from the data, and real pictures are not."""
    result = json.loads(nlm("evaluate", tiny_run, "--n", 40, "--json", "--age", 10).out)
    assert (result["age"], result["train"]["n"], result["held_out"]["n"]) == (10, 40, 30)
    assert result["verdict"] == "separated"
    assert (
        result["real"]["error"]
        < 0.05
        < min(result[name]["error"] for name in ("held_out", "decoder_limit", "gaussian"))
    )
    assert "Verdict: separated" in nlm("evaluate", tiny_run).out
    assert result["mixture"]["n"] == 30 and "small_classifier" not in result["mixture"]  # Too few to tell.
    assert result["nearer_to_training"]["share_if_all_were_copies"] == 0.75
    assert json.loads(nlm("evaluate", tiny_run, "--validation", "--json").out)["held_out"]["n"] == 15
    assert "Hold out more" in nlm("evaluate", tiny_run, "--validation", "data.held_out=0", expect=2).err


def test_the_report_is_self_contained_and_can_be_written_again(nlm, tiny_run):
    shutil.copytree(tiny_run, "run")
    page = Path("run/report.html").read_text()
    assert {address[:22] for address in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image/png;base64,"}
    for lost in ("run/report.html", "run/analysis/findings.safetensors"):
        Path(lost).unlink()
        nlm("report", "run")
        assert Path("run/report.html").read_text() == page


@pytest.mark.parametrize("what", STUDIES_OF_PICTURES)
def test_analyze_writes_a_plot_and_its_numbers(nlm, tiny_run, what):
    """The verb writes the summary that the function returns, and the spectrum is numpy's at each saved age."""
    nlm("analyze", tiny_run, what, "--steps", 40, "--n", 4, "--out", "out")
    suffixes = {".png", ".pdf", ".json"}
    if what == "trajectory":
        suffixes.add(".gif")
    assert {path.suffix for path in Path("out").iterdir()} == suffixes
    summary = json.loads(Path(f"out/{what}.json").read_text())["summary"]
    assert summary == analyze(tiny_run, what, steps=40, n=4).summary
    if what == "spectrum":
        assert list(summary) == ["age 10", "age 20"]
        for age in (10, 20):
            radius = abs(eigenvalues_of_the_couplings(tiny_run, age)).max()
            assert summary[f"age {age}"]["radius"] == pytest.approx(radius, rel=1e-4)


@pytest.mark.parametrize(
    ("dtype", "order", "bias"), [("<f4", "C", (9,)), (">f8", "F", (9, 1)), ("<f8", "C", (1, 9)), ("<f4", "F", None)]
)
def test_import_and_export(nlm, dtype, order, bias):
    """Matrices of any layout, with or without biases, give the field Jφ(x) + b and come back unchanged."""
    J = normal(9, 9).fill_diagonal_(0).numpy().astype(dtype, order=order)
    b = normal(9).numpy() if bias else np.zeros(9)
    np.save("J_201.npy", J)
    np.save("B_201.npy", b.reshape(bias or -1))
    files = ["J_201.npy", "B_201.npy"] if bias else ["J_201.npy"]
    nlm("import", *files, "--out", "run")
    model = load("run")
    x = normal(9, seed=4).numpy()
    np.testing.assert_allclose(model.network.field(torch.tensor(x).to(model.network.b)), J @ np.tanh(x) + b, atol=1e-5)
    assert (model.age, model.sample(2, steps=3).shape) == (201, (2, 3, 3))
    nlm("export", "run", "--out", "back")
    assert np.array_equal(np.load("back/J.npy"), J) and np.allclose(np.load("back/B.npy"), b)
    assert "already holds" in nlm("import", "J_201.npy", "--out", "run", expect=2).err


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("fitt", "Did you mean fit"),
        ("fit --config pixel", "Did you mean pixels"),
        ("fit trainer.device=2", "Did you mean trainer.devices"),
        ("fit trainer.precision=16-mixed", "trainer.precision"),
        ("fit trainer.max_steps=3", "train.updates"),
        ("fit trainer.accelerator=abacus", "trainer.accelerator"),
        ("fit data.classes=1,12", "no class 12"),
        ("fit data.path=absent", "no file or folder"),
        ("fit --config table", "data.path"),
        ("fit network.hidden=1e6", "Lower network.hidden"),
        ("fit train.chains=1e9", "Lower train.chains"),
        ("sample nowhere --out a.npy", "nowhere"),
        ("sample RUN", "--out"),
        ("sample RUN --out a.mp4", ".npy"),
        ("sample RUN --n 0 --out a.npy", "--n"),
        ("sample RUN --n 1e11 --out a.npy", "at most"),
        ("sample RUN --label 2 --out a.npy", "1, 3, 6"),
        ("sample RUN --age 11 --out a.npy", "10, 20"),
        ("sample RUN --integrator euler --dt 9 --out a.npy", "diverged"),
        ("analyze RUN spektrum", "Did you mean spectrum"),
        ("reproduce fig16", "fig1 to fig15"),
        ("bench sampling", "--run"),
    ],
)
def test_a_mistake_exits_2_briefly_and_leaves_nothing(nlm, tiny_run, words, complaint):
    outcome = nlm(*[tiny_run if word == "RUN" else word for word in words.split()], expect=2)
    assert complaint in outcome.err and len(outcome.err.splitlines()) <= 2
    assert not outcome.out and not list(Path().iterdir())


def test_a_newer_or_damaged_model_is_refused(nlm, tiny_run):
    safetensors.torch.save_file({"J": torch.zeros(1)}, "newer.safetensors", {"format_version": "99"})
    assert "Upgrade" in nlm("sample", "newer.safetensors", "--out", "a.npy", expect=2).err
    Path("cut.safetensors").write_bytes((tiny_run / "model.safetensors").read_bytes()[:-5])
    assert "damaged" in nlm("sample", "cut.safetensors", "--out", "a.npy", expect=2).err


def test_names_stay_text(nlm):
    """No name is taken for a formula, for HTML, for mathematics or for the terminal's markup."""
    names = ["=1+1", "<script>alert(1)</script>", r"$\frac{$ é"]
    labels = ["@SUM(A1)", "<img src=x>"]
    with Path("<b>.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [[*names, "+label"], *([*row, labels[i % 2]] for i, row in enumerate(normal(30, 3).tolist()))]
        )
    said = nlm("fit", "--config", "table", "data.path=<b>.csv", "out=[red]<i>", "train.updates=3", *BRIEF)
    assert "[red]<i>" in said.out
    assert not re.search("<script|<img src=x|<b>|<i>", Path("[red]<i>/report.html").read_text(encoding="utf-8"))
    nlm("sample", "[red]<i>", "--out", "out.csv")
    header, *rows = csv.reader(Path("out.csv").read_text(encoding="utf-8-sig").splitlines())
    assert header == ["'=1+1", *names[1:], "'+label"]
    assert {row[3] for row in rows} == {"'@SUM(A1)", "<img src=x>"}
    assert min(float(row[0]) for row in rows) < 0


def test_a_run_from_python_data(nlm):
    images, labels = digits(200)
    assert fit(configure(overrides=[*TINY, "out=run"]), images, labels)
    assert set(load("run").classes) == {str(label) for label in labels}
    assert "given from Python" in nlm("evaluate", "run", expect=2).err
