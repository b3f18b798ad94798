"""Logging to Weights & Biases from a thread of its own, so that training never waits for it or fails with it."""

import contextlib
import os
import queue
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from lightning.pytorch.loggers import Logger
from PIL import Image
from torch import Tensor

from nlm_lightning import files
from nlm_lightning.callbacks.loggers import wandb_run, wandb_sweep
from nlm_lightning.callbacks.loggers.wandb_journal import Entry, Journal
from nlm_lightning.callbacks.loggers.wandb_sender import Sender
from nlm_lightning.config.schema import WandbConfig
from nlm_lightning.errors import Stopped, TrialStopped
from nlm_lightning.plots.pictures import png
from nlm_lightning.progress import log
from nlm_lightning.stop_request import request

SECONDS_TO_OPEN = 5  # After that the training starts, and its metrics queue up.
SECONDS_TO_CLOSE = 40
SECONDS_TO_CLOSE_IN_A_HURRY = 3
BINS = 48


class DashboardLogger(Logger):
    """Metrics go into the folder's journal at once, and from there to W&B when it will have them."""

    name = "wandb"
    version = 0

    def __init__(
        self, destination: wandb_run.Destination, config: WandbConfig, folder: Path, record: dict[str, Any]
    ) -> None:
        super().__init__()
        self.folder = folder
        self.is_ours = destination == "own"
        self.journal = Journal(folder, is_kept=self.is_ours)
        self._sender: Sender | None = None
        self._has_warned = False
        self._is_stopped_by_wandb = False
        self._has_opened = threading.Event()
        self._tasks: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._tasks.put(partial(self._open, config, record, list(self.journal.entries)))

    def __enter__(self) -> Self:
        self._had_service = "WANDB_SERVICE" in os.environ
        if self.is_ours:
            wandb_run.prepare_client(self.folder)
        self._thread.start()
        self._has_opened.wait(SECONDS_TO_OPEN)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if _is_sigterm(error) and wandb_sweep.is_trial() and wandb_sweep.agent_sent_sigterm():
            self._is_stopped_by_wandb = True
        if self.is_ours:
            self._later(partial(self._finish, error))
            if not self._had_service:
                self._tasks.put(wandb_run.stop_client)
        self._tasks.put(None)
        with request.abandoning():
            self._thread.join(0 if error or request.signal else SECONDS_TO_CLOSE)
        self._thread.join(SECONDS_TO_CLOSE_IN_A_HURRY)
        if self._thread.is_alive():
            self._warn("it is taking too long")
            if self.is_ours and not self._had_service:
                wandb_run.kill_client()
        if isinstance(error, Stopped) and self._is_stopped_by_wandb and wandb_sweep.is_trial():
            raise TrialStopped(error.where, error.signal) from None

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        with self._forgiving():
            if entry := self.journal.add(dict(metrics), step or 0):
                self._later(lambda sender: sender.send(entry))

    def log_image(self, key: str, images: list[Image.Image], step: int | None = None) -> None:
        with self._forgiving():
            name = f"{key.replace('/', '-')}-{step}.png"
            files.write(self.journal.folder / name, png(images[0]))
            self.log_metrics({key: {"picture": name}}, step)

    def log_histogram(self, key: str, values: Tensor, step: int) -> None:
        counts, edges = np.histogram(values.numpy(), BINS)
        self.log_metrics({key: {"histogram": [counts.tolist(), edges.tolist()]}}, step)

    def log_model(self, paths: list[Path]) -> None:
        self._later(lambda sender: sender.send_model(paths))

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The settings went with the run when it started."""

    def _later(self, task: Callable[[Sender], object]) -> None:
        """Queue `task` for the thread. It is dropped if the run could not be opened."""

        def run_if_open() -> None:
            if self._sender is not None:
                task(self._sender)

        self._tasks.put(run_if_open)

    def _serve(self) -> None:
        while task := self._tasks.get():
            with self._forgiving():
                task()

    def _open(self, config: WandbConfig, record: dict[str, Any], earlier: list[Entry]) -> None:
        try:
            if self.is_ours:
                run = wandb_run.start_run(config, self.folder, record, may_go_offline=True, on_stop=self._stop)
            elif run := wandb_run.callers_run():  # type: ignore[assignment]
                run.config.setdefaults(record)  # What the caller or a sweep has set stays as it is.
            self._sender = Sender(run, self.journal)
        finally:
            self._has_opened.set()
        if self.is_ours:
            self._sender.catch_up(earlier)

    def _stop(self) -> None:
        """Stop as Ctrl-C does, at W&B's request. A job that is already saving must not take it for a second one."""
        self._is_stopped_by_wandb = True
        if not request.signal:
            signal.raise_signal(signal.SIGINT)

    def _finish(self, error: BaseException | None, sender: Sender) -> None:
        """Tell W&B how the job ended. Only SIGTERM that W&B did not ask for is a pre-emption, which it queues again."""
        if _is_sigterm(error) and wandb_sweep.is_trial() and not self._is_stopped_by_wandb:
            self._is_stopped_by_wandb = wandb_sweep.server_wants_stop(sender.run)
        if error is None or (isinstance(error, Stopped) and self._is_stopped_by_wandb):
            sender.finish(0, is_preempted=False)
        else:
            sender.finish(1, is_preempted=_is_sigterm(error))

    @contextlib.contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # The client's errors share no base class.
            self._warn(wandb_run.described(error))

    def _warn(self, reason: str) -> None:
        advice = wandb_run.how_to_sync(self.folder) if self.is_ours else "metrics.csv has the figures."
        if not self._has_warned:
            log.warning(f"W&B has not had everything, because {reason}. {advice}")
        self._has_warned = True


def _is_sigterm(error: BaseException | None) -> bool:
    return isinstance(error, Stopped) and error.signal == signal.SIGTERM
