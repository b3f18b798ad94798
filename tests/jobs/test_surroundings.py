"""What a job takes from its surroundings: cores, the caller's precision, and a profiler."""

import os
from pathlib import Path

import pytest
import torch

from nlm_lightning import LangevinMachine, configure, fit
from nlm_lightning.jobs.global_state import PRECISIONS, borrowed_process
from nlm_lightning.jobs.launching import placement
from nlm_lightning.jobs.launching.launchers import Launch
from tests.harness import TINY, Job, assert_same_run, succeed
from tests.jobs.test_resuming import signal_at


@pytest.mark.parametrize(
    ("launcher", "tasks", "own_cores", "node_cores", "threads"),
    [
        pytest.param("SLURM", 4, 8, 32, 8, id="bound to cores"),
        pytest.param("SLURM", 4, 16, 32, 8, id="bound to sockets"),
        pytest.param("SLURM", 4, 32, 32, 8, id="sharing the job's cores"),
        pytest.param("SLURM", 4, 128, 32, 8, id="not confined at all"),
        pytest.param("SLURM", 1, 8, 32, 2, id="one bound task that starts workers"),
        pytest.param("MPI", 4, 8, 32, 8, id="bound by mpirun"),
        pytest.param("torchrun", 4, 8, 32, 2, id="torchrun in a bound task"),
    ],
)
def test_four_processes_share_a_nodes_cores_once(monkeypatch, launcher, tasks, own_cores, node_cores, threads):
    """Each case gives the cores that this process may run on, and those that the job has on the node."""
    taken = []
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", str(2 * tasks))
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", str(node_cores))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(node_cores if pid else own_cores), raising=False)
    monkeypatch.setattr(placement, "cpu_limit", lambda: None)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 100)
    monkeypatch.setattr(torch, "set_num_threads", taken.append)
    placement.Placement(Launch(launcher, nodes=2, per_node=tasks), "cpu", (0, 1, 2, 3)).share_cores()
    assert taken == [threads]


def precisions():
    try:
        older = torch.get_float32_matmul_precision()
    except RuntimeError:
        older = "unreadable"
    return older, [owner.fp32_precision for owner in (*PRECISIONS, torch.backends.cudnn.conv)]


def borrow_after(statements):
    for statement in statements:
        exec(statement)
        before = precisions()
        with borrowed_process():
            assert torch.get_float32_matmul_precision() == "highest"
            assert torch.backends.mkldnn.conv.fp32_precision == "none"
            torch.set_float32_matmul_precision("high")
        assert precisions() == before, statement


def test_the_callers_precision_is_set_aside_and_put_back():
    statements = (
        "pass",
        "torch.backends.fp32_precision = 'tf32'",
        "torch.backends.fp32_precision = 'ieee'; assert torch.backends.cuda.matmul.fp32_precision == 'ieee'",
        "torch.backends.cudnn.fp32_precision = 'tf32'",
        "torch.backends.cuda.matmul.fp32_precision = 'tf32'",
        "torch.backends.mkldnn.conv.fp32_precision = 'bf16'",
        "torch.backends.cuda.matmul.allow_tf32 = True",
        "torch.set_float32_matmul_precision('medium')",
        "torch.backends.mkldnn.matmul.fp32_precision = 'ieee'",
    )
    succeed([Job(*statements, target=borrow_after)])


def fit_with_coarse_products(words):
    torch.backends.cuda.matmul.fp32_precision = "tf32"
    torch.backends.fp32_precision = "bf16"
    fit(configure(overrides=words))


def test_the_callers_precision_does_not_change_a_fit(tiny_run):
    succeed([Job(*TINY, "out=run", target=fit_with_coarse_products)])
    assert_same_run(tiny_run, "run")


@pytest.mark.parametrize(("profiler", "code"), [("simple", 0), ("advanced", 143), ("pytorch", 143)])
def test_a_profiler_reports_into_the_run_folder_even_after_a_stop(nlm, monkeypatch, profiler, code):
    if code:
        signal_at(LangevinMachine, "constrain", 7, patch=monkeypatch.setattr)
    assert "run/profile" in nlm("fit", *TINY, "out=run", f"trainer.profiler={profiler}", expect=code).err
    assert "Profiler Report" in Path("run/profile/fit-report.txt").read_text()
    assert not list(Path().glob("*.json"))


@pytest.mark.parametrize("profiler", ["true", "xla"])
def test_another_profiler_is_refused(nlm, profiler):
    assert "simple, advanced, pytorch" in nlm("fit", f"trainer.profiler={profiler}", expect=2).err
