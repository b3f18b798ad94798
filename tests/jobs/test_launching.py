"""A launch that does not match its settings, and a process that fails."""

import multiprocessing
import os
import runpy
import signal
import socket
import stat
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import filelock
import psutil
import pytest
import torch

from nlm_lightning import LangevinMachine, Model, UserError
from nlm_lightning.codecs.autoencoder_training import AutoencoderTraining
from nlm_lightning.config.loading import configure
from nlm_lightning.core.team import Team
from nlm_lightning.jobs.folder.run_folder import training_data
from nlm_lightning.jobs.launching import gpus, watchdog, workers
from nlm_lightning.jobs.launching.launchers import Launch, find_launch
from nlm_lightning.jobs.launching.placement import place
from nlm_lightning.jobs.needs import useful_gpus
from tests.harness import TINY, ForkedProcess, Job, free_port, succeed, team, wait_for
from tests.jobs.test_distributed import assert_same_up_to_rounding, on_rank
from tests.jobs.test_resuming import signal_at

SRUN = {"SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "nlm", "SLURM_PROCID": "0", "SLURM_STEP_ID": "0", "SLURM_NNODES": "1"}
SBATCH = {"SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "nlm", "SLURM_PROCID": "0", "ENVIRONMENT": "BATCH"}
TORCHRUN = {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "1"}


@pytest.fixture
def environment(monkeypatch):
    def set_all(variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return set_all


def test_the_first_line_says_where_it_runs(nlm, monkeypatch):
    monkeypatch.setenv("NLM_BACKEND", "plain")
    said = nlm("fit", *TINY, "train.updates=1").err
    assert said.startswith("Running on the CPU (1 thread): 1 process. Back end: plain torch.\n")


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (SRUN | {"SLURM_NTASKS": "1"}, (1, 1, 0, 0, "127.0.0.1")),
        (SBATCH | {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "interactive"}, (1, 1, 0, 0, "127.0.0.1")),
        (SRUN | {"SLURM_NTASKS": "8", "SLURM_STEP_NUM_TASKS": "1"}, (1, 1, 0, 0, "127.0.0.1")),
        (
            SRUN
            | {"SLURM_NTASKS": "8", "SLURM_NNODES": "2", "SLURM_NODEID": "1", "SLURM_LOCALID": "3"}
            | {"SLURM_NODELIST": "gpu[07-08]", "SLURM_STEP_TASKS_PER_NODE": "4(x2)"},
            (2, 4, 1, 3, "gpu07"),
        ),
        ({"WORLD_SIZE": "3", "RANK": "2", "MASTER_ADDR": "first", "MASTER_PORT": "1"}, (3, 1, 2, 0, "first")),
    ],
)
def test_the_launch_is_read_from_the_environment(environment, variables, expected):
    environment(variables)
    launch = find_launch({})
    assert (launch.nodes, launch.per_node, launch.node_rank, launch.local_rank, launch.address) == expected


@pytest.mark.parametrize(
    ("variables", "words", "complaint"),
    [
        (SBATCH | {"SLURM_NTASKS": "2"}, "", "srun"),
        (SBATCH | {"SLURM_NNODES": "2"}, "", "srun"),
        (SRUN | {"SLURM_NTASKS": "3", "SLURM_NNODES": "2"}, "", "same number"),
        (SRUN | {"SLURM_NTASKS": "4", "SLURM_NNODES": "2", "SLURM_STEP_TASKS_PER_NODE": "3,1"}, "", "3,1"),
        (SRUN | {"SLURM_NTASKS": "2"}, "trainer.num_nodes=2", "trainer.num_nodes is 2"),
        ({}, "trainer.num_nodes=2", "trainer.num_nodes is 2"),
        ({"NODE_RANK": "1"}, "trainer.num_nodes=2", "MASTER_ADDR"),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, "", "mpi4py"),
        ({"CUDA_VISIBLE_DEVICES": ""}, "trainer.accelerator=cuda", "No GPU is visible"),
        ({}, "trainer.accelerator=mps", "float64"),
        ({}, "trainer.devices=0", "trainer.devices must"),
        ({}, "trainer.devices=0,1", "names GPUs"),
    ],
)
def test_a_mismatch_is_refused_before_anything_is_written(nlm, environment, variables, words, complaint):
    environment(variables)
    said = nlm("fit", *TINY, *words.split(), expect=2).err
    assert complaint in said and len(said.splitlines()) == 1 and not list(Path().iterdir())


def test_every_process_refuses_another_number_of_devices():
    for job in team(2, "fit", *TINY, "trainer.devices=4"):
        outcome = job.finish()
        assert outcome.code == 2 and "asks for 4 on each node, but torchrun started 2" in outcome.err


