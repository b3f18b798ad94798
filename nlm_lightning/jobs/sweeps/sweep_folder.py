"""A sweep's folder: one run folder for each trial, and `sweep.json`, which lists the trials and their failures."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nlm_lightning import files
from nlm_lightning.config.grid import as_text
from nlm_lightning.config.loading import flat
from nlm_lightning.config.schema import Resume, on_resume
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.folder.checkpoint_names import checkpoint_files
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.sweeps.trial_job import TrialJob

RECORD_FILE = "sweep.json"
FORMAT = 1
# In a grid and in a comparison, the machine's class is one more setting.
MACHINE = "machine"
LONGEST_NAME = 160
# These say where the data is. Whether it is still the same data shows when it is read.
PLACES_OF_DATA = ("data.path", "data.root", "data.mirror", "data.timeout")


@dataclass
class Entry:
    """What a trial was asked to be. If its last attempt went wrong, `failure` is "failed" or "diverged"."""

    settings: dict[str, Any]
    failure: str | None = None
    reason: str = ""


class SweepFolder:
    """`axes` are all the keys that have been swept here, and `entries` are by the name of the trial's folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.record_file = path / RECORD_FILE
        self.axes: list[str] = []
        self.entries: dict[str, Entry] = {}
        if self.record_file.exists():
            self._read()

    def _read(self) -> None:
        try:
            record = json.loads(files.read(self.record_file))
            is_newer = record["format"] > FORMAT
            self.axes = list(record["axes"])
            self.entries = {name: Entry(**entry) for name, entry in record["trials"].items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise UserError(
                f"{self.record_file} is damaged, or is not a sweep's. Move it away, and repeat the sweep's command."
            ) from None
        if is_newer:
            raise UserError(f"{self.record_file} is from a newer release. Upgrade nlm-lightning.")

    def save(self) -> None:
        trials = {name: asdict(entry) for name, entry in self.entries.items()}
        files.write(self.record_file, json.dumps({"format": FORMAT, "axes": self.axes, "trials": trials}, indent=1))

    def enter(self, axes: list[str], jobs: list[TrialJob]) -> list[str]:
        """The name of each trial's folder. A trial that has been here before keeps its folder, whatever its name."""
        earlier_axes = self.axes
        self.axes = [key for key in dict.fromkeys([*earlier_axes, *axes]) if key != "seed"] + ["seed"]
        known = {self._identity(entry.settings): name for name, entry in self.entries.items()}
        names = []
        for job in jobs:
            settings = _recorded(job)
            name = known.get(self._identity(settings)) or self._new_name(settings)
            self.entries.setdefault(name, Entry(settings)).settings = settings
            names.append(name)
        if len(set(names)) < len(names):
            raise UserError(f"Some values of {', '.join(axes)} mean the same. Give each value once.")
        return names

    def _deciding(self, settings: dict[str, Any]) -> dict[str, str]:
        """The settings that tell one trial from another. A change to any other, such as train.updates, resumes it."""
        return {key: as_text(value) for key, value in settings.items() if self._decides(key) and value is not None}

    def _decides(self, key: str) -> bool:
        if key in self.axes or key == MACHINE or on_resume(key) is not Resume.HARMLESS:
            return True
        return key.startswith("data.") and key not in PLACES_OF_DATA

    def _identity(self, settings: dict[str, Any]) -> frozenset[tuple[str, str]]:
        return frozenset(self._deciding(settings).items())

    def _new_name(self, settings: dict[str, Any]) -> str:
        name = _folder_name({key: settings.get(key) for key in self.axes})
        if name in self.entries and checkpoint_files(RunFolder(self.path / name).checkpoints):
            raise self._another_sweep(self.entries[name].settings, settings)
        self.entries.pop(name, None)  # It never trained, so a corrected command may take its place.
        return name

    def _another_sweep(self, before: dict[str, Any], now: dict[str, Any]) -> UserError:
        key = min(key for key, _ in self._identity(before) ^ self._identity(now))
        old = as_text(before.get(key))
        new = as_text(now.get(key))
        both = f"list both under {MACHINE!r} in the grid" if key == MACHINE else f"try both with {key}={old},{new}"
        return UserError(
            f"{self.path} holds a sweep in which {key} was {old}, and it is now {new}.\n"
            f"Choose another `out`, or {both}."
        )


def _recorded(job: TrialJob) -> dict[str, Any]:
    """The settings as JSON gives them back. `out` is left out, so that the folder can be moved."""
    settings = flat(job.config) | {MACHINE: job.machine_name}
    del settings["out"]
    return dict(json.loads(json.dumps(settings, default=str)))


def _folder_name(point: dict[str, Any]) -> str:
    """A name such as `train.steps=2_seed=0`. Where it cannot spell a value out, a hash keeps it unique."""
    parts = [f"{key}={as_text(value).strip('[]').replace(',', '+')}" for key, value in point.items()]
    exact = "_".join(parts)
    without_folders = "_".join(re.sub(r"=.*/(?=.)", "=", part) for part in parts)
    name = re.sub(r"[^A-Za-z0-9_.=+-]", "-", without_folders)[:LONGEST_NAME]
    if name == exact and name.islower():  # Some file systems ignore the case.
        return name
    return f"{name}_{hashlib.sha256(exact.encode(errors='replace')).hexdigest()[:6]}"
