"""Telling every process of a job that one has failed, even those that are stuck waiting for it."""

import contextlib
import json
import os
import threading
from typing import NamedTuple

import torch.distributed

from nlm_lightning.errors import ProcessFailed, UserError
from nlm_lightning.jobs.launching.workers import Workers
from nlm_lightning.private_names import abort_process_group
from nlm_lightning.streams import outlets

SECONDS_BETWEEN_LOOKS = 0.25
SECONDS_OF_SILENCE = 120
SECONDS_TO_NOTICE = 1
SECONDS_TO_TIDY_UP = 1
FIRST_PROCESS_SECONDS_TO_TIDY_UP = 5  # It has the W&B run to close.
GONE = -(10**15)


class Failure(NamedTuple):
    rank: int
    message: str
    code: int

    def error(self) -> Exception:
        message = f"Process {self.rank} failed: {self.message}"
        return UserError(message) if self.code == 2 else ProcessFailed(message, self.code)


class Watchdog:
    """The first failure is posted in the job's store, which a thread of each process keeps an eye on.

    With `owns_process`, that thread ends the process if its main thread does not.
    """

    def __init__(self, store: torch.distributed.Store, workers: Workers, rank: int, owns_process: bool) -> None:
        self.store = store
        self.workers = workers
        self.owns_process = owns_process
        self.rank = rank
        self.world_size = 1
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def post(self, failure: Failure) -> None:
        with contextlib.suppress(RuntimeError):
            self.store.compare_set("failure", "", json.dumps(failure))

    def failure(self) -> Failure | None:
        if death := self.workers.first_death():
            local_rank, code = death
            how = f"It was killed by signal {-code}." if code < 0 else f"It exited with code {code}."
            self.post(Failure(self.rank + local_rank, how, 128 - code if code < 0 else code))
        try:
            return Failure(*json.loads(self.store.get("failure"))) if self.store.check(["failure"]) else None
        except RuntimeError:
            return Failure(0, "It is gone, or cannot be reached.", 1)

    def stop(self) -> None:
        self._leaving.set()
        self._thread.join(SECONDS_TO_NOTICE)
        with contextlib.suppress(RuntimeError):
            self.store.add(f"pulse/{self.rank}", GONE)

    def _watch(self) -> None:
        pulse = 0
        silence = 0.0
        while not (failure := self.failure()):
            if self._leaving.wait(SECONDS_BETWEEN_LOOKS):
                return
            # Each process listens for the next one. Counting looks, not seconds, forgives a suspended job.
            with contextlib.suppress(RuntimeError):
                neighbour = (self.rank + 1) % self.world_size
                self.store.add(f"pulse/{self.rank}", 1)
                before = pulse
                pulse = self.store.add(f"pulse/{neighbour}", 0)
                silence = silence + SECONDS_BETWEEN_LOOKS if pulse == before > 0 else 0
                if silence > SECONDS_OF_SILENCE:
                    self.post(Failure(neighbour, f"It has been silent for {SECONDS_OF_SILENCE} seconds.", 1))
        if not self._leaving.wait(SECONDS_TO_NOTICE):
            self._break_free(failure)

    def _break_free(self, failure: Failure) -> None:
        threading.Thread(target=abort_nccl, daemon=True).start()
        patience = SECONDS_TO_TIDY_UP if self.rank else FIRST_PROCESS_SECONDS_TO_TIDY_UP
        if self.owns_process and not self._leaving.wait(patience):
            outlets.say(f"Error: {failure.error()}")
            with contextlib.suppress(RuntimeError):
                self.store.add("left", 1)
            os._exit(failure.code)


def abort_nccl() -> None:
    """gloo gives up on a collective when a peer has gone, but NCCL waits until its time-out."""
    with contextlib.suppress(RuntimeError, ValueError, AssertionError):
        if torch.distributed.is_initialized() and torch.distributed.get_backend() == "nccl":
            abort_process_group()