def test_the_first_process_does_not_wait_for_ever_for_the_others(nlm, environment):
    environment(TORCHRUN | {"LOCAL_RANK": "0", "MASTER_PORT": str(free_port()), "NLM_JOIN_SECONDS": "1"})
    assert "Only 1 of 2" in nlm("fit", *TINY, expect=2).err


def test_the_others_do_not_wait_for_ever_for_the_first_process(nlm, environment):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        port = not_listening.getsockname()[1]
        environment(TORCHRUN | {"LOCAL_RANK": "1", "MASTER_PORT": str(port), "NLM_JOIN_SECONDS": "1"})
        assert "did not answer" in nlm("fit", *TINY, expect=2).err


def test_a_port_in_use_is_named(nlm, environment):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        environment(TORCHRUN | {"MASTER_PORT": str(taken.getsockname()[1])})
        assert "MASTER_PORT" in nlm("fit", *TINY, expect=2).err


def fork_a_worker():
    """Have one ready for the job to start, which saves the seconds that a new process takes to import torch."""
    theirs, ours = os.pipe()
    multiprocessing.current_process().daemon = False  # A daemon may have no children.
    process = multiprocessing.get_context("fork").Process(target=work_from, args=(theirs, ours))
    process.start()
    os.close(theirs)
    ready = ForkedProcess(process, os.fdopen(ours, "wb"))
    workers.subprocess = SimpleNamespace(**vars(subprocess) | {"Popen": lambda *_, **__: ready})


def work_from(pipe, other_end):
    os.close(other_end)
    os.dup2(pipe, 0)
    sys.stdin = os.fdopen(0)
    runpy.run_path(workers.__file__, run_name="__main__")


def nodes(*words_by_node, **options):
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port())}
    return [
        Job(
            "fit",
            *TINY,
            "out=run",
            "trainer.num_nodes=2",
            *words,
            environment=shared | {"NODE_RANK": str(rank)},
            **options,
        )
        for rank, words in enumerate(words_by_node)
    ]


def test_one_process_on_each_node_starts_the_others(tiny_run):
    first, _ = succeed(nodes(["trainer.devices=2"], ["trainer.devices=2"], prepare=fork_a_worker))
    assert "4 processes on 2 nodes" in first.err
    assert_same_up_to_rounding(tiny_run, "run")


@pytest.mark.parametrize(
    ("word", "complaint"), [("seed=1", "disagree on seed"), ("data.path=absent", "no file or folder")]
)
def test_nodes_that_differ_all_say_how(word, complaint):
    for job in nodes([], [word]):
        outcome = job.finish()
        assert outcome.code == 2 and complaint in outcome.err and "Traceback" not in outcome.err


def fail_in(owner, name, error):
    def failing(*_, **__):
        raise error

    setattr(owner, name, failing)


def hang_as_nccl_would():
    """A collective that never notices that its peer has gone."""
    original = Team.add

    def add(self, *parts):
        try:
            return original(self, *parts)
        except RuntimeError:
            time.sleep(1000)

    Team.add = add


def prepare_failure(rank, *failure):
    hang_as_nccl_would()
    watchdog.FIRST_PROCESS_SECONDS_TO_TIDY_UP = 2
    on_rank(rank, partial(fail_in, *failure))


@pytest.mark.parametrize(
    ("rank", "owner", "name", "error", "code"),
    [
        (0, AutoencoderTraining, "advance", MemoryError("no room at all"), 1),
        (0, Model, "draw", ZeroDivisionError("no room at all"), 1),
        (0, LangevinMachine, "constrain", PermissionError(13, "no room at all", "file"), 2),
        (1, LangevinMachine, "constrain", RuntimeError("no room at all"), 1),
        (0, filelock.SoftFileLease, "acquire", UserError("no room at all"), 2),
        (0, Path, "glob", OSError(28, "no room at all", "run"), 2),
    ],
)
def test_when_one_process_fails_all_exit_with_its_message_and_code(rank, owner, name, error, code):
    jobs = team(3, "fit", *TINY, "out=run", prepare=partial(prepare_failure, rank, owner, name, error))
    for index, outcome in enumerate(job.finish() for job in jobs):
        assert outcome.code == code and "no room at all" in outcome.err, outcome.err
        assert index == rank or (f"Process {rank} failed" in outcome.err and "Traceback" not in outcome.err)


def freeze_rank_1():
    watchdog.SECONDS_BETWEEN_LOOKS = 0.02  # So that its pulse has been heard before it freezes.
    watchdog.SECONDS_OF_SILENCE = 2
    watchdog.FIRST_PROCESS_SECONDS_TO_TIDY_UP = 1
    on_rank(1, partial(signal_at, LangevinMachine, "constrain", 50, signal.SIGSTOP))


