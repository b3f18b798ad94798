"""Getting metrics to all who look for them: loggers, the progress bar and Lightning's callbacks."""

from collections.abc import Mapping

import lightning
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

from nlm_lightning.data.trainer_modes import callbacks_of

DATA_ENERGY = "energy/data"
MODEL_ENERGY = "energy/model"
ENERGIES = (DATA_ENERGY, MODEL_ENERGY)
LIKELIHOOD = "likelihood/held_out"
VALIDATED = ("energy/held_out", "aai/error_held_out", "aai/acc_source_held_out", "aai/acc_target_held_out")
ON_THE_BAR = (*ENERGIES, LIKELIHOOD, "energy/held_out", "aai/error_held_out", "spectrum/radius", "mixing/time")

# Lightning's callbacks that act on the value of a metric.
Watcher = EarlyStopping | ModelCheckpoint


def publish(trainer: lightning.Trainer, metrics: Mapping[str, float], age: int) -> None:
    """Once, against the machine's age. `self.log` would repeat a rare metric at every later logging step."""
    if not metrics:
        return
    tensors = refresh(trainer, metrics)
    trainer.logged_metrics.update(tensors)
    trainer.progress_bar_metrics.update({name: value for name, value in metrics.items() if name in ON_THE_BAR})
    for logger in trainer.loggers:
        logger.log_metrics(dict(metrics), step=age)


def refresh(trainer: lightning.Trainer, metrics: Mapping[str, float]) -> dict[str, torch.Tensor]:
    """Give the metrics to the callbacks alone, and return them as those see them."""
    tensors = {name: torch.tensor(float(value)) for name, value in metrics.items()}
    trainer.callback_metrics.update(tensors)
    return tensors


def report(module: lightning.LightningModule, metrics: Mapping[str, float], age: int) -> None:
    """The results of a validation or a test. Outside a fit, the Trainer returns only what `log_dict` was given."""
    if module.trainer.state.fn == "fit":
        publish(module.trainer, metrics, age)
    else:
        module.log_dict(metrics, sync_dist=True)


def measured(trainer: lightning.Trainer) -> dict[str, int | None]:
    """The metrics that the Trainer's monitors give, and every how many updates."""
    return {name: one.every for one in callbacks_of(trainer) for name in getattr(one, "metric_names", ())}


def energy_interval(trainer: lightning.Trainer) -> int:
    """Every how many updates the machine logs its energies. It is 0 if a monitor does that."""
    if DATA_ENERGY in measured(trainer):
        return 0
    return int(trainer.log_every_n_steps)  # type: ignore[attr-defined]


def watchers(trainer: lightning.Trainer) -> list[Watcher]:
    return [one for one in callbacks_of(trainer) if isinstance(one, Watcher) and one.monitor]
