"""The real W&B client, offline. What it recorded is read back from its own files."""

import json
import signal
import struct
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image
from wandb.proto.wandb_internal_pb2 import Record
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

import nlm_lightning as nlm
from tests.callbacks.wandb_server import KEY
from tests.harness import ROOT, TINY, Job, metrics, succeed
from tests.jobs.test_distributed import stop_at_update_7
from tests.jobs.test_resuming import signal_at

BLOCK = 32768
FILE_HEADER = 7
CHUNK_HEADER = 7
WHOLE = 1
LAST = 4


def records(folder, kind):
    """A .wandb file is a LevelDB log of protobuf records."""
    content = next(folder.glob("*.wandb")).read_bytes()
    position = FILE_HEADER
    pending = b""
    found = []
    while position + CHUNK_HEADER <= len(content):
        if (left := BLOCK - position % BLOCK) < CHUNK_HEADER:
            position += left
            continue
        _, length, part = struct.unpack_from("<IHB", content, position)
        position += CHUNK_HEADER + length
        pending += content[position - length : position]
        if part in (WHOLE, LAST):
            record = Record.FromString(pending)
            pending = b""
            if record.HasField(kind):
                found.append(getattr(record, kind))
    return found


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def sittings(run="run"):
    return sorted(Path(run, "wandb").glob("offline-run-*"))


def test_an_offline_run_records_everything_and_a_resume_continues_it(tmp_path):
    """Both sittings log to one run, with no home folder, and its history is that of metrics.csv."""
    words = ("fit", *TINY, f"out={tmp_path}/run", "wandb.mode=offline")
    homeless = {"HOME": "/proc/nowhere", "MPLCONFIGDIR": str(tmp_path)}
    assert Job(*words, prepare=stop_at_update_7, environment=homeless).finish().code == 143
    succeed([Job(*words, environment=homeless)])
    first, second = sittings()
    (run,) = {records(folder, "run")[0].run_id for folder in (first, second)}
    assert values(records(second, "run")[0].config.update)["network.hidden"] == 6

    history = [values(row.item) for folder in (first, second) for row in records(folder, "history")]
    energies = {row["update"]: row["energy/data"] for row in history if "energy/data" in row}
    assert energies == pytest.approx({int(row["update"]): float(row["energy/data"]) for row in metrics("run")})
    assert {name.split("/")[0] for row in history for name in row if "/" in name} == {
        *("energy", "aai", "spectrum", "mixing", "samples", "speed", "train")
    }
    assert all("update" in row for row in history)
    against_update = {metric.name for metric in records(second, "metric") if metric.step_metric == "update"}
    assert against_update >= {"aai/error_held_out", "energy/data", "samples/grid"}

    summary = {name: value for record in records(second, "summary") for name, value in values(record.update).items()}
    assert summary["aai/best_error"] == pytest.approx(float(metrics("run")[-1]["aai/error_held_out"]))
    (artifact,) = [artifact for artifact in records(second, "artifact") if artifact.type == "model"]
    assert artifact.name == f"model-{run}"
    assert {entry.path for entry in artifact.manifest.contents} == {"model.safetensors", "config.yaml"}
    (grid,) = [row["samples/grid.path"] for row in history if "samples/grid.path" in row]
    assert np.asarray(Image.open(second / "files" / grid)).max() > 100


@pytest.mark.parametrize(("variables", "reason"), [({}, "no API key"), ({"WANDB_API_KEY": KEY}, "cannot be reached")])
def test_online_falls_back_to_offline_in_one_line(tmp_path, variables, reason):
    environment = {**variables, "NETRC": str(tmp_path / "netrc")}
    (outcome,) = succeed([Job("fit", *TINY, f"out={tmp_path}/run", "wandb.mode=online", environment=environment)])
    (line,) = [line for line in outcome.err.splitlines() if "W&B" in line or "wandb:" in line]
    assert reason in line
    assert records(sittings()[0], "history")
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and KEY.encode() in path.read_bytes()]


def stop_with_ctrl_c():
    signal_at(nlm.LangevinMachine, "constrain", 7, signal.SIGINT)


@pytest.mark.parametrize(("stop", "code", "preemptions"), [(stop_at_update_7, 143, 1), (stop_with_ctrl_c, 130, 0)])
def test_only_sigterm_is_a_preemption(stop, code, preemptions):
    assert Job("fit", *TINY, "out=run", "wandb.mode=offline", prepare=stop).finish().code == code
    assert len(records(sittings()[0], "preempting")) == preemptions


def sweep_function(words):
    import wandb

    with wandb.init(mode="offline", dir="callers", config={"network.hidden": "swept"}) as run:
        nlm.fit(nlm.configure(overrides=[*words, "out=run"]))
        nlm.fit(nlm.configure(overrides=[*words, "out=private", "wandb.mode=disabled", "train.updates=30"]))
        assert wandb.run is run and (run.config["network.hidden"], run.config["train.chains"]) == ("swept", 7)
        run.log({"mine": 1})


@pytest.mark.parametrize("words", [(), ("wandb.mode=online",)])
def test_the_callers_own_run_is_logged_to_and_left_open(words):
    succeed([Job(*TINY, *words, target=sweep_function)])
    history = [values(row.item) for row in records(sittings("callers")[0], "history")]
    assert [row["update"] for row in history if "energy/data" in row] == list(range(1, 21))
    assert history[-1]["mine"] == 1 and not sittings()


def test_it_is_off_by_default(tiny_run):
    assert not list(tiny_run.glob("wandb*"))


def test_the_sweep_command_works_as_the_agent_builds_it(tmp_path):
    """The swept values reach the model, and the agent's id names both the folder and the W&B run."""
    sweep = yaml.safe_load((ROOT / "docker/sweep.yaml").read_text())
    chosen = {
        key: {"value": choice.get("values", [choice.get("max")])[0]} for key, choice in sweep["parameters"].items()
    }
    macros = create_sweep_command_args({"args": chosen}) | {
        "program": [sweep["program"]],
        "interpreter": ["python"],
        "env": [],
    }
    command = [word for part in sweep["command"] for word in (macros[part[2:-1]] if part.startswith("${") else [part])]
    assert command[:4] == ["python", "-m", "nlm_lightning", "fit"]
    environment = {"WANDB_RUN_ID": "0e12", "NETRC": str(tmp_path / "netrc")}
    succeed([Job("fit", *TINY, *command[4:], environment=environment)])
    assert nlm.load("runs/sweep/0e12").network.hidden == 96
    assert sweep["metric"]["name"] in metrics("runs/sweep/0e12")[-1]
    assert records(sittings("runs/sweep/0e12")[0], "run")[0].run_id == "0e12"
