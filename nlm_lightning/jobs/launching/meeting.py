"""Bringing a job's processes together, and parting again. No wait here is without an end."""

import contextlib
import itertools
import os
import signal
import socket
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from functools import cache, partial
from types import TracebackType
from typing import Self

import torch
import torch.distributed
from torch.distributed import PrefixStore, Store, TCPStore

from nlm_lightning.core.team import Team
from nlm_lightning.errors import Stopped, UserError, explained
from nlm_lightning.jobs.launching.launchers import JOIN_VARIABLE, NO_SRUN, Launch, find_launch
from nlm_lightning.jobs.launching.placement import Placement
from nlm_lightning.jobs.launching.watchdog import Failure, Watchdog, abort_nccl
from nlm_lightning.jobs.launching.workers import Workers

STORE_TIMEOUT = timedelta(seconds=60)
SECONDS_TO_PART = 10
SECONDS_TO_TELL = 3
SECONDS_FOR_A_DEATH_TO_SHOW = 0.3
_numbers = itertools.count()  # A script under a launcher may fit many times, all through one store.


class Meeting:
    """A context in which a job's processes are connected.

    Whatever goes wrong inside it reaches the other processes, and their failures are raised here.
    `room` is given to workers alone: it names the meeting that their parent is in.
    """

    def __init__(self, launch: Launch, owns_process: bool, room: str | None = None) -> None:
        self.launch = launch
        self.owns_process = owns_process
        self.is_worker = room is not None
        self.room = room or _new_room(launch)
        self._workers = Workers()
        self._made_group = False
        self._has_waited = False
        self._watchdog: Watchdog | None = None

    def __enter__(self) -> Self:
        if self.launch.processes > 1:
            self._open()
        return self

    def gather(self, placement: Placement, job: Callable[["Meeting"], object]) -> Team:
        """Start a worker on `job` for each of this node's devices that has no process yet, and wait for all."""
        team = Team(placement.rank, placement.world_size, placement.device)
        if team.device.type == "cuda":
            torch.cuda.set_device(team.device)
        if team.size == 1:
            return team
        watchdog = self._watchdog or self._open()
        watchdog.rank = team.rank
        watchdog.world_size = team.size
        self._arrive(team.size)
        devices = len(placement.indices)
        if self.launch.per_node < devices:
            self._start_workers(job, devices)
        self._wait_for_all(team.size, watchdog)
        self._join_group(placement)
        return team

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        watchdog = self._watchdog
        if watchdog is None:
            return
        failed = error is not None and not isinstance(error, Stopped)
        if failed and self.owns_process:  # A launcher's SIGTERM, in answer to the failure, would replace its code.
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        first_failure = _first_failure(watchdog, error) if error and failed else None
        watchdog.stop()
        self._leave(failed)
        explains_itself = isinstance(error, UserError | KeyboardInterrupt)
        if first_failure and first_failure.rank != watchdog.rank and not explains_itself:
            raise first_failure.error() from None

    def _arrive(self, size: int) -> None:
        """Count this process in. The first to arrive sets the job's size, and the others must agree."""
        expected = int(self._store.compare_set("size", "", str(size)))
        if expected != size:
            raise UserError(
                f"One node counts {expected} processes and another {size}. Give all the same trainer.devices."
            )
        self._store.add("arrived", 1)

    def _start_workers(self, job: Callable[["Meeting"], object], devices: int) -> None:
        jobs = []
        for local_rank in range(1, devices):
            launch = replace(self.launch, per_node=devices, local_rank=local_rank)
            jobs.append(partial(job, Meeting(launch, owns_process=True, room=self.room)))
        self._workers.start(jobs)

    def _wait_for_all(self, size: int, watchdog: Watchdog) -> None:
        self._has_waited = True
        if not _wait(lambda: self._count("arrived") >= size or bool(watchdog.failure()), self.launch.patience):
            raise self._missing(f"Only {self._count('arrived')} of {size} processes arrived")
        if failure := watchdog.failure():
            raise failure.error()

    def _leave(self, failed: bool) -> None:
        """End the process group and the workers. The first process then waits for the others to go."""
        if failed:
            abort_nccl()
        if self._made_group and torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
        self._workers.end(at_once=failed)
        with contextlib.suppress(RuntimeError):
            if not self.is_worker:
                self._store.add("left", 1)
            if self.launch.is_first:  # The others learn why from its store, and some may still be starting.
                seconds = SECONDS_TO_TELL if failed and self._has_waited else SECONDS_TO_PART
                _wait(lambda: self._count("left") >= self.launch.processes, seconds)

    def _open(self) -> Watchdog:
        """Host the job's store or connect to it, and start watching it for failures."""
        launch = self.launch
        torchrun_hosts = launch.port and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True"
        if launch.is_first and not torchrun_hosts:
            start_server = _lasting_server if launch.port else _server
            server = start_server(launch.address, launch.port)
            self.launch = replace(launch, port=server.port)
        elif _wait(lambda: _answers(launch.address, launch.port), launch.patience):
            server = TCPStore(launch.address, launch.port, timeout=STORE_TIMEOUT)
        else:
            raise self._missing(f"The job's first process did not answer at {launch.address}:{launch.port}")
        self._store: Store = PrefixStore(self.room, server)
        rank = launch.node_rank * launch.per_node + launch.local_rank
        self._watchdog = Watchdog(PrefixStore(self.room, server.clone()), self._workers, rank, self.owns_process)
        return self._watchdog

    def _join_group(self, placement: Placement) -> None:
        if torch.distributed.is_initialized():  # The caller's own.
            theirs = torch.distributed.get_world_size()
            if theirs != placement.world_size:
                raise UserError(f"Your process group has {theirs} processes, but the job has {placement.world_size}.")
            return
        torch.distributed.init_process_group(
            placement.collectives,
            store=PrefixStore("group", self._store),
            rank=placement.rank,
            world_size=placement.world_size,
            device_id=placement.device if placement.accelerator == "cuda" else None,
        )
        self._made_group = True

    def _count(self, name: str) -> int:
        return self._store.add(name, 0)

    def _missing(self, what: str) -> UserError:
        remedy = NO_SRUN if self.launch.launcher == "SLURM" else "Check the other nodes, MASTER_ADDR and MASTER_PORT."
        return UserError(f"{what} in {self.launch.patience:g} s ({JOIN_VARIABLE}). {remedy}")


