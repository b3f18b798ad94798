"""The callback that saves: checkpoints, the model, snapshots, and everything when asked to stop."""

from typing import Any, cast

import lightning

from nlm_lightning import files
from nlm_lightning.config.loading import to_yaml
from nlm_lightning.progress import log
from nlm_lightning.runs.folder import RunFolder
from nlm_lightning.runs.model_file import save_model
from nlm_lightning.training.checkpoint_files import checkpoint_file, prune
from nlm_lightning.training.csv_logger import MetricsLogger
from nlm_lightning.training.divergence import longest_euler_step
from nlm_lightning.training.machine import LangevinMachine
from nlm_lightning.training.stopping import request


class HealthCheck(lightning.Callback):
    """Comes before the monitors, so that a divergence is named as one and not as a failed measurement."""

    def __init__(self, every: int) -> None:
        self.every, self._warned = every, False

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule, *_: Any) -> None:
        machine = cast(LangevinMachine, pl_module)
        if machine.age % self.every == 0 or machine.age == machine.config.train.updates:
            machine.check_health()
            dynamics = machine.dynamics
            if dynamics.integrator == "euler" and not self._warned:
                self._warned = dynamics.dt > (longest := longest_euler_step(machine.network, dynamics))
                if self._warned:
                    log.warning(
                        f"Euler's step is unstable, and the chains are garbage. Keep dynamics.dt below {longest:.2g}."
                    )


class Keeper(lightning.Callback):
    """Comes last among the callbacks, so that a checkpoint follows everything logged for its update."""

    def __init__(self, folder: RunFolder, metrics: MetricsLogger, data_fingerprint: str) -> None:
        self.folder, self.metrics, self.data_fingerprint = folder, metrics, data_fingerprint

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule, *_: Any) -> None:
        machine = cast(LangevinMachine, pl_module)
        train, age, team = machine.config.train, machine.age, machine.team
        if age in (train.snapshots or ()):
            machine.check_health()
            team.leader_does(lambda: save_model(machine.model, self.folder.snapshot_file(age)))
        stop = team.any(bool(request.signal))
        if stop or age % train.checkpoint_every == 0 or age == train.updates:
            self.save(trainer, machine)
        if stop:
            raise request.stopped(f"update {age:,}")

    def save(self, trainer: lightning.Trainer, machine: LangevinMachine) -> None:
        machine.check_health()
        path = checkpoint_file(self.folder.checkpoints, machine.age)
        # The log goes first: a resume drops rows that are ahead of its checkpoint, but could not fill a gap.
        machine.team.leader_does(self.metrics.flush)
        trainer.save_checkpoint(path, weights_only=False)
        machine.team.leader_does(lambda: files.write(self.folder.config_file, to_yaml(machine.config)))
        machine.team.leader_does(lambda: save_model(machine.model, self.folder.model_file))
        machine.team.leader_does(lambda: prune(path))

    def on_save_checkpoint(self, trainer: Any, pl_module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["data_fingerprint"] = self.data_fingerprint
