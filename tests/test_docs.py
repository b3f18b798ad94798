"""The manual's commands run, its links lead somewhere, and it names every setting."""

import csv
import json
import re
import shlex
from pathlib import Path

import lightning
import numpy as np
import pandas
import pytest
import torch
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlm_lightning
from nlm_lightning.analysis.neighbours import nearest
from nlm_lightning.config.presets import preset_files
from nlm_lightning.config.values import SETTINGS
from nlm_lightning.jobs.sweeps import worker
from tests.analysis.test_aai import brute_force
from tests.harness import ROOT, TINY
from tests.jobs.test_sweeps import start_forked
from tests.training import habits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def follow(page, nlm, *sooner):
    """Run the page's code and commands in order, and return the names that its Python defines."""
    names = {}
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", text_of(page), re.DOTALL):
        if language == "python":
            exec(block, names)
            continue
        for line in block.splitlines():
            _, verb, *words = shlex.split(line)
            if verb == "fit":
                words += sooner
            nlm(verb, *words)
    return names


def assert_filling_beats_the_mean(nlm, run):
    errors = json.loads(nlm("evaluate", run, "--filling", "--json").out)
    assert errors["model"] < 0.8 * errors["mean"]


def test_the_pictures_tutorial(nlm):
    """The model generalises, draws the digit that it is asked for, fills gaps and removes noise."""
    follow("docs/pictures.md", nlm, "sample.steps=500", "monitor.samples=8", "monitor.times=1")
    original = np.asarray(Image.open("pictures/one/0.png"))
    filled = np.asarray(Image.open("filled.png"))
    spread = np.asarray(Image.open("filled-spread.png"))
    assert np.array_equal(filled[:14], original[:14]) and not spread[:14].any() and spread[14:].any()
    assert_filling_beats_the_mean(nlm, "runs/pictures")
    evaluation = json.loads(nlm("evaluate", "runs/pictures", "--steps", 2000, "--json").out)
    assert evaluation["verdict"] == "generalising"
    distances = {name: evaluation[name]["small_classifier"]["frechet_distance"] for name in ("held_out", "gaussian")}
    assert distances["held_out"] < 0.5 * distances["gaussian"]
    for shares in evaluation["class_shares"].values():
        assert shares["samples"] == pytest.approx(shares["data"], abs=0.07)
    real = nlm_lightning.MNISTDataModule().split.held_out
    model = nlm_lightning.load("runs/pictures")
    for index, label in enumerate(("one", "three", "six")):
        neighbours = nearest(model.sample(100, label=label).flatten(1), real.values.flatten(1)).position
        assert (real.labels[neighbours] == index).sum() >= 90
    clean = real.values[:20]
    noisy = (clean + 0.3 * torch.randn(20, 28, 28, generator=torch.Generator().manual_seed(0))).clamp(0, 1)
    assert torch.dist(nlm_lightning.restore(model, noisy).best, clean) < 0.85 * torch.dist(noisy, clean)


def test_the_table_tutorial(nlm, few_trees):
    """Invented penguins have the real ones' means and correlations, and conditions and gaps get plausible values."""
    names = follow("docs/tables.md", nlm)
    invented = pandas.read_csv("invented.csv")
    real = pandas.read_csv("penguins.csv")
    assert list(invented) == list(real) and set(invented.island) == set(real.island)
    invented = invented.select_dtypes("number")
    real = real.select_dtypes("number")
    assert ((invented.mean() - real.mean()) / real.std()).abs().max() < 0.2
    assert (invented.corr() - real.corr()).abs().to_numpy().mean() < 0.06
    assert (pandas.read_csv("heavy.csv").species == "Gentoo").mean() > 0.9
    _, first, second = csv.reader(Path("filled.csv").read_text().splitlines())
    assert first[:4] == ["A", "Adelie", "39.5", "17.8"] and 3200 < float(first[5]) < 4200
    assert second[1] == "Gentoo" and 44 < float(second[2]) < 52
    assert names["complete"].notna().all().all() and names["chinstraps"].bill_length_mm.min() >= 50


def test_the_spikes_tutorial(nlm):
    """The couplings that stand out are those of the wiring, with their signs, and the chain is in the free runs."""
    wiring = follow("docs/spikes.md", nlm, "train.updates=200", "network.hidden=8", "network.history=4")["wiring"]
    found = np.array(json.loads(Path("runs/spikes/analysis/couplings.json").read_text())["couplings"])[0]
    assert np.array_equal(np.sign(found) * (np.abs(found) > 0.5), np.sign(wiring))
    trains = np.load("trains.npy")
    assert trains[:, 1:, 1][trains[:, :-1, 0] == 1].mean() > 2 * trains[:, :, 1].mean()


