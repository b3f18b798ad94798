"""The callback that saves: checkpoints, the model, snapshots, and everything when asked to stop."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import lightning

from nlm_lightning.callbacks.loggers.csv_logger import MetricsLogger
from nlm_lightning.config.schema import Config
from nlm_lightning.jobs.folder.checkpoint_files import prune
from nlm_lightning.jobs.folder.checkpoint_names import checkpoint_file
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.folder.stop_vote import StopVote
from nlm_lightning.jobs.own_code import CHECKPOINT_KEY, OwnCode
from nlm_lightning.stop_request import request
from nlm_lightning.training.adaptations import AfterUpdate
from nlm_lightning.training.machine import LangevinMachine


class RunSaver(AfterUpdate):
    """Acts last, so that a checkpoint follows everything that was done and logged for its update."""

    def __init__(
        self, folder: RunFolder, config: Config, own: OwnCode, metrics: MetricsLogger, check_lock: Callable[[], None]
    ) -> None:
        self.check_lock = check_lock
        self.folder = folder
        self.config = config
        self.own = own
        self.metrics = metrics
        self.vote = StopVote()

    def after_update(self, trainer: lightning.Trainer, machine: LangevinMachine) -> None:
        """Save what is due at this age. If a stop has been asked for, save everything and raise `Stopped`."""
        train = self.config.train
        age = machine.age
        team = machine.team
        self.check_lock()
        if age in (train.snapshots or ()):
            machine.check_divergence()
            team.leader_does(lambda: machine.model.save(self.folder.snapshot_file(age)))
        is_due = age % train.checkpoint_every == 0 or machine.is_finishing
        stop = self.vote.says_stop(team, age, must_vote=is_due)
        if stop or is_due:
            self.save(trainer, machine)
        if stop:
            raise request.stopped(f"update {age:,}")

    def save(self, trainer: lightning.Trainer, machine: LangevinMachine) -> None:
        """A checkpoint, and then the settings and the model that go with it. A spoilt network is not saved."""
        machine.check_divergence()
        path = checkpoint_file(self.folder.checkpoints, machine.age)
        # The log goes first: a resume drops rows that are ahead of its checkpoint, but could not fill a gap.
        machine.team.leader_does(self.metrics.flush)
        trainer.save_checkpoint(path, weights_only=False)
        machine.team.leader_does(lambda: self._follow_checkpoint(machine, path))

    def on_save_checkpoint(self, trainer: lightning.Trainer, pl_module: Any, checkpoint: dict[str, Any]) -> None:
        if self.own.signature != OwnCode.of().signature:
            checkpoint[CHECKPOINT_KEY] = self.own.signature

    def _follow_checkpoint(self, machine: LangevinMachine, checkpoint: Path) -> None:
        self.folder.save_config(self.config)
        machine.model.save(self.folder.model_file)
        prune(checkpoint)
