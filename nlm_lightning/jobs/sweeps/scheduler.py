"""Running trials side by side: one in each slot, within memory, and each autoencoder only once."""

from collections.abc import Iterator
from multiprocessing.connection import wait

from nlm_lightning import ram
from nlm_lightning.jobs.sweeps.slots import Slot
from nlm_lightning.jobs.sweeps.trial import LOG_FILE, Trial
from nlm_lightning.jobs.sweeps.worker import Ending, Worker
from nlm_lightning.progress import log
from nlm_lightning.stop_request import request

SECONDS_BETWEEN_LOOKS = 0.25


class Scheduler:
    """Starts the trials in their order. Its workers and running trials are by the number of their slot."""

    def __init__(self, trials: list[Trial], slots: list[Slot]) -> None:
        self._slots = slots
        self._waiting = list(trials)
        self._started: list[Trial] = []
        self._running: dict[int, Trial] = {}
        self._workers: dict[int, Worker] = {}
        self._ram = ram.available()

    def endings(self) -> Iterator[tuple[Trial, Ending]]:
        """Yield each trial as it ends. After a stop request, the running ones save and no more are started."""
        while (self._waiting or self._running) and not request.signal:
            self._fill_slots()
            yield from self._collect()
        for slot in self._running:
            self._workers[slot].ask_to_stop()
        while self._running:
            yield from self._collect()

    def close(self) -> None:
        """End all the processes. A trial that is still running is killed, and keeps its last checkpoint."""
        for worker in self._workers.values():
            worker.connection.close()  # They all begin to exit now, and not in turn.
        for slot, worker in self._workers.items():
            worker.close(at_once=slot in self._running)

    def _fill_slots(self) -> None:
        for slot in range(len(self._slots)):
            if slot in self._running:
                continue
            trial = next((trial for trial in self._waiting if not self._awaits_autoencoder(trial)), None)
            if trial is None or not self._fits(trial) or request.signal:
                return
            self._start(trial, slot)

    def _awaits_autoencoder(self, trial: Trial) -> bool:
        """Whether a running trial is still training the autoencoder that this one needs."""
        if trial.has_begun() or self._lender(trial):
            return False
        return any(other in self._running.values() for other in self._sharers(trial))

    def _sharers(self, trial: Trial) -> list[Trial]:
        recipe = trial.needs.autoencoder
        return [other for other in self._started if recipe and other.needs.autoencoder == recipe]

    def _lender(self, trial: Trial) -> Trial | None:
        return next((other for other in self._sharers(trial) if other.has_autoencoder()), None)

    def _fits(self, trial: Trial) -> bool:
        """A trial that is too large even alone is started, and refused by `fit` with the remedy."""
        taken = sum(other.needs.ram for other in self._running.values())
        return taken + trial.needs.ram <= self._ram or not self._running

    def _start(self, trial: Trial, slot: int) -> None:
        lender = self._lender(trial)
        if lender and not trial.has_begun():
            trial.take_autoencoder_of(lender)
        if not trial.folder.measurements_file.exists():
            log.info(f"Starting {trial.name}.")
        self._waiting.remove(trial)
        self._started.append(trial)
        worker = self._worker(slot)
        self._running[slot] = trial
        worker.begin(trial.job.pickled(), trial.folder.path / LOG_FILE)

    def _worker(self, slot: int) -> Worker:
        if slot in self._workers and not self._workers[slot].is_alive():
            self._workers.pop(slot).close(at_once=True)
        if slot not in self._workers:
            self._workers[slot] = Worker(self._slots[slot].variables())
        return self._workers[slot]

    def _collect(self) -> Iterator[tuple[Trial, Ending]]:
        busy = {slot: self._workers[slot] for slot in self._running}
        ready = wait([worker.connection for worker in busy.values()], SECONDS_BETWEEN_LOOKS)
        for slot, worker in busy.items():
            if worker.connection in ready or not worker.is_alive():
                ending = worker.ending()
                if ending.status == "failed":  # It may have left its GPU or its memory unusable.
                    self._workers.pop(slot).close(at_once=False)
                yield self._running.pop(slot), ending
