"""Getting what the user gives to `self.log` to the loggers, against the update that it belongs to.

Lightning would write it one step early, after that update's checkpoint, and again at every later logging step.
"""

from typing import Any

import lightning


class OwnMetrics:
    """The names that have been logged during the update under way, and during the one before."""

    def __init__(self) -> None:
        self.start([])

    def start(self, logged_last: list[str]) -> None:
        self.logged_now: set[str] = set()
        self.logged_last = logged_last

    def write(self, trainer: Any, age: int, is_last: bool) -> None:
        """A metric that comes with every update is thinned to `log_every_n_steps`. A rarer one is always written."""
        names = sorted(self.logged_now)
        before = self.logged_last
        self.start(names)
        every = trainer.log_every_n_steps
        if not names or not every:
            return
        if not is_last and age % every:
            names = [name for name in names if name not in before]
        known = trainer.callback_metrics
        due = {name: known[name] for name in names if name in known}
        if due:
            trainer.logged_metrics.update(due)
            for logger in trainer.loggers:
                logger.log_metrics({name: float(value) for name, value in due.items()}, step=age)


class LogsByUpdate(lightning.LightningModule):
    """Lightning still checks each value, reduces it over the processes, and shows it to the callbacks."""

    def __init__(self) -> None:
        super().__init__()
        self.own_metrics = OwnMetrics()

    def log(  # type: ignore[override]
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
        """Lightning's `log`. During an update, the loggers get the value against the age that the update leads to."""
        if logger is False or on_step is False or not self._is_in_update():
            super().log(name, value, prog_bar, logger, on_step, on_epoch, *more, **options)
            return
        super().log(name, value, prog_bar, False, on_step, on_epoch, *more, **options)
        if on_epoch:  # Lightning gives such a metric two names, and the epoch's is still for it to write.
            super().log(f"{name}_epoch", value, False, logger, False, True, *more, **options)
            name = f"{name}_step"
        self.own_metrics.logged_now.add(name)

    def _is_in_update(self) -> bool:
        try:
            trainer = self.trainer
        except RuntimeError:  # It has none.
            return False
        batches = trainer.fit_loop.epoch_loop.batch_progress.current
        return trainer.training and batches.ready > batches.completed
