"""`docker/slurm.sh` on a real SLURM of one node, on the loopback address. `make test-slurm` runs these, as root."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.harness import ROOT, TINY, assert_same_run, free_port, wait_for
from tests.jobs.test_distributed import assert_same_up_to_rounding

pytestmark = pytest.mark.skipif("NLM_TEST_SLURM" not in os.environ, reason="run `make test-slurm`")
PACKAGES = "slurmctld slurmd slurm-client munge"
SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=main Nodes=localhost Default=YES State=UP PriorityTier=1
PartitionName=urgent Nodes=localhost State=UP PriorityTier=2
"""
# The shipped script asks for two nodes of GPUs. The command line overrides it.
SMALL = ("--nodes=1", "--gpus-per-node=0", "--cpus-per-task=1")
SCRIPT = ROOT / "docker/slurm.sh"


def slurm(*words):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def cluster():
    assert shutil.which("slurmctld") and os.geteuid() == 0, f"run as root, after: apt-get install {PACKAGES}"
    with tempfile.TemporaryDirectory() as home, pytest.MonkeyPatch.context() as patch:
        ports = {"controller_port": free_port(), "node_port": free_port()}
        Path(home, "slurm.conf").write_text(
            SETTINGS.format(home=home, host=socket.gethostname().split(".")[0], **ports)
        )
        Path(home, "munge.key").write_bytes(os.urandom(64))
        patch.setenv("SLURM_CONF", f"{home}/slurm.conf")
        patch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        files = [
            f"--{name}={home}/munge.{name.split('-')[0]}" for name in ("socket", "key-file", "pid-file", "seed-file")
        ]
        daemons = []
        try:
            for command in (
                ["munged", "--foreground", "--force", *files],
                ["slurmctld", "-D"],
                ["slurmd", "-D", "-N", "localhost"],
            ):
                daemons.append(subprocess.Popen(command))
                wait_for(Path(home, "munge.socket").exists, 10)
            wait_for(lambda: "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout, 60)
            yield
            slurm("scancel", "--me")
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(30)


def submit(*words):
    return slurm("sbatch", "--parsable", *SMALL, *words)


def field(job, name):
    return next(word for word in slurm("scontrol", "show", "job", job).split() if word.startswith(f"{name}=")).split(
        "="
    )[1]


def finish(job):
    """The job's exit code and its log."""

    def has_ended():
        if (
            field(job, "JobState") == "PENDING" and field(job, "Reason") == "BeginTime"
        ):  # Skip the pause after a requeue.
            subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"], capture_output=True)
        return field(job, "JobState") in ("COMPLETED", "FAILED", "CANCELLED")

    wait_for(has_ended, 400, pause=0.5)
    return int(field(job, "ExitCode").split(":")[0]), Path(f"slurm-{job}.out").read_text()


@pytest.mark.parametrize(
    "launch", [["--ntasks-per-node=2", SCRIPT], ["--ntasks-per-node=1", SCRIPT, "trainer.devices=2"]]
)
def test_two_tasks_or_one_task_with_two_devices(tiny_run, launch):
    code, said = finish(submit(*launch, *TINY, "out=run"))
    assert code == 0 and "2 processes on 1 node" in said.splitlines()[0], said
    assert_same_up_to_rounding(tiny_run, "run")


def test_a_preemption_and_a_time_limit_both_requeue_and_end_bit_for_bit():
    """Under a real SLURM, the job that was requeued ends as an unbroken run does."""
    words = ("--ntasks-per-node=2", SCRIPT, *TINY, "train.updates=4000", "train.checkpoint_every=100")
    assert finish(submit(*words, "out=whole"))[0] == 0
    job = submit(*words, "out=parts")
    wait_for(Path("parts/model.safetensors").exists)
    assert finish(submit("--partition=urgent", "--ntasks=4", "--wrap=true"))[0] == 0

    def is_training_again():
        subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"], capture_output=True)
        return "Resuming" in Path(f"slurm-{job}.out").read_text()

    wait_for(is_training_again, 300, pause=0.2)
    slurm("scancel", "--signal=TERM", job)  # What --signal=TERM@60 does before the time limit.
    code, said = finish(job)
    assert (code, said.count("Stopped and saved"), said.count("Resuming"), field(job, "Restarts")) == (0, 2, 2, "2"), (
        said
    )
    assert_same_run("whole", "parts")


def test_a_cancelled_job_saves_and_stays_cancelled():
    job = submit("--ntasks-per-node=2", SCRIPT, *TINY, "train.updates=1e6", "train.checkpoint_every=100", "out=run")
    wait_for(Path("run/model.safetensors").exists)
    slurm("scancel", job)
    assert "Stopped and saved" in finish(job)[1]
    assert (field(job, "JobState"), field(job, "Restarts")) == ("CANCELLED", "0")


@pytest.mark.parametrize(
    ("launch", "complaint"),
    [
        (["--ntasks-per-node=2", SCRIPT, *TINY, "trainer.devices=4"], "asks for 4 on each node, but SLURM started 2"),
        (["--ntasks-per-node=2", SCRIPT, *TINY, "trainer.devices=1"], "asks for 1 on each node"),
        (["--ntasks-per-node=2", SCRIPT, *TINY, "trainer.num_nodes=2"], "trainer.num_nodes is 2"),
        (["--ntasks-per-node=2", SCRIPT], "No GPU is visible"),
        (["--ntasks=2", "--wrap=python -m nlm_lightning fit"], "srun"),
    ],
)
def test_a_mismatched_launch_is_refused(launch, complaint):
    code, said = finish(submit(*launch))
    assert code == 2 and complaint in said and "Traceback" not in said, said


def test_a_task_that_srun_ends_does_not_hide_the_failure_as_a_stop():
    """One task fails while the other still waits for its settings. A code of 143 would requeue the job for ever."""
    os.mkfifo("fifo")
    Path("sitecustomize.py").write_text(
        "import os, nlm_lightning.config.loading as loading\n"
        "if os.environ['SLURM_PROCID'] == '1': loading.configure = lambda *_, **__: open('fifo')\n"
    )
    job = submit("--ntasks-per-node=2", f"--export=ALL,PYTHONPATH={Path.cwd()}", SCRIPT, "trainer.num_nodes=2")
    wait_for(lambda: field(job, "JobState") == "FAILED" or field(job, "Restarts") != "0", pause=0.5)
    assert (field(job, "Restarts"), field(job, "ExitCode")) == ("0", "2:0")
