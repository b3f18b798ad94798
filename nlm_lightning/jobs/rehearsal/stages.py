"""The life of a job, stage by stage, through the command line."""

import signal
import tempfile
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.callbacks.loggers.wandb_journal import Journal
from nlm_lightning.callbacks.loggers.wandb_run import ID_FILE
from nlm_lightning.config.trainer_settings import bits_of
from nlm_lightning.core import backends
from nlm_lightning.errors import UserError, counted
from nlm_lightning.jobs.folder.checkpoint_names import checkpoint_file
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.launching.checkup import Finding
from nlm_lightning.jobs.launching.gpus import gpu_trouble
from nlm_lightning.jobs.launching.launchers import find_launch
from nlm_lightning.jobs.launching.placement import Placement, place
from nlm_lightning.jobs.rehearsal.commands import Command, Fault

# The preset `default`, shrunk, on digits that are in the package.
SETTINGS = (
    "data.size=300",
    "data.held_out=100",
    "data.resize=12",
    "autoencoder.latents=8",
    "autoencoder.channels=4",
    "autoencoder.width=32",
    "autoencoder.updates=40",
    "network.hidden=24",
    "dynamics.friction=1",  # With little friction the chains are chaotic, and rounding alone would part two runs.
    "train.chains=64",
    "train.batch_size=64",
    "train.steps=10",
    "train.hidden_steps=4",
    "train.learning_rate=0.003",
    "train.anneal=0",  # The rate must not depend on the run's length, which is chosen after the stop.
    "train.checkpoint_every=40",
    "sample.steps=100",
    "monitor.times=1",
    "monitor.samples=80",  # With 64 or fewer, a job draws no last samples.
    "monitor.steps=50",
)
# The first job is given so many that the signal always finds it at work.
ENDLESS_UPDATES = 20_000
UPDATES_AFTER_THE_STOP = 60
CPU_PROCESSES = 2
SAMPLES = 64
# How far the two runs' weights may be apart, as a share of how far they moved after the stop.
TOLERANCE = 0.001
SECONDS_FOR_A_COMMAND = 300
# The grace period that Kubernetes and SLURM give by default.
SECONDS_TO_STOP = 30

Stage = Callable[[Command], str]


def rehearse(settings: dict[str, Any]) -> Generator[Finding, None, None]:
    """Yield a finding for each stage, up to the first fault. `settings` are those under `trainer.`."""
    launch = find_launch(settings)
    if launch.processes > 1:
        raise UserError(f"doctor --job starts its own processes, on one node. Run it without {launch.launcher}.")
    if settings.get("accelerator") != "cpu" and (trouble := gpu_trouble()):
        yield Finding("GPUs", trouble, is_fault=True)
        return
    placement = place(settings, launch)
    if placement.accelerator == "cpu" and settings.get("devices") in (None, "auto"):
        placement = place({**settings, "devices": CPU_PROCESSES}, launch)
    with tempfile.TemporaryDirectory(prefix="nlm-", ignore_cleanup_errors=True) as folder:
        yield from Rehearsal(Path(folder), placement, settings).findings()


