"""Lightning's features that cannot work with this machine, each with the reason."""

import lightning
import torch
from lightning.pytorch import callbacks, strategies

from nlm_lightning.config.trainer_settings import bits_of
from nlm_lightning.data.trainer_modes import callbacks_of
from nlm_lightning.errors import UserError
from nlm_lightning.private_names import is_compiled

NO_ACCUMULATION = (
    "accumulate_grad_batches cannot work, since each batch is one update. Raise batch_size and train.chains."
)
UNFIT_CALLBACKS = {
    callbacks.LearningRateFinder: "a difference of energies is no loss to minimise. Sweep train.learning_rate",
    callbacks.BatchSizeFinder: "the batch size is a part of the recipe, and memory is no limit to it",
    callbacks.GradientAccumulationScheduler: "each batch is one update. Raise batch_size and train.chains",
    callbacks.StochasticWeightAveraging: "it copies the module before the data has given it any weights",
    callbacks.WeightAveraging: "it copies the module before the data has given it any weights",
    callbacks.ModelPruning: "the network has its own mask. Set network.density",
    callbacks.BaseFinetuning: "the network has no layers of modules. Freeze J or b with requires_grad_",
}
SHARDING = (strategies.DeepSpeedStrategy, strategies.FSDPStrategy, strategies.ModelParallelStrategy)
# Lightning calls these only under automatic optimisation.
AUTOMATIC_HOOKS = ("optimizer_step", "optimizer_zero_grad", "backward")


def dtype_for(precision: str | int) -> torch.dtype:
    """It refuses any precision but 32 and 64."""
    return torch.float64 if bits_of(precision) == 64 else torch.float32


def refuse_what_cannot_work(trainer: lightning.Trainer, stage: str) -> None:
    """Raise `UserError` for the first such feature that the Trainer or the module has."""
    device = trainer.strategy.root_device.type
    if device not in ("cpu", "cuda"):
        raise UserError(
            f"The {device} device lacks float64 and functions that the machine needs. Use the cpu or cuda accelerator."
        )
    if isinstance(trainer.strategy, SHARDING):
        strategy = type(trainer.strategy).__name__
        raise UserError(f"{strategy} shards the weights, but every chain needs all of J. Use ddp.")
    if is_compiled(trainer.lightning_module):
        raise UserError(
            "torch.compile has nothing to gain here, since the steps run in a kernel. Pass the machine itself."
        )
    if stage == "fit":
        _refuse_in_training(trainer)


def _refuse_in_training(trainer: lightning.Trainer) -> None:
    if trainer.overfit_batches > 0:  # type: ignore[attr-defined]
        raise UserError(
            "overfit_batches cannot work, since the update's number decides the batch. Give the DataModule less data."
        )
    for callback in callbacks_of(trainer):
        for kind, reason in UNFIT_CALLBACKS.items():
            if isinstance(callback, kind):
                raise UserError(f"{type(callback).__name__} cannot work here: {reason}.")
    for hook in AUTOMATIC_HOOKS:
        if getattr(type(trainer.lightning_module), hook) is not getattr(lightning.LightningModule, hook):
            raise UserError(
                f"Your {hook} would never be called, since the machine steps its own optimiser. "
                "Move its work to on_before_optimizer_step or on_train_batch_end."
            )
