"""Where the figures' training runs and measurements are kept, shared and resumed."""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.analysis.spectrum import coupling_spectrum
from nlm_lightning.config.loading import flat
from nlm_lightning.config.schema import Config
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.fit import fit
from nlm_lightning.jobs.folder.run_folder import RunFolder, training_data
from nlm_lightning.model.model import Model
from nlm_lightning.paper.claims import Checks
from nlm_lightning.paper.grading import Grader
from nlm_lightning.paper.records import read_record, write_record
from nlm_lightning.plots.study import Study
from nlm_lightning.progress import log

# Settings that leave the network at any given age as it is, so that figures can share one run.
INCIDENTAL = (
    *("out", "data.root", "data.mirror", "data.timeout", "train.snapshots", "train.checkpoint_every"),
    *("monitor.", "sample.steps", "wandb.", "trainer.devices", "trainer.accelerator"),
)


@dataclass(frozen=True)
class Plan:
    """A figure before any work is done. `chain_steps` is what measuring on its runs will take.

    `changes` are those of the small scale from the paper, and `thinned` those of the thin one.
    """

    changes: str
    runs: Sequence[Config]
    chain_steps: int
    make: Callable[["Lab"], tuple[Study, Checks]]
    thinned: str = ""


@dataclass
class Lab:
    """All that a figure draws goes through `remembered`, so `measurements/` alone can draw it again.

    Samples are graded against `reference_size` images of their classes, or with `None` against their own data.
    """

    folder: Path
    device: str = "cpu"
    reference_size: int | None = 10_000
    may_work: bool = True
    seconds: dict[Path, float] = field(default_factory=dict)
    _graders: dict[str, Grader] = field(default_factory=dict)
    _splits: dict[str, Split] = field(default_factory=dict)

    def run_folder(self, config: Config) -> RunFolder:
        """The run's folder. It is named by what differs from the defaults, so that adding a setting renames no run."""
        defaults = flat(Config())
        ignored = (*INCIDENTAL, "sample.")
        settings = {
            key: value
            for key, value in flat(config).items()
            if not key.startswith(ignored) and value != defaults.get(key)
        }
        if not config.train.anneal:
            settings.pop("train.updates", None)
        name = f"{Path(config.out).name}-{config.data.size or 'all'}-{_digest(settings)}"
        return RunFolder(self.folder / "runs" / name)

    def model(self, config: Config, age: int | None = None) -> Model:
        """The run at `age`, by default its last. It is trained first if it has not got that far."""
        folder = self.run_folder(config)
        last = config.train.updates
        age = age or last
        if not folder.snapshot_file(age).exists():
            log.info(f"Training {folder.path} to age {last:,}.")
            wanted = {*(config.train.snapshots or ()), age, last}
            snapshots = sorted(snapshot for snapshot in wanted if snapshot <= last)
            fit(replace(config, out=str(folder.path), train=replace(config.train, snapshots=snapshots)))
        return folder.model(age).to(self.device)

    def data(self, config: Config) -> Split:
        """The run's data. Only the latest is kept in memory."""
        key = repr(config.data)
        if key not in self._splits:
            self._splits = {key: training_data(config)}
        return self._splits[key]

    def grader(self, config: Config) -> Grader:
        """The grader for the run's samples. Runs with the same reference images share one."""
        size = self.reference_size
        if config.data.path or not size:
            size = config.data.size
        reference = replace(config, data=replace(config.data, size=size))
        key = repr(reference.data)
        if key not in self._graders:
            self._graders[key] = Grader(training_data(reference).train)
        return self._graders[key]

    def eigenvalues(self, config: Config, age: int) -> Tensor:
        """The complex eigenvalues of J at `age`."""

        def measure() -> dict[str, Any]:
            values = coupling_spectrum(self.model(config, age).network)
            return {"real": values.real, "imaginary": values.imag}

        parts = self.remembered(config, ("eigenvalues", age), measure)
        return torch.complex(parts["real"], parts["imaginary"])

    def remembered(
        self, config: Config, what: tuple[Any, ...], measure: Callable[[], dict[str, Any]]
    ) -> dict[str, Any]:
        """The result of `measure`, read from disk if it has been measured on this run before.

        `what` names the measurement and lists all that it depends on beside the run. `seconds` notes its cost.
        """
        path = self.folder / "measurements" / self.run_folder(config).path.name / f"{what[0]}-{_digest(what)}.json"
        record = read_record(path)
        if record is None:
            if not self.may_work:
                raise UserError(f"{path} is missing. Give the same settings as before, or leave out --redraw.")
            start = time.perf_counter()
            measured = measure()
            seconds = round(time.perf_counter() - start)
            write_record(path, {"what": what, "result": measured, "seconds": seconds})
            record = read_record(path)  # Rounded, as it will be the next time.
        assert record is not None
        self.seconds[path] = record["seconds"]
        result: dict[str, Any] = record["result"]
        return result


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:8]
