"""Getting what the user gives to `self.log` to the loggers, against the update that it belongs to.

Lightning would write it one step early, after that update's checkpoint, and again at every later logging step.
"""

from collections.abc import Collection
from typing import Any

import lightning


class OwnMetrics:
    """The names that have been logged and are still to be written. Lightning holds their values."""

    def __init__(self, machine: Any) -> None:
        self.machine = machine
        self.start([])

    def start(self, logged_last: list[str]) -> None:
        self.logged_last = logged_last  # During the update before this one.
        self.of_update: set[str] = set()
        self.of_epoch: set[str] = set()
        self.of_validation: set[str] = set()

    def end_update(self) -> None:
        """A metric that comes with every update is thinned to `log_every_n_steps`. A rarer one is always written."""
        machine = self.machine
        names = self.of_update
        before = self.logged_last
        self.logged_last = sorted(names)
        self.of_update = set()
        every = machine.trainer.log_every_n_steps
        if not names or not every:
            return
        is_due = machine.age % every == 0 or machine.is_finishing
        self.write(names if is_due else names.difference(before))

    def end_epoch(self) -> None:
        self.write(self.of_epoch)
        self.of_epoch = set()

    def end_validation(self) -> None:
        self.write(self.of_validation)
        self.of_validation = set()

    def write(self, names: Collection[str]) -> None:
        """Give the loggers the latest values of these metrics. All processes must call it."""
        if not names:
            return
        trainer = self.machine.trainer
        known = trainer.callback_metrics
        due = {name: known[name] for name in sorted(names) if name in known}
        if not due:
            return
        trainer.logged_metrics.update(due)
        for logger in trainer.loggers:
            logger.log_metrics({name: float(value) for name, value in due.items()}, step=self.machine.age)


class LogsByUpdate(lightning.LightningModule):
    """Lightning still checks each value, reduces it over steps and processes, and shows it to the callbacks."""

    def __init__(self) -> None:
        super().__init__()
        self.own_metrics = OwnMetrics(self)

    def log(
        self,
        name: str,
        value: Any,
        prog_bar: bool = False,
        logger: bool | None = None,
        on_step: bool | None = None,
        on_epoch: bool | None = None,
        *more: Any,
        **options: Any,
    ) -> None:
        """Lightning's `log`. During a fit, the loggers get the value against the machine's age after the update."""
        is_ours = logger is not False and self._counts_by_update(on_step)
        super().log(name, value, prog_bar, False if is_ours else logger, on_step, on_epoch, *more, **options)
        if not is_ours or self.trainer.sanity_checking:
            return
        metrics = self.own_metrics
        batches = self.trainer.fit_loop.epoch_loop.batch_progress.current
        if self.trainer.validating:
            metrics.of_validation.add(name)
        elif batches.ready == batches.completed:  # No update is under way.
            metrics.write([name])
        elif on_step is False:
            metrics.of_epoch.add(name)
        elif on_epoch:  # Lightning gives such a metric two names.
            metrics.of_update.add(f"{name}_step")
            metrics.of_epoch.add(f"{name}_epoch")
        else:
            metrics.of_update.add(name)

    def _counts_by_update(self, on_step: bool | None) -> bool:
        """A validation's steps have a count of their own."""
        try:
            trainer = self.trainer
        except RuntimeError:  # It has none.
            return False
        return trainer.state.fn == "fit" and (trainer.training or not on_step)