def test_the_tutorial_that_changes_one_thing(nlm, monkeypatch, caplog):
    """The trials learn with the activation that they are named for, and the table has the means over their seeds."""
    sweep = nlm_lightning.sweep

    def tiny_sweep(config, grid, out):
        return sweep(nlm_lightning.configure(overrides=TINY), grid | {"seed": grid["seed"][:2]}, out=out, jobs=1)

    monkeypatch.setattr(nlm_lightning, "sweep", tiny_sweep)
    monkeypatch.setattr(worker, "start_process", start_forked)
    with caplog.at_level("INFO"):
        follow("docs/change-one-thing.md", nlm)
    assert "glyph" not in caplog.text

    table = pandas.read_csv("runs/softsign/compare.csv", index_col="network.activation")
    for name, rate in {"tanh": torch.tanh, "softsign": torch.nn.functional.softsign}.items():
        runs = [Path(f"runs/softsign/network.activation={name}_seed={seed}") for seed in (0, 1)]
        net = nlm_lightning.load(runs[0]).network
        x = torch.linspace(-3, 3, len(net.b))[None]
        torch.testing.assert_close(net.field(x), rate(x) @ net.J.T + net.b)
        evaluations = [json.loads((run / "analysis/evaluation.json").read_text()) for run in runs]
        r_hats = [evaluation["measures"]["r_hat"]["value"] for evaluation in evaluations]
        assert r_hats[0] != r_hats[1]
        assert table.r_hat_mean[name] == pytest.approx(np.mean(r_hats))
        assert table.r_hat_std[name] == pytest.approx(np.std(r_hats, ddof=1))
    assert np.asarray(Image.open("runs/softsign/compare.png")).std() > 0


def energy_by_definition(J, b, x):
    return 0.5 * (x.tanh() @ J.T + b - x).square().sum(-1)


def assert_the_networks_functions_match_autograd(names):
    """Compare the energy, force, Jacobian and rule of the first example with those of the energy's definition."""
    net = names["net"]
    start = names["start"]
    torch.testing.assert_close(names["energy"], energy_by_definition(net.J, net.b, start))

    def force(x):
        return -torch.func.grad(lambda x: energy_by_definition(net.J, net.b, x).sum())(x)

    torch.testing.assert_close(names["force"], force(start))
    torch.testing.assert_close(names["jacobian"], torch.func.jacrev(force)(start[0]))

    def contrast(J, b):
        return energy_by_definition(J, b, names["exact"]).mean() - energy_by_definition(J, b, names["x"]).mean()

    J, b = torch.func.grad(contrast, argnums=(0, 1))(net.J, net.b)
    torch.testing.assert_close(names["gradient"].J, J.fill_diagonal_(0))
    torch.testing.assert_close(names["gradient"].b, b)


def assert_the_chains_have_settled(names):
    """In equilibrium, the mean of x·∂E/∂x is the temperature for each neuron."""
    exact = names["exact"]
    assert float(-(exact * names["net"].force(exact)).mean()) == pytest.approx(1, abs=0.1)
    assert 0.3 < float(names["accepted"]) < 1
    assert names["score"] == pytest.approx(brute_force(exact, names["x"]))


def test_the_python_examples(nlm):
    """The first example's numbers follow from the energy's definition, and the second's run is a model of digits."""
    with torch.random.fork_rng():
        torch.manual_seed(0)
        names = follow("docs/python.md", nlm)
        torch.manual_seed(0)
        torch.randn(30, 30)
        names["start"] = torch.randn(200, 30)  # The example overwrites the states that it starts from.
    assert_the_networks_functions_match_autograd(names)
    assert_the_chains_have_settled(names)

    assert names["model"].age == 20
    images = names["images"]
    real = nlm_lightning.MNISTDataModule(classes=[1, 3, 6], size=500).split.train.values
    mean_digit = torch.nn.functional.adaptive_avg_pool2d(real, 10).mean(0)
    assert np.corrcoef(images.mean(0).flatten(), mean_digit.flatten())[0, 1] > 0.8
    assert torch.equal(nlm_lightning.load("quick.safetensors").sample(16, seed=0, steps=100), images)

    filled = names["filled"]
    assert torch.equal(filled.best[:, :5], images[:, :5])
    assert not filled.spread[:, :5].any() and filled.spread[:, 5:].any()
    assert json.loads(Path("studies/mixing.json").read_text())["summary"] == names["study"].summary


class StopAt(lightning.Callback):
    def __init__(self, age):
        self.age = age

    def on_train_batch_end(self, trainer, machine, *_):
        if machine.age == self.age:
            trainer.should_stop = True


@pytest.mark.filterwarnings("error::nlm_lightning.IgnoredSetting")
def test_the_lightning_example(nlm):
    """The checkpoint that it keeps is that of the lowest logged error, and holds the network that gave it."""
    names = follow("docs/lightning.md", nlm)
    events = EventAccumulator("lightning_logs/version_0", size_guidance={"scalars": 0}).Reload()
    errors = {}
    for event in events.Scalars("aai/error_held_out"):
        errors.setdefault(event.step, event.value)
    assert list(errors) == [10, 20, 30, 40]
    assert len(set(errors.values())) > 1
    best_age = min(errors, key=errors.get)
    assert float(names["best"].best_model_score) == pytest.approx(errors[best_age])
    assert float(names["trainer"].callback_metrics["aai/error_held_out"]) == pytest.approx(errors[40])

    again = nlm_lightning.LangevinMachine(names["machine"].config)
    habits.trainer(StopAt(best_age)).fit(again, names["data"])
    assert torch.equal(names["samples"], again.model.sample(4))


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
    assert [name for name in preset_files() if f"`{name}`" not in text_of("docs/presets.md")] == []
    for name in nlm_lightning.__all__:
        assert getattr(nlm_lightning, name).__doc__ and re.search(rf"`{name}\b", text_of("docs/python.md")), name
