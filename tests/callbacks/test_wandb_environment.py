"""W&B's variables, the step of each series, and a sweep's early stop, with the real client."""

from functools import partial
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from nlm_lightning import Config, LangevinMachine, load
from nlm_lightning.callbacks.loggers import wandb_run
from nlm_lightning.callbacks.loggers.wandb_environment import with_wandb_variables
from nlm_lightning.callbacks.loggers.wandb_journal import Journal
from nlm_lightning.callbacks.loggers.wandb_sender import Sender
from tests.callbacks.test_wandb import records, sittings
from tests.callbacks.wandb_server import WandbServer
from tests.harness import TINY, Job, succeed
from tests.jobs.test_resuming import signal_at

FIT = ("fit", *TINY, "out=run")
TRIAL = {"WANDB_SWEEP_ID": "sweep", "WANDB_RUN_ID": "trial", "WANDB_MODE": "online"}


def stop_early():
    signal_at(LangevinMachine, "constrain", 3)


def test_the_variables_describe_the_run_and_sync_remembers_them(tmp_path):
    """The mode switches logging on, a chosen setting wins, and an empty variable counts as unset."""
    variables = {
        "WANDB_MODE": "offline",
        "WANDB_PROJECT": "digits",
        "WANDB_ENTITY": "lab",
        "WANDB_NAME": "overruled",
        "WANDB_TAGS": "one, two",
        "WANDB_NOTES": "a note: 1",
        "WANDB_RUN_GROUP": "007",
        "WANDB_JOB_TYPE": "train",
        "WANDB_RUN_ID": "mine",
        "WANDB_DIR": str(tmp_path / "scratch"),
        "WANDB_RESUME": "",
    }
    assert Job(*FIT, "wandb.name=chosen", environment=variables, prepare=stop_early).finish().code == 143
    run = records(sittings("scratch")[0], "run")[0]
    assert (run.project, run.entity, run.display_name, run.run_id) == ("digits", "lab", "chosen", "mine")
    assert (list(run.tags), run.notes, run.run_group, run.job_type) == (["one", "two"], "a note: 1", "007", "train")
    assert not Path("run/wandb").exists()

    with WandbServer() as server:
        unusable = {"WANDB_RUN_ID": "other", "WANDB_RESUME": "never", "WANDB_FORK_FROM": "other?_step=1"}
        unusable["WANDB_DIR"] = "run/config.yaml"
        (said,) = succeed([Job("sync", "run", environment=server.environment | unusable)])
    assert [said.err.count(variable) for variable in unusable] == [1, 1, 1, 1]
    assert {"mine", "digits", "lab", "a note: 1", "007", "train"} <= set(map(str, server.first_description.values()))


def test_a_bare_config_takes_the_variables_but_is_not_switched_on(monkeypatch):
    monkeypatch.setenv("WANDB_PROJECT", "digits")
    monkeypatch.setenv("WANDB_MODE", "online")
    settings = with_wandb_variables(Config()).wandb
    assert (settings.project, settings.mode) == ("digits", "disabled")


@pytest.mark.parametrize(
    ("variable", "value", "word"),
    [("WANDB_PROJECT", "digits", "in spite of WANDB_PROJECT"), ("WANDB_MODE", "shared", "shared has no effect")],
)
def test_a_variable_without_effect_gets_a_word(nlm, monkeypatch, variable, value, word):
    monkeypatch.setenv(variable, value)
    signal_at(LangevinMachine, "constrain", 1, patch=monkeypatch.setattr)
    assert word in nlm(*FIT, expect=143).err
    assert not list(Path("run").glob("wandb*"))


def log_anything(names):
    wandb_run.prepare_client(Path())
    import wandb

    with wandb.init(mode="offline", dir="run") as run:
        journal = Journal(Path("run"))
        Sender(run, journal).send(journal.add(dict.fromkeys(names, 1.0), 0))
        run.log({"likelihood/of_the_caller": 1})


def test_any_series_is_plotted_against_the_update_and_the_callers_are_left_alone():
    names = ("likelihood/held_out", "mine/deep/down", "bare")
    succeed([Job(*names, target=log_anything)])
    definitions = records(sittings()[0], "metric")
    assert {one.name or one.glob_name for one in definitions if one.step_metric == "update"} == set(names)


def stop_under(agent):
    """SIGTERM, in a process whose parent has the command line `agent`."""
    psutil.Process.parents = lambda self: [SimpleNamespace(cmdline=agent.split)]
    stop_early()


@pytest.mark.parametrize(
    ("parent", "server_wants_stop", "code"),
    [
        ("python bin/wandb agent sweep", False, 0),
        ("init", False, 143),
        ("python -m wandb agent --forward-signals sweep", True, 0),
        ("python -m wandb agent --forward-signals sweep", False, 143),
    ],
)
def test_a_trial_that_is_stopped_early_is_not_queued_again_or_failed(parent, server_wants_stop, code):
    with WandbServer() as server:
        server.wants_stop = server_wants_stop
        outcome = Job(*FIT, environment=server.environment | TRIAL, prepare=partial(stop_under, parent)).finish()
    assert outcome.code == code, outcome.err
    assert ({"preempting": True} in server.endings) == bool(code)
    assert server.endings[-1] == {"exitcode": 1 if code else 0}
    assert load("run").age == 3
