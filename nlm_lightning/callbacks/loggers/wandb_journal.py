"""Every row that a run folder has logged for W&B, in order, so that what the server lacks can be sent again."""

import contextlib
import json
from pathlib import Path
from typing import Any, NamedTuple

JOURNAL_FOLDER = "wandb-journal"


class Entry(NamedTuple):
    """The metrics logged at one update. `row` counts from 1.

    A value in `figures` is a number, {"picture": file} or {"histogram": [counts, edges]}.
    """

    row: int
    update: int
    figures: dict[str, Any]


class Journal:
    """With `is_kept` false it starts empty and stays in memory, but for its pictures."""

    def __init__(self, run_folder: Path, is_kept: bool = True) -> None:
        self.folder = run_folder / JOURNAL_FOLDER
        self.is_kept = is_kept
        self._file = self.folder / "rows.jsonl"
        self.entries: list[Entry] = []
        if is_kept and self._file.is_file():
            for line in self._file.read_bytes().splitlines():
                with contextlib.suppress(ValueError, TypeError):  # A kill may have cut a line short.
                    self.entries.append(Entry(*json.loads(line)))
        self._last_updates = {name: entry.update for entry in self.entries for name in entry.figures}

    def add(self, figures: dict[str, Any], update: int) -> Entry | None:
        """Append a row of the metrics that are new, and return it, or `None` if none is new.

        A resume repeats the updates after its checkpoint, so an earlier job may have logged them already.
        """
        new_metrics = {name: value for name, value in figures.items() if update > self._last_updates.get(name, -1)}
        if not new_metrics:
            return None
        self._last_updates |= dict.fromkeys(new_metrics, update)
        row = self.entries[-1].row + 1 if self.entries else 1
        entry = Entry(row, update, new_metrics)
        self.entries.append(entry)
        if self.is_kept:
            self.folder.mkdir(exist_ok=True)
            with self._file.open("a") as file:
                file.write("\n" + json.dumps(entry))
        return entry
