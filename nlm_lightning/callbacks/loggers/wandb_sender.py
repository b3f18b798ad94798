"""Handing a journal's rows and a model to W&B's client. Any of this may stall or raise."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlm_lightning.callbacks.loggers.wandb_journal import Entry, Journal
from nlm_lightning.errors import UserError

if TYPE_CHECKING:
    import wandb

IN_JOURNAL = "rows-are-in-the-journal"


class Sender:
    """Every panel is plotted against `update`. W&B's own step could not go back after a resume."""

    def __init__(self, run: "wandb.Run", journal: Journal) -> None:
        self.run = run
        self.journal = journal
        self._best = float("inf")
        self._defined: set[str] = set()
        for name in ("update", "row"):
            run.define_metric(name, hidden=True)

    def catch_up(self, earlier: Sequence[Entry]) -> int:
        """Send those of the earlier jobs' rows that the server lacks, and say how many. Offline, nobody knows."""
        held = len(earlier) if self.run.offline else self._rows_on_server(len(earlier))
        for entry in earlier[:held]:
            self._define_metrics(entry)
            self._track_best(entry)
        self._settle_offline_logs()
        for entry in earlier[held:]:
            self.send(entry)
        return len(earlier) - held

    def _settle_offline_logs(self) -> None:
        """Offline, note that the journal has this log's rows. Online, tell `wandb sync` to pass such logs over."""
        if self.run.offline:
            Path(self.run.settings.sync_dir, IN_JOURNAL).touch()
            return
        for place in (self.journal.folder.parent / "wandb", Path(self.run.settings.wandb_dir)):
            for note in place.glob(f"offline-run-*-{self.run.id}*/{IN_JOURNAL}"):
                note.with_name(f"run-{self.run.id}.wandb.synced").touch()

    def _rows_on_server(self, most: int) -> int:
        """Its count of rows is no guide if the run is older than its journal, so the last row's number comes first."""
        return min(most, int(self.run.summary.get("row") or self.run.step))

    def send(self, entry: Entry) -> None:
        """Log one row of the journal, and keep the best AAI error in the run's summary."""
        metrics = {name: self._unpacked(value) for name, value in entry.figures.items()}
        self._define_metrics(entry)
        self.run.log({**metrics, "update": entry.update, "row": entry.row})
        self._track_best(entry)

    def send_model(self, paths: Sequence[Path]) -> None:
        """Upload the files as the run's model artifact."""
        import wandb

        artifact = wandb.Artifact("model-" + re.sub(r"[^\w.-]", "-", self.run.id, flags=re.ASCII), type="model")
        for path in paths:
            artifact.add_file(str(path))
        self.run.log_artifact(artifact)

    def finish(self, exit_code: int, is_preempted: bool) -> None:
        """Close the run. Raises a `UserError` if the server refused its rows."""
        if is_preempted:
            self.run.mark_preempting()
        log_file = Path(self.run.settings.log_internal)
        self.run.finish(exit_code)
        # When a server refuses a run's rows, the client gives up on them and says so only in its own log.
        if log_file.is_file() and b"filestream: fatal error" in log_file.read_bytes():
            raise UserError("its server stopped taking this run's figures")

    def _define_metrics(self, entry: Entry) -> None:
        """Plot its metrics against `update`. A pattern would also catch those that the caller logs to the same run."""
        for name in entry.figures.keys() - self._defined:
            if "*" not in name:  # The client takes that for a pattern.
                self.run.define_metric(name, step_metric="update")
            self._defined.add(name)

    def _unpacked(self, value: Any) -> Any:
        import wandb

        if not isinstance(value, dict):
            return value
        if "picture" in value:
            return wandb.Image(str(self.journal.folder / value["picture"]))
        return wandb.Histogram(np_histogram=value["histogram"])

    def _track_best(self, entry: Entry) -> None:
        error = entry.figures.get("aai/error_held_out", entry.figures.get("aai/error_train"))
        if error is not None and error < self._best:
            self._best = error
            self.run.summary.update({"aai/best_error": error, "aai/best_update": entry.update})