def test_a_frozen_process_is_given_up():
    first, frozen = team(2, "fit", *TINY, "out=run", "train.updates=1000", prepare=freeze_rank_1)
    outcome = first.finish()
    frozen.process.kill()
    assert outcome.code == 1 and "Process 1 failed: It has been silent" in outcome.err


def test_a_killed_worker_is_reported_by_its_parent():
    job = Job(
        "fit",
        *TINY,
        "out=run",
        "trainer.devices=2",
        "train.updates=1e6",
        "train.checkpoint_every=20",
        prepare=fork_a_worker,
    )
    wait_for(lambda: Path("run/model.safetensors").exists() or not job.process.is_alive())
    psutil.Process(job.process.pid).children()[0].kill()
    outcome = job.finish()
    assert outcome.code == 137 and "Process 1 failed: It was killed by signal 9" in outcome.err


@pytest.fixture
def unusable_gpu(tmp_path, monkeypatch):
    """A machine whose nvidia-smi lists a GPU that torch cannot see."""
    (program := tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho Tesla T4\n")
    program.chmod(stat.S_IRWXU)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(gpus, "MOUNTED_DRIVER", tmp_path)


@pytest.mark.parametrize(
    ("driver", "is_mounted", "remedy"),
    [(None, True, "LD_LIBRARY_PATH"), (None, False, "--gpus all"), ((12, 4), False, "580")],
)
def test_a_gpu_that_cannot_be_used_is_named_with_the_remedy(nlm, unusable_gpu, monkeypatch, driver, is_mounted, remedy):
    monkeypatch.setattr(gpus, "driver_version", lambda: driver)
    if is_mounted:
        Path("libcuda.so.1").touch()
    words = ("fit", *TINY, "train.updates=1", "trainer.accelerator=auto")
    outcomes = [
        nlm(*words, "trainer.accelerator=cuda", expect=2),
        nlm(*words, "trainer.devices=4", expect=2),
        nlm(*words),
    ]
    for said in (*(outcome.err for outcome in outcomes), nlm("doctor", expect=1).out):
        assert "Tesla T4 is present but cannot be used" in said and remedy in said


@pytest.fixture
def four_gpus(monkeypatch):
    answers = {"is_available": True, "device_count": 4, "get_arch_list": ["sm_75", "sm_90", "compute_120"]}
    for name, answer in {**answers, "get_device_capability": (8, 0), "get_device_name": "V100"}.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


def test_gpus_are_neither_dropped_nor_invented_in_silence(four_gpus, monkeypatch):
    """A job takes the GPUs that it asks for or can use, remarks on idle ones, and refuses missing or old ones."""
    assert place({}, Launch()).indices == place({}, Launch(), useful_gpus=9).indices == (0, 1, 2, 3)
    assert "Taking 2 of 4 GPUs" in place({}, Launch(), useful_gpus=2).remarks[0]
    for settings, launch in (({"devices": -1}, Launch()), ({"devices": 4}, Launch()), ({}, Launch("SLURM", 2))):
        assert len(place(settings, launch, useful_gpus=1).indices) == 4
    assert place({"devices": [1, 3]}, Launch("SLURM", 1, 2, 0, 1)).device == torch.device("cuda", 3)
    assert "2 of its 4 GPUs are idle" in place({}, Launch("SLURM", 1, 2)).remarks[0]
    with pytest.raises(ValueError, match="needs 8 GPUs on each node, but sees 4"):
        place({}, Launch("SLURM", 1, 8))
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (7, 0))
    with pytest.raises(ValueError, match="V100 is sm_70, but this torch needs sm_75"):
        place({"accelerator": "cuda"}, Launch())


def test_the_doctor_checks_an_all_reduce_and_notices_a_wrong_kernel(nlm, monkeypatch):
    first, second = succeed(team(2, "doctor", "trainer.accelerator=cpu"))
    assert "right over 2 processes" in first.err and "all is well" in first.err and not second.err
    monkeypatch.setattr("nlm_lightning.core.backends.fused", lambda device: lambda leg: None)
    assert "disagrees with the plain path" in nlm("doctor", expect=1).out


def test_a_second_ctrl_c_exits_with_130(nlm, monkeypatch):
    monkeypatch.setattr("nlm_lightning.stop_request.SECONDS_OF_ECHO", -1)
    for _ in range(2):
        signal_at(LangevinMachine, "constrain", 3, signal.SIGINT, monkeypatch.setattr)
    assert "Interrupted" in nlm("fit", *TINY, expect=130).err


@pytest.mark.parametrize(("preset", "gpus"), [("best", 1), ("paper-one-chain", 1), ("paper", 2), ("paper-rdm", 15)])
def test_only_large_updates_can_use_many_gpus(preset, gpus):
    config = configure(preset)
    assert useful_gpus(config, training_data(config).train) == gpus
