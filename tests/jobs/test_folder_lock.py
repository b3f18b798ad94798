"""The lock, on file systems whose `flock` is missing or blind to other nodes."""

import errno
import fcntl
import os
import signal
import socket
from functools import partial
from pathlib import Path

import pytest

from nlm_lightning import LangevinMachine
from nlm_lightning.jobs.folder import folder_lock
from tests.harness import TINY, Job, assert_same_run, succeed, wait_for
from tests.jobs.test_resuming import signal_at

FIT = ("fit", *TINY, "out=run", "train.checkpoint_every=5")


def on_node(name, code, dies_at=0):
    def flock(*_):
        if code:
            raise OSError(code, os.strerror(code))

    fcntl.flock = flock
    socket.gethostname = lambda: name
    folder_lock.LEASE_SECONDS = 2
    signal_at(LangevinMachine, "constrain", dies_at, signal.SIGKILL)


@pytest.mark.parametrize(("code", "node"), [(errno.ENOSYS, "other"), (errno.ENOLCK, "first")])
def test_a_killed_job_blocks_nobody(tiny_run, code, node):
    assert Job(*FIT, prepare=partial(on_node, "first", code, 8)).finish().code == -signal.SIGKILL
    assert "from update 5" in succeed([Job(*FIT, prepare=partial(on_node, node, code))])[0].err
    assert_same_run(tiny_run, "run")


@pytest.mark.parametrize("code", [errno.ENOLCK, 0])
def test_a_live_job_keeps_others_out_and_stops_if_it_loses_the_folder(code):
    holder = Job(*FIT, "train.updates=1e6", prepare=partial(on_node, "first", code))
    wait_for(Path("run/model.safetensors").exists)
    second = Job(*FIT, "train.updates=1e6", prepare=partial(on_node, "other", code)).finish()
    assert second.code == 2 and "Another job" in second.err
    Path("run/.lease").unlink()
    assert "lost its lock" in holder.finish().err