def _new_room(launch: Launch) -> str:
    """A prefix for the store's keys that is the same in every process, and that no earlier meeting has used."""
    restarts = os.environ.get("TORCHELASTIC_RESTART_COUNT", 0)
    number = next(_numbers) if launch.processes > 1 else 0
    return f"nlm/{restarts}/{number}"


def _first_failure(watchdog: Watchdog, error: BaseException) -> Failure | None:
    """Posts `error` unless there is an earlier failure, of which a broken collective is only the symptom."""
    seconds = SECONDS_FOR_A_DEATH_TO_SHOW if isinstance(error, RuntimeError) else 0
    _wait(lambda: bool(watchdog.failure()), seconds)
    watchdog.post(Failure(watchdog.rank, *explained(error)))
    return watchdog.failure()


def tell_the_others(error: Exception) -> None:
    """Tell the other processes of a failure that came before the meeting, so that they do not wait for this one."""
    with contextlib.suppress(Exception):
        launch = replace(find_launch({}), patience=SECONDS_TO_PART)
        with Meeting(launch, owns_process=False):
            raise error


def _server(address: str, port: int) -> TCPStore:
    try:
        return TCPStore(
            address, port, is_master=True, timeout=STORE_TIMEOUT, wait_for_workers=False, multi_tenant=bool(port)
        )
    except RuntimeError as error:
        reason = str(error).splitlines()[0]
        raise UserError(f"Cannot listen on port {port} ({reason}). Set another MASTER_PORT.") from None


_lasting_server = cache(_server)


def _answers(address: str, port: int) -> bool:
    """Whether something listens there. torch would try too, but deaf to signals and with a page of warnings."""
    try:
        socket.create_connection((address, port), timeout=2).close()
    except OSError:
        return False
    return True


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    """Wait up to `seconds` for the condition, and return whether it was met."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.02)
    return True