class Rehearsal:
    """Each stage returns a line on what it saw, or raises a `Fault`."""

    def __init__(self, folder: Path, placement: Placement, settings: dict[str, Any]) -> None:
        self.folder = folder
        self.accelerator = placement.accelerator
        self.devices = placement.indices
        self.settings = settings
        self.run = RunFolder(folder / "run")
        self.unbroken = RunFolder(folder / "unbroken")
        self.stopped_at = 0
        self.weights_at_stop = torch.empty(0)

    def findings(self) -> Iterator[Finding]:
        for words, stages in self._commands():
            with Command(words, self.folder, self.folder / "output.log") as job:
                for topic, stage in stages.items():
                    finding = _tried(topic, stage, job)
                    yield finding
                    if finding.is_fault:
                        return

    def _commands(self) -> Iterator[tuple[list[str], dict[str, Stage]]]:
        """Yield each command with the stages that watch it. The later ones depend on where the first has stopped."""
        first = self._fit_words(self.run, self.devices, ENDLESS_UPDATES)
        yield first, {"train": self.train, "pre-empt": self.preempt}

        fewer_devices = self.devices[:-1] or self.devices
        second = self._fit_words(self.run, fewer_devices, self.updates)
        yield second, {"resume": self.resume, "finish": self.finish, "W&B": self.read_journal}

        unbroken = self._fit_words(self.unbroken, self.devices, self.updates)
        yield unbroken, {"compare": self.compare}

        sampling = ["sample", "run", "--n", str(SAMPLES), "--device", self._sampling_device, "--out", "samples.npy"]
        yield sampling, {"sample": self.sample}

    @property
    def updates(self) -> int:
        return self.stopped_at + UPDATES_AFTER_THE_STOP

    def train(self, job: Command) -> str:
        """Wait for the model's file, which is the last that a checkpoint writes."""
        job.wait_for(self.run.model_file.exists, "first checkpoint", SECONDS_FOR_A_COMMAND)
        where = _where_it_ran(job)
        has_kernels = self.accelerator == "cuda" and bits_of(self.settings.get("precision", 32)) == 32
        if has_kernels and backends.PLAIN in where:
            raise Fault("it trains without the GPU's kernels, many times more slowly. `nlm doctor` says why")
        return f"an autoencoder and a network, on {where}"

    def preempt(self, job: Command) -> str:
        """Send SIGTERM as a scheduler would, and note where the job stopped."""
        job.process.terminate()
        job.finish(SECONDS_TO_STOP, code=128 + signal.SIGTERM)
        self.stopped_at = self.run.model().age
        self.weights_at_stop = _weights(self.run)
        _require_files(checkpoint_file(self.run.checkpoints, self.stopped_at))
        if f"update {self.stopped_at:,}" not in job.output:
            raise Fault("it did not save when it was told to stop")
        return f"SIGTERM stopped it at update {self.stopped_at:,}, with a checkpoint and exit code 143"

    def resume(self, job: Command) -> str:
        job.finish(SECONDS_FOR_A_COMMAND)
        if f"from update {self.stopped_at:,}." not in job.output:
            raise Fault(f"it did not go on from update {self.stopped_at:,}")
        remark = " There is no other number of devices to try." if len(self.devices) == 1 else ""
        return f"from update {self.stopped_at:,}, on {_where_it_ran(job)}{remark}"

    def finish(self, job: Command) -> str:
        self._require_finished(self.run)
        return f"at update {self.updates:,}, with its last samples and its report"

    def read_journal(self, job: Command) -> str:
        """Look at all that `nlm sync` would send. W&B cannot fail a job, so no exit code tells of it."""
        journal = Journal(self.run.path)
        updates = [entry.update for entry in journal.entries]
        if not updates or updates[0] > self.stopped_at or updates[-1] != self.updates:
            raise Fault("the journal for `nlm sync` does not cover both jobs")
        _require_files(self.run.path / ID_FILE, *self.run.artifact_files())
        if not any(path.stat().st_size for path in self.run.path.glob("wandb/offline-run-*/*.wandb")):
            raise Fault("W&B's client logged nothing")
        return f"logged offline, with {counted(len(updates), 'row')} from both jobs ready for `nlm sync`"

    def compare(self, job: Command) -> str:
        """Hold the resumed run's weights against those of a run that was never stopped."""
        job.finish(SECONDS_FOR_A_COMMAND)
        self._require_finished(self.unbroken)
        expected = _weights(self.unbroken)
        share = float((_weights(self.run) - expected).norm() / (expected - self.weights_at_stop).norm())
        text = f"the weights differ from an unbroken run's by {share:.4%} of their change since the stop"
        if not share <= TOLERANCE:
            raise Fault(f"{text}, which is over {TOLERANCE:.1%}")
        return f"{text}; {TOLERANCE:.1%} is allowed"

    def sample(self, job: Command) -> str:
        job.finish(SECONDS_FOR_A_COMMAND)
        pictures = np.load(self.folder / "samples.npy")
        if not np.isfinite(pictures).all() or len(np.unique(pictures, axis=0)) != SAMPLES:
            raise Fault(f"it did not draw {SAMPLES} different pictures")
        return f"{SAMPLES} different pictures, drawn on {self._sampling_device}"

    @property
    def _sampling_device(self) -> str:
        return "cpu" if self.accelerator == "cpu" else f"cuda:{self.devices[-1]}"

    def _fit_words(self, run: RunFolder, devices: tuple[int, ...], updates: int) -> list[str]:
        named_devices = len(devices) if self.accelerator == "cpu" else f"[{','.join(map(str, devices))}]"
        trainer = {**self.settings, "accelerator": self.accelerator, "devices": named_devices}
        words = ["fit", f"out={run.path.name}", *SETTINGS, f"train.updates={updates}", "wandb.mode=offline"]
        return words + [f"trainer.{key}={value}" for key, value in trainer.items() if value is not None]

    def _require_finished(self, run: RunFolder) -> None:
        _require_files(run.samples_file, run.report_file, run.measurements_file)
        age = run.model().age
        if age != self.updates:
            raise Fault(f"its model is that of update {age:,}, not {self.updates:,}")


def _tried(topic: str, stage: Stage, job: Command) -> Finding:
    try:
        return Finding(topic, stage(job))
    except (Fault, UserError, OSError) as fault:  # The last two come from reading what the job has written.
        return Finding(topic, f"{fault}\n\n{job.transcript()}", is_fault=True)


def _where_it_ran(job: Command) -> str:
    """The devices, the processes and the back end, as the job itself names them."""
    _, _, rest = job.output.partition("Running on ")
    return rest.partition("\n")[0]


def _weights(run: RunFolder) -> Tensor:
    net = run.model().network
    return torch.cat([net.weights.flatten(), net.b])


def _require_files(*paths: Path) -> None:
    for path in paths:
        if not path.is_file() or not path.stat().st_size:
            raise Fault(f"it did not write {path.name}")
