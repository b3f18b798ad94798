"""The logger behind `metrics.csv`. Lightning's own deletes the file when a run resumes."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from nlm_lightning.callbacks.loggers.metrics_file import read_metrics, write_metrics
from nlm_lightning.errors import UserError

SECONDS_BETWEEN_WRITES = 10


class MetricsLogger(Logger):
    """Keeps the rows up to the update that is resumed from; later ones are about to be made again."""

    name = "metrics"
    version = 0

    def __init__(self, path: Path, resumed_at: int) -> None:
        super().__init__()
        self.path = path
        self.rows = {update: row for update, row in read_metrics(path).items() if update <= resumed_at}
        self._written = time.monotonic()

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if "update" in metrics:
            raise UserError('A metric cannot be called "update", which is the first column of metrics.csv.')
        self.rows.setdefault(step or 0, {}).update({name: float(value) for name, value in metrics.items()})
        if time.monotonic() - self._written > SECONDS_BETWEEN_WRITES:
            self.flush()

    def flush(self) -> None:
        write_metrics(self.rows, self.path)
        self._written = time.monotonic()

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """They are in `config.yaml`."""
