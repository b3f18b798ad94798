"""Real gloo processes, on loopback."""

import multiprocessing
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch

from nlm_lightning.training.machine import LangevinMachine
from tests.harness import (
    BRIEF,
    ROOT,
    TINY,
    Job,
    assert_same_run,
    final_state,
    free_port,
    metrics,
    normal,
    succeed,
    team,
    wait_for,
)
from tests.jobs.test_resuming import PROTOCOLS, signal_at

COMMAND = (sys.executable, "-m", "nlm_lightning", "fit", *TINY)


def assert_same_up_to_rounding(one, other):
    ours = final_state(one)
    theirs = final_state(other)
    names = [name for name in ours if name.startswith(".model") or name.endswith((".x", ".velocity"))]
    assert ".model.J" in names
    torch.testing.assert_close({n: ours[n] for n in names}, {n: theirs[n] for n in names}, atol=5e-4, rtol=0)
    assert [row.keys() for row in metrics(one)] == [row.keys() for row in metrics(other)]


def on_rank(rank, action):
    if os.environ["RANK"] == str(rank):
        action()


def stop_at_update_7():
    signal_at(LangevinMachine, "constrain", 7)


@pytest.mark.parametrize("size", [2, 3])
def test_any_number_of_processes_trains_the_same_network(size, tiny_run, tmp_path):
    leader, *others = succeed(team(size, "fit", *TINY, f"out={tmp_path}/run"))
    assert_same_up_to_rounding(tiny_run, "run")
    assert "Finished" in leader.err
    assert not any("Finished" in other.err or "Read" in other.err for other in others)


def test_more_processes_than_chains_or_rows_with_empty_cells(tmp_path):
    rows = normal(2, 4).numpy()
    np.save("rows.npy", np.vstack([rows, [np.nan, 1, 2, np.nan]]))
    words = (
        "fit",
        "--config",
        "table-recurrent",
        f"data.path={tmp_path}/rows.npy",
        "train.updates=20",
        "train.chains=1",
        *BRIEF,
    )
    succeed([Job(*words, f"out={tmp_path}/one"), *team(4, *words, f"out={tmp_path}/four")])
    assert_same_up_to_rounding("one", "four")


def test_a_signal_to_one_process_stops_all_and_the_resume_is_exact(tmp_path):
    words = ("fit", *TINY, *PROTOCOLS["average"])
    succeed(team(2, *words, f"out={tmp_path}/whole"))
    stopped = team(2, *words, f"out={tmp_path}/parts", prepare=partial(on_rank, 1, stop_at_update_7))
    assert [job.finish().code for job in stopped] == [143, 143]
    succeed(team(2, *words, f"out={tmp_path}/parts"))
    assert_same_run("whole", "parts")


@pytest.mark.parametrize("protocol", ["pcd", "tempered", "average"])
def test_a_run_resumes_on_another_number_of_processes(nlm, tmp_path, protocol):
    words = ("fit", *TINY, *PROTOCOLS[protocol])
    nlm(*words, "out=whole")
    for size in (3, 2):
        assert {job.finish().code for job in team(size, *words, f"out={tmp_path}/parts", prepare=stop_at_update_7)} == {
            143
        }
    assert "from update 14" in nlm(*words, "out=parts").err
    assert_same_up_to_rounding("whole", "parts")


@pytest.mark.parametrize("rank", [0, 1])
def test_when_one_process_dies_the_others_exit(rank, tmp_path):
    die = partial(signal_at, LangevinMachine, "constrain", 5, signal.SIGKILL)
    assert all(
        job.finish().code for job in team(2, "fit", *TINY, f"out={tmp_path}/run", prepare=partial(on_rank, rank, die))
    )


def record_collectives():
    reduce = torch.distributed.all_reduce

    def recorded(tensor):
        print("all_reduce", tensor.numel(), flush=True)
        reduce(tensor)

    torch.distributed.all_reduce = recorded


def test_the_gradient_is_reduced_once_in_each_update(tmp_path):
    leader, _ = succeed(team(2, "fit", *TINY, f"out={tmp_path}/run", prepare=record_collectives))
    size = 4 + 3 + 6
    assert leader.err.count(f"all_reduce {size**2 + 2 * size + 2}\n") == 20


def torchrun(words):
    """It forks its worker, which so has done its imports."""
    from torch.distributed import run

    multiprocessing.current_process().daemon = False  # A daemon may have no children.
    run.main(["--start-method=fork", "--run-path", *words])


def test_two_torchrun_nodes(tiny_run):
    layout = ("--nnodes=2", "--nproc-per-node=1", "--master-addr=127.0.0.1", f"--master-port={free_port()}")
    command = (str(ROOT / "nlm_lightning/__main__.py"), "fit", *TINY, "out=run")
    succeed([Job(*layout, f"--node-rank={rank}", *command, target=torchrun) for rank in range(2)])
    assert_same_up_to_rounding(tiny_run, "run")


def test_slurms_variables_give_the_layout(tiny_run, tmp_path):
    shared = {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2", "SLURM_NNODES": "1", "SLURM_NODEID": "0"}
    shared |= {"SLURM_JOB_NAME": "nlm", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port())}
    ranks = [{**shared, "SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in "01"]
    succeed([Job("fit", *TINY, f"out={tmp_path}/run", environment=variables) for variables in ranks])
    assert_same_up_to_rounding(tiny_run, "run")


def test_trainer_devices_starts_its_own_processes_and_stops_them_on_sigterm():
    words = ("trainer.devices=2", "train.updates=1000000", "train.checkpoint_every=50", "out=run")
    with subprocess.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True) as job:
        try:
            wait_for(lambda: Path("run/model.safetensors").exists() or job.poll() is not None, 240)
            children = psutil.Process(job.pid).children()
        finally:
            job.terminate()
        said = job.communicate(timeout=120)[1]
    assert (job.returncode, len(children), said.count("Stopped and saved")) == (143, 1, 1)
    assert "Traceback" not in said
    assert int(metrics("run")[-1]["update"]) <= int(max(Path("run/checkpoints").glob("update-*")).stem[7:])
