"""`nlm.fit` with the user's machine and callbacks, and from another run's weights."""

import shutil
import signal
import threading
from functools import partial
from pathlib import Path

import lightning
import pandas as pd
import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.callbacks.loggers.metrics_file import read_metrics
from nlm_lightning.callbacks.loggers.wandb_logger import DashboardLogger
from nlm_lightning.plots.charts import learning_curves
from tests.harness import BRIEF, ROOT, TINY, assert_same_run, metrics, succeed, team
from tests.jobs.test_distributed import assert_same_up_to_rounding
from tests.jobs.test_resuming import signal_at

PIXELS = ("data.size=30", "data.held_out=10", "data.resize=4", "autoencoder.latents=0", "network.hidden=3", *BRIEF)
QUICK = (*PIXELS, "train.updates=8", "train.chains=7", "train.batch_size=10", "dynamics.friction=0.5")
FROZEN = ("train.updates=1", "train.learning_rate=1e-30", "train.precision_learning_rate=1e-30")


def settings(*words):
    return nlm.configure(overrides=words)


def own_machine(decay=0.1):
    """A class that no other process could import."""

    class Mine(nlm.LangevinMachine):
        def local_rule(self, net, activity, phase):
            return super().local_rule(net, activity._replace(errors=activity.errors.tanh()), phase)

        def rule(self, net, data, model):
            self.log("in_rule", float(self.age + 1))
            gradient = super().rule(net, data, model)
            return gradient._replace(J=gradient.J + decay * net.J)

        def on_train_batch_end(self, *_):
            self.J.detach().mul_(0.99)
            self.log("in_hook", float(self.age))

    return Mine


class Age(nlm.Monitor):
    def measure(self, model, split):
        return {"in_monitor": torch.tensor(model.age)}


class Rare(lightning.Callback):
    def on_train_batch_end(self, trainer, pl_module, *_):
        if pl_module.age % 3 == 0:
            pl_module.log("in_callback", float(pl_module.age))


def fit_own(out, *words, decay=0.1):
    config = settings(*QUICK, "trainer.log_every_n_steps=4", f"out={out}", *words)
    return nlm.fit(config, machine=own_machine(decay), callbacks=[Age(every=5), Rare()])


def test_ones_own_run_logs_at_the_right_update_and_resumes_exactly(monkeypatch, caplog):
    """Each metric's value is the update's number. A resume needs the class, and tells of a change to it."""
    fit_own("whole")
    rows = read_metrics(Path("whole/metrics.csv"))
    expected = {"in_rule": [1, 4, 8], "in_hook": [1, 4, 8], "in_monitor": [5, 8], "in_callback": [3, 6]}
    curves = {line.get_label(): line.get_xydata().tolist() for ax in learning_curves(rows).axes for line in ax.lines}
    for name, updates in expected.items():
        assert curves[name] == [[update, update] for update in updates]

    signal_at(nlm.LangevinMachine, "constrain", 6, signal.SIGTERM, monkeypatch.setattr)
    with pytest.raises(nlm.Stopped):
        fit_own("parts")
    with pytest.raises(nlm.UserError, match="machine=Mine"):
        nlm.fit(settings(*QUICK, "out=parts"))
    fit_own("parts")
    assert_same_run("whole", "parts")
    assert "changed" not in caplog.text
    assert not fit_own("parts", decay=0.2)
    assert "The code or the arguments of Mine have changed" in caplog.text


def test_ones_own_metrics_reach_the_dashboard(monkeypatch):
    """The dashboard's logger runs without its thread, and what it would send is collected."""
    sent = []
    monkeypatch.setattr(DashboardLogger, "__enter__", lambda self: self)
    monkeypatch.setattr(DashboardLogger, "__exit__", lambda *_: None)
    monkeypatch.setattr("nlm_lightning.callbacks.monitor.Monitor.show", lambda *_: None)
    monkeypatch.setattr(DashboardLogger, "_later", lambda self, _: sent.append(self.journal.entries[-1]))
    fit_own("run", "wandb.mode=offline")
    own = {(name, entry.update, value) for entry in sent for name, value in entry.figures.items() if "in_" in name[:3]}
    assert len(own) == 10 and all(update == value for _, update, value in own)


def fit_own_as_a_job(words):
    fit_own(*words)


def test_a_penalty_counts_once_on_two_processes():
    words = ("train.optimizer=sgd", "train.learning_rate=0.01")
    fit_own("one", *words)
    succeed(team(2, "two", *words, target=fit_own_as_a_job))
    assert_same_up_to_rounding("one", "two")


