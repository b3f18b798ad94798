"""The real W&B client, against a server on the loopback address that lets it down."""

import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from nlm_lightning import LangevinMachine
from nlm_lightning.callbacks.loggers import wandb_logger, wandb_run
from nlm_lightning.training.metrics import LIKELIHOOD
from tests.callbacks.wandb_server import KEY, WandbServer
from tests.harness import TINY, Job, assert_same_run, succeed
from tests.jobs.test_resuming import signal_at

FIT = ("fit", *TINY, "out=run", "wandb.mode=online")


def impatient():
    """The same limits as in use, but shorter."""
    wandb_run.CONNECT_SECONDS = 1
    wandb_run.START_SECONDS = 3
    wandb_run.UPLOAD_SECONDS = 3
    wandb_logger.SECONDS_TO_CLOSE = 5


def updates(server, name="energy/data"):
    return [row["update"] for row in server.history() if name in row]


def from_the_start(mood):
    return WandbServer(mood)


def in_the_middle(mood):
    server = WandbServer(sours=lambda server, text: mood if server.lines else None)
    server.room = 5
    return server


def at_the_end(mood):
    return WandbServer(sours=lambda server, text: mood if "Artifact" in text else None)


@pytest.mark.parametrize(
    ("when", "mood", "word"),
    [
        (from_the_start, "down", "cannot be reached"),
        (from_the_start, "slow", "cannot be reached"),
        (from_the_start, 401, "401"),
        (from_the_start, 403, "wandb.entity"),
        (from_the_start, 429, "429"),
        (in_the_middle, "down", "not had everything"),
        (in_the_middle, 403, "not had everything"),
        (at_the_end, "down", "not had everything"),
        (at_the_end, "slow", "not had everything"),
    ],
)
def test_the_run_finishes_and_sync_sends_the_rest_once(tiny_run, when, mood, word):
    with when(mood) as server:
        (said,) = succeed([Job(*FIT, environment=server.environment, prepare=impatient)])
        assert word in said.err and "`nlm sync run`" in said.err and "Traceback" not in said.err
        assert Path("run/analysis/findings.safetensors").exists()
        assert_same_run(tiny_run, "run")
        assert len(updates(server)) < 20 or when is at_the_end

        server.recover()
        succeed([Job("sync", "run", environment=server.environment)])
        assert updates(server) == list(range(1, 21)) and updates(server, "samples/grid") == [20]
        assert "CreateArtifact" in server.operations and server.endings[-1] == {"exitcode": 0}
    assert not [path for path in Path().rglob("*") if path.is_file() and KEY.encode() in path.read_bytes()]


def wandb_sync(server):
    command = [sys.executable, "-m", "wandb", "sync", *map(str, Path("run/wandb").glob("offline-run-*"))]
    subprocess.run(command, env={**os.environ, **server.environment}, check=True, capture_output=True, timeout=120)


def die_at_update_9():
    signal_at(LangevinMachine, "constrain", 9, signal.SIGKILL)


@pytest.mark.parametrize("then", ["offline", "online"])
def test_a_killed_offline_job_and_its_resume_give_no_step_twice(then):
    words = (*FIT, "train.checkpoint_every=5")
    with WandbServer() as server:
        stop = partial(signal_at, LangevinMachine, "constrain", 3)
        assert Job(*words, "wandb.mode=offline", prepare=stop).finish().code == 143
        assert Job(*words, "wandb.mode=offline", prepare=die_at_update_9).finish().code == -signal.SIGKILL
        succeed([Job(*words, f"wandb.mode={then}", environment=server.environment)])
        if then == "offline":
            assert "Sent 0" not in succeed([Job("sync", "run", environment=server.environment)])[0].err
        wandb_sync(server)
        assert "Sent 0 rows" in succeed([Job("sync", "run", environment=server.environment)])[0].err
        assert updates(server) == list(range(1, 21))


def test_wandbs_own_sync_serves_a_resumed_offline_run_too():
    words = (*FIT, "wandb.mode=offline")
    assert Job(*words, prepare=partial(signal_at, LangevinMachine, "constrain", 7)).finish().code == 143
    succeed([Job(*words)])
    with WandbServer() as server:
        wandb_sync(server)
        assert updates(server) == list(range(1, 21))
        steps = [row["_step"] for row in server.history()]
        assert steps == sorted(set(steps))


def test_sync_says_when_it_cannot():
    succeed([Job(*FIT, "wandb.mode=offline")])
    with WandbServer(403) as server:
        outcome = Job("sync", "run", environment=server.environment).finish()
    assert outcome.code == 2 and "403" in outcome.err


def test_the_dashboard_shows_only_figures_that_a_run_logs():
    """Every panel of the saved view names a metric or a picture that the server got from a run."""
    with WandbServer() as server:
        for words in (FIT, ("dashboard",)):
            (said,) = succeed([Job(*words, environment=server.environment)])
    assert f"{server.url}/team/nlm-lightning?nw=" in said.err
    sections = server.views[0]["section"]["panelBankConfig"]["sections"]
    assert [section["name"] for section in sections] == ["Samples", "AAI", "Spectrum", "Mixing", "Speed"]
    configs = [panel["config"] for section in sections for panel in section["panels"]]
    shown = {name for config in configs for name in config.get("metrics") or config["mediaKeys"]}
    shown.remove(LIKELIHOOD)  # Only an ordered network has one.
    assert len(shown) > 15 and shown <= {name for row in server.history() for name in row}
    (histogram,) = [row["spectrum/real_parts"] for row in server.history() if "spectrum/real_parts" in row]
    assert sum(histogram["values"]) == 4 + 3 + 6
