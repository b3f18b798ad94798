"""What the tests share: small problems, and jobs in processes of their own."""

import contextlib
import csv
import importlib
import multiprocessing
import multiprocessing.forkserver
import os
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image

from nlm_lightning.config.names import STUDIES
from nlm_lightning.core.activations import Activation
from nlm_lightning.core.network import Network
from nlm_lightning.data.mnist import BUNDLE

ROOT = Path(__file__).parents[1]
BRIEF = ("monitor.samples=8", "sample.steps=20", "trainer.accelerator=cpu")
TINY = (
    *("data.size=60", "data.held_out=30", "data.resize=8"),
    *("autoencoder.latents=4", "autoencoder.width=16", "autoencoder.updates=20", "network.hidden=6"),
    *("train.updates=20", "train.chains=7", "train.batch_size=10", *BRIEF),
    "dynamics.friction=0.5",  # With less, chaos makes far more of rounding than the comparisons allow.
)
STUDIES_OF_PICTURES = [name for name in STUDIES if name != "couplings"]  # That one is for recordings.
DRAWERS_OF_THE_REPORT = (
    "jobs.report",
    "evaluation.row_assessment",
    "evaluation.recordings.assessment",
)

# Forked from a process that has done the imports, a job starts in a fraction of a second.
_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload(["tests.preloaded", "tests.harness"])


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def random_network(size, dtype=torch.float64, seed=0, gain=1.0, precision=True, masked=False, **options):
    generator = torch.Generator().manual_seed(seed)
    J, b, w = (torch.randn(shape, generator=generator, dtype=dtype) for shape in ((size, size), (size,), (size,)))
    mask = torch.rand(size, size, generator=generator) < 0.6 if masked else None
    weights = gain * J / size**0.5, b / 2, (w / 3).exp() if precision else None
    return Network(*weights, mask=mask, **options)


def softsign():
    """An activation of the user's own."""
    return Activation("softsign", lambda x: x / (1 + x.abs()), lambda x: (1 + x.abs()) ** -2)


def normal(*shape, dtype=torch.float64, seed=1):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(seed))


def digits(count):
    with np.load(BUNDLE) as bundle:
        return bundle["images"][:count], bundle["labels"][:count]


def idx_bytes(array):
    code = {"u1": 8, "i1": 9, "i2": 11, "i4": 12, "f4": 13, "f8": 14}[array.dtype.str[1:]]
    header = struct.pack(f">HBB{array.ndim}I", 0, code, array.ndim, *array.shape)
    return header + array.astype(array.dtype.newbyteorder(">")).tobytes()


def metrics(run):
    """The rows of metrics.csv, without the column that depends on the clock."""
    with (Path(run) / "metrics.csv").open() as file:
        return [{k: v for k, v in row.items() if v and not k.startswith("speed")} for row in csv.DictReader(file)]


def final_state(run):
    """Every tensor in the newest checkpoint and the model, by name."""
    from safetensors.torch import load_file

    def leaves(tree, name):
        if isinstance(tree, dict):
            for key, value in tree.items():
                yield from leaves(value, f"{name}.{key}")
        elif isinstance(tree, torch.Tensor):
            yield name, tree

    saved = torch.load(max((Path(run) / "checkpoints").glob("update-*.ckpt")), weights_only=True)
    parts = {"machine": saved["machine"], "optimizer": saved["optimizer_states"][0], "weights": saved["state_dict"]}
    return dict(leaves({**parts, "model": load_file(Path(run) / "model.safetensors")}, ""))


def assert_same_run(one, other):
    torch.testing.assert_close(final_state(one), final_state(other), rtol=0, atol=0)
    assert metrics(one) == metrics(other)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=120, pause=0.005):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)


def run_main(words):
    from nlm_lightning.cli.main import main

    return main([str(word) for word in words])


def blank_chart(figure):
    return Image.new("RGB", (8, 8))


def leave_charts_blank(patch=setattr):
    """For tests that never open the report. Drawing its charts is most of a tiny run."""
    for module in DRAWERS_OF_THE_REPORT:
        patch(importlib.import_module(f"nlm_lightning.{module}"), "rendered", blank_chart)


def _enter(target, arguments, environment, log, prepare):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(log.parent)
    with log.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    leave_charts_blank()
    if prepare:
        prepare()
    sys.exit(target(arguments))


class Job:
    """The command line in another process. `prepare` is called there first."""

    def __init__(self, *words, environment=(), prepare=None, target=run_main):
        self.log = Path(f"job-{time.monotonic_ns()}.log").absolute()
        arguments = (target, words, {**os.environ, **dict(environment)}, self.log, prepare)
        self.process = _processes.Process(target=_enter, args=arguments, daemon=True)
        with contextlib.chdir(ROOT):  # The server finds what it preloads in the folder that it starts in.
            multiprocessing.forkserver.ensure_running()
        self.process.start()

    def send(self, number):
        os.kill(self.process.pid, number)

    def finish(self):
        self.process.join(180)
        if self.process.is_alive():
            self.process.kill()
            raise AssertionError(f"the job hangs:\n{self.log.read_text()}")
        return Outcome(self.process.exitcode, "", self.log.read_text())


class ForkedProcess(contextlib.AbstractContextManager):
    """Stands for a worker's `Popen`, and saves the seconds that a new process takes to import torch."""

    def __init__(self, process, stdin=None):
        self.process = process
        self.stdin = stdin
        self.terminate = self.process.terminate
        self.kill = self.process.kill

    def poll(self):
        return self.process.exitcode

    def wait(self, seconds=None):
        self.process.join(seconds)
        if self.process.is_alive():
            raise subprocess.TimeoutExpired("worker", seconds)
        return self.process.exitcode

    def __exit__(self, *_):
        self.process.join()


def team(size, *words, **options):
    """One `Job` for each rank, set up as torchrun would."""
    shared = {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(free_port()),
        "GROUP_RANK": "0",
        "TORCHELASTIC_RUN_ID": "0",
    }
    shared |= {"WORLD_SIZE": str(size), "LOCAL_WORLD_SIZE": str(size)}
    return [Job(*words, environment={**shared, "RANK": str(r), "LOCAL_RANK": str(r)}, **options) for r in range(size)]


def succeed(jobs):
    outcomes = [job.finish() for job in jobs]
    assert [outcome.code for outcome in outcomes] == [0] * len(jobs), [outcome.err for outcome in outcomes]
    return outcomes