def test_what_cannot_be_used_is_refused():
    """An object for a class, a class for an object, a wrong argument, and what no worker could be sent."""
    config = settings(*QUICK, "out=run")
    with pytest.raises(nlm.UserError, match="Pass the class"):
        nlm.fit(config, machine=nlm.LangevinMachine(config))
    with pytest.raises(nlm.UserError, match="strength"):
        nlm.fit(config, machine=partial(nlm.LangevinMachine, strength=1))
    with pytest.raises(nlm.UserError, match=r"Write Age\(\)"):
        nlm.fit(config, callbacks=[Age])
    locked = Age()
    locked.lock = threading.Lock()
    with pytest.raises(nlm.UserError, match="cannot be sent"):
        nlm.fit(settings(*QUICK, "out=run", "trainer.devices=2"), callbacks=[locked])


def test_no_curve_is_one_dot():
    energies = {1: {"energy/data": 2.0}, 2: {"energy/data": 1.0, "aai/error_train": 0.1, "mine": 7.0}}
    figure = learning_curves(energies)
    assert [len(line.get_xdata()) for ax in figure.axes for line in ax.lines] == [2]
    assert figure.axes[-1].texts[0].get_text() == "mine\n7 at update 2"
    assert not learning_curves({1: energies[1]}).axes[0].lines


def assert_same_weights(run, source):
    for name in ("J", "b", "precision"):
        torch.testing.assert_close(getattr(nlm.load(run).network, name), getattr(source.network, name))
    assert nlm.load(run).codec.is_same_as(source.codec)


@pytest.mark.filterwarnings("ignore::nlm_lightning.IgnoredSetting")
def test_a_run_starts_from_anothers_weights_and_outlives_it(tiny_run):
    """It has another seed and fewer classes, and keeps the autoencoder and the label neurons all the same."""
    shutil.copytree(tiny_run, "source")
    words = (*TINY, *FROZEN, "seed=1", "data.classes=[3,6]", "train.init_from=source", "out=run")
    nlm.fit(settings(*words))
    shutil.rmtree("source")
    nlm.fit(settings(*words, "train.updates=2"))
    assert_same_weights("run", nlm.load(tiny_run))
    assert [row["update"] for row in metrics("run")] == ["1", "2"]


@pytest.mark.parametrize(
    ("word", "complaint"),
    [
        ("network.hidden=7", "network.hidden=6"),
        ("autoencoder.latents=0", "autoencoder.latents=4"),
        ("data.resize=6", "shape"),
        ("data.classes=[1,2]", "none for 2"),
        ("network.labels=false", "label neurons"),
        ("train.init_from=nowhere", "does not exist"),
    ],
)
def test_weights_for_other_neurons_are_refused(tiny_run, word, complaint):
    with pytest.raises(nlm.UserError, match=complaint):
        nlm.fit(settings(*TINY, f"train.init_from={tiny_run}", "out=run", word))
    assert not Path("run/config.yaml").exists()


def test_the_new_wiring_thins_the_weights_but_a_new_seed_does_not(tiny_run, caplog):
    """A dense run is thinned to half, and a run of another seed then starts from that one."""
    sparse = (*TINY, *FROZEN, "network.density=0.5")
    nlm.fit(settings(*sparse, f"train.init_from={tiny_run}", "out=thinned"))
    thinned = nlm.load("thinned")
    torch.testing.assert_close(thinned.network.J, nlm.load(tiny_run).network.J * thinned.network.mask)
    assert "are set to 0" in caplog.text
    nlm.fit(settings(*sparse, "train.init_from=thinned", "seed=1", "out=again"))
    assert_same_weights("again", thinned)


@pytest.mark.filterwarnings("ignore::nlm_lightning.IgnoredSetting")
def test_an_old_ordered_run_goes_on_with_other_rows(monkeypatch):
    """Rows that lack a category are numbered as the model's, also on a resume. New categories are refused."""
    monkeypatch.setattr("nlm_lightning.jobs.stages.write_report", lambda *_: None)
    source = ROOT / "tests/fixtures/format-2/ordered"
    rows = pd.read_csv(source / "rows.csv")
    category = rows.select_dtypes(exclude="number").columns[0]
    rows[rows[category] != rows[category].dropna().min()].to_csv("rows.csv", index=False)
    words = (*FROZEN, "data.path=rows.csv", f"train.init_from={source}", "train.snapshots=null", "out=run")
    for updates in (1, 2):
        assert nlm.fit(nlm.configure(source / "config.yaml", overrides=[*words, f"train.updates={updates}"]))
    assert_same_weights("run", nlm.load(source))

    rows.assign(**{category: rows[category] + " anew"}).to_csv("rows.csv", index=False)
    with pytest.raises(nlm.UserError, match=f"new to its model, in .*{category}"):
        nlm.fit(nlm.configure(source / "config.yaml", overrides=[*words, "out=other"]))
