"""The LightningModule. One training step serves every protocol, and nothing in it uses autograd."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.parallel import DistributedDataParallel

from nlm_lightning.config.ignored import warn
from nlm_lightning.config.loading import flat
from nlm_lightning.config.schema import Config
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import obey_signs
from nlm_lightning.core.optimizers import OPTIMIZERS, set_momentum
from nlm_lightning.core.populations import Clamped
from nlm_lightning.core.rule import contrast
from nlm_lightning.core.stiffness import bounded
from nlm_lightning.data.batches import Batch
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.data.trainer_modes import guard_against_fork, has_epochs
from nlm_lightning.errors import UserError
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.training import figures
from nlm_lightning.training.averaging import is_judging_due
from nlm_lightning.training.data_phase import DataPhase
from nlm_lightning.training.divergence import check_energies
from nlm_lightning.training.initial_network import wiring_for
from nlm_lightning.training.machine_state import plain
from nlm_lightning.training.model_phase import PROTOCOLS, NoModelPhase
from nlm_lightning.training.ordered.data_phase import OrderedDataPhase
from nlm_lightning.training.shown_weights import ShownWeights
from nlm_lightning.training.team import Team
from nlm_lightning.training.trainer_checks import (
    dtype_for,
    refuse_what_cannot_work,
    warn_of_changes,
    warn_of_limits,
    warn_of_what_is_ignored,
)

UPDATES_BETWEEN_CHECKS = 50


class LangevinMachine(ShownWeights):
    """Trains a network on one of the package's DataModules, which decides its size.

    It reads `seed`, `network`, `dynamics`, `train` and `sample` from `config`. Each `fit` takes `train.updates`
    updates, and one that resumes from `ckpt_path` takes what is left of them. The batch size is the DataModule's.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.nominal = self.dynamics = Dynamics(**asdict(config.dynamics))
        self.first_age, self._energies = 0, torch.full((2,), torch.nan)
        self.currents = torch.empty(0)
        self.team, self._is_training = Team(), False

    @torch.no_grad()
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """Leaves the rule's gradient in `.grad`, and returns the data's mean energy less the model's."""
        net, update = self.network, self.age
        if self.dynamics.inertial and _is_check_due(update):
            self.dynamics = bounded(self.nominal, net, self.model_phase.probes())

        data = self.data_phase(net, batch, self.dynamics, update)
        model = self.model_phase(net, self.dynamics, update)
        own_part = contrast(net, data, model, self.dynamics.temperature or 1.0, self.mean_rates)
        own_energies = torch.stack([data.log_precision, model.log_precision]).sum(1)  # As in `Gradient.energy`.
        *gradient, self._energies = self.team.add(*own_part, own_energies)

        if net.b.is_cpu or _is_check_due(update) or update + 1 >= self.final_age:  # Reading them waits for a GPU.
            check_energies(net, self.dynamics, *self.energies, update, self.config.train.learning_rate)
        learns = (True, True, self.config.network.learn_precision)
        for parameter, part, learned in zip((self.J, self.b, self.log_precision), gradient, learns, strict=True):
            parameter.grad = part if learned and parameter.requires_grad else None
        return self._energies[0] - self._energies[1]

    def backward(self, loss: Tensor, *args: Any, **kwargs: Any) -> None:
        """The training step has done this already."""
        if loss.requires_grad:
            raise UserError(
                "The machine learns without autograd. Add your term's gradient to .grad in on_after_backward."
            )

    def optimizer_zero_grad(self, *_: Any, **__: Any) -> None:
        """Lightning calls this after the training step, which has just replaced the gradients."""

    def optimizer_step(
        self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Callable[[], Any] | None = None
    ) -> None:
        before = None if self.paces is None else self.J.detach().clone()
        optimizer.step(closure=optimizer_closure)
        if before is not None and self.paces is not None:
            torch.lerp(before, self.J.detach(), self.paces, out=self.J.detach())
        self.constrain()
        self.age += 1
        is_due = is_judging_due(self.age - self.first_age, self.config.train.patience)
        self.update_shown_weights(is_due or self.age == self.planned_age)
        self._set_rates()
        if self.age >= self.final_age:
            self.trainer.should_stop = True
        if self._log_every and (self.is_finishing or self.age % self._log_every == 0):
            figures.publish(self.trainer, self.energy_figures(), self.age)

    @torch.no_grad()
    def constrain(self) -> None:
        self.log_precision.clamp_(*self.log_precision_bounds)
        if self.signs is not None:
            self.J.copy_(obey_signs(self.J, self.signs))

    @property
    def planned_age(self) -> int:
        return self.first_age + self.config.train.updates

    @property
    def final_age(self) -> int:
        """The last update of this `fit`. With `train.patience` it moves on with each model that is kept."""
        return int(min(self.planned_age, self.averaging.last_age)) if self.averaging else self.planned_age

    @property
    def is_finishing(self) -> bool:
        """Whether the update just made is the last of this `fit`."""
        return self.age >= self.final_age or self.trainer.should_stop or self.global_step == self.trainer.max_steps

    def _set_rates(self) -> None:
        """For the coming update: constant, then falling linearly over the last `train.anneal` of the run."""
        train, groups = self.config.train, self.trainer.optimizers[0].param_groups
        self.last_learning_rate = groups[0]["lr"]
        if self._sets_rates and self.age < self.planned_age:
            left = 1 - (self.age - self.first_age) / train.updates
            factor = min(1.0, left / train.anneal) if train.anneal else 1.0
            rates = (train.learning_rate, train.learning_rate, train.precision_learning_rate)
            for group, rate in zip(groups, rates, strict=True):
                group["lr"] = rate * factor
            groups[0]["weight_decay"] = train.weight_decay

    @property
    def energies(self) -> tuple[float, float]:
        """The last update's mean energies, on the data and in the model."""
        data, model = self._energies.tolist()
        return data, model

    def energy_figures(self) -> dict[str, float]:
        return dict(zip(figures.ENERGIES[: 2 if self.model_phase.total else 1], self.energies, strict=False))

    def check_divergence(self) -> None:
        """Raise `DivergenceError` if the last update spoilt the network. All processes must call it."""
        net, probes = self.network, self.model_phase.probes()
        states = probes if len(probes) else net.b[None]
        energy = float(0 * net.J.sum() if isinstance(net, OrderedNetwork) else net.energy(states).mean())
        check_energies(net, self.dynamics, self.energies[0], energy, self.age - 1, self.config.train.learning_rate)

    @property
    def data(self) -> CurrentsDataModule:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, CurrentsDataModule):
            raise UserError(
                "LangevinMachine needs one of the package's DataModules. Wrap your data in ArrayDataModule."
            )
        return data

    def setup(self, stage: str) -> None:
        guard_against_fork(self.trainer)
        refuse_what_cannot_work(self.trainer, stage)
        if self._is_training and self.team.size == 1:  # The last fit was interrupted.
            self.carried = self.training_state()
        self.team, self._is_training, dtype = Team.of(self.trainer), False, dtype_for(self.trainer.precision)
        if stage == "fit" or isinstance(getattr(self.trainer, "datamodule", None), CurrentsDataModule):
            self.build(self.data, self.team, dtype, to_train=stage == "fit")
        if stage == "fit":
            self.to(dtype)
            self.record_settings()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        train = self.config.train
        groups: list[dict[str, Any]] = [
            {"params": [self.J], "weight_decay": train.weight_decay},
            {"params": [self.b]},
            {"params": [self.log_precision], "lr": train.precision_learning_rate},
        ]
        self._optimizer = OPTIMIZERS[train.optimizer](groups, lr=train.learning_rate, fused=True)
        set_momentum(self._optimizer, train.momentum)
        if self.trainer.ckpt_path and not self._was_trained_with("train.optimizer"):
            raise UserError("This checkpoint is another train.optimizer's. Use load_from_checkpoint, and then fit.")
        if self.carried.get("optimizer") and self._was_trained_with("train.optimizer"):
            self._optimizer.load_state_dict(
                {**self._optimizer.state_dict(), "state": self.carried["optimizer"]["state"]}
            )
        return self._optimizer

    def on_fit_start(self) -> None:
        config, trainer, resumes = self.config, self.trainer, self.trainer.ckpt_path is not None
        self.first_age = self.carried.get("first_age", 0) if resumes else self.age
        self.nominal = self.dynamics = Dynamics(**asdict(config.dynamics))
        self.currents = self.learn_from(self.data)
        if self.carried and trainer.is_global_zero:
            warn_of_changes(self.carried, config, self.history.data_fingerprint, resumes)
        self._start_phases()
        self.start_averaging(self.data.split.held_out, self.team, self.carried.get("averaging") if resumes else None)
        self._is_training, self._age_at_start = True, self.age
        self._sets_rates = (
            trainer.optimizers[0] is getattr(self, "_optimizer", None) and not trainer.lr_scheduler_configs
        )
        self._log_every = 0 if figures.ENERGIES[0] in figures.measured(trainer) else trainer.log_every_n_steps  # type: ignore[attr-defined]
        self._watchers = figures.Watchers(trainer)
        if isinstance(trainer.model, DistributedDataParallel):  # The step does its own all-reduce.
            trainer.model.require_backward_grad_sync = trainer.model.require_forward_param_sync = False
        if trainer.is_global_zero:
            warn_of_what_is_ignored(trainer, config, self.data, self._sets_rates)
        if not has_epochs(trainer):  # It would never be met, and Lightning sets it by itself beside min_steps.
            trainer.fit_loop.min_epochs = None

    def _start_phases(self) -> None:
        """Chains are not buffers, because DDP would overwrite each process's with the first one's."""
        net, config, carried, model = self.network, self.config, self.carried, self.model
        wiring = wiring_for(config.network, model.codec, len(model.history.classes))
        populations, paces = wiring.populations, wiring.paces()
        self.paces = None if paces is None else paces.to(net.J)
        self.log_precision_bounds = populations.log_precisions()[1:].to(net.b)
        setting = (self.nominal, config.train, config.seed, self.team)
        self.data_phase: DataPhase | OrderedDataPhase = (
            OrderedDataPhase(len(self.currents), self.mean_rates, *setting[1:])
            if config.network.ordered
            else DataPhase(net, populations.clamped(Clamped.IN_DATA_PHASE), self.currents, *setting)
        )
        self.model_phase = (NoModelPhase if config.network.ordered else PROTOCOLS[config.train.protocol])(net, *setting)
        if "data_phase" not in carried:
            return
        # An example's hidden currents are of no use to another.
        if carried["data_fingerprint"] in (None, model.data_fingerprint):
            self.data_phase.resume(carried["data_phase"])
        if self._was_trained_with("train.protocol", "train.chains"):
            self.model_phase.load_state_dict(carried["model_phase"])
        self._energies = torch.tensor(carried["energies"], dtype=torch.float64)
        if self.nominal.inertial:
            self.dynamics = replace(self.nominal, dt=min(self.nominal.dt, carried["dt"]))

    def _was_trained_with(self, *keys: str) -> bool:
        now = flat(self.config)
        return all(self.carried["settings"][key] == now[key] for key in keys)

    def training_state(self) -> dict[str, Any]:
        """During a fit, all processes must call it."""
        if not self._is_training:
            return self.carried
        return {
            "first_age": self.first_age,
            "dt": self.dynamics.dt,
            "energies": self.energies,
            "data_phase": self.data_phase.state_dict(),
            "model_phase": self.model_phase.state_dict(),
            "averaging": self.averaging and self.averaging.state_dict(),
            "data_fingerprint": self.history.data_fingerprint,
            "data_settings": plain(self.history.data_settings),
            "settings": plain(flat(self.config)),
            "optimizer": self.trainer.optimizers[0].state_dict(),
        }

    def on_train_start(self) -> None:
        if self.trainer.is_global_zero:
            warn_of_limits(self.trainer, max(0, self.planned_age - self.age))
        self._set_rates()
        if self._sets_rates:  # A checkpoint has brought its own.
            set_momentum(self._optimizer, self.config.train.momentum)
        self._watchers.with_news(self.trainer)  # They saw a resumed update's figures before it was saved.
        self.trainer.should_stop = self.trainer.should_stop or self.age >= self.final_age

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self._watchers.wake(self.trainer)

    def on_train_epoch_end(self) -> None:
        """Lightning's callbacks are about to look, and must not find an older update's energies."""
        if self._is_training and self.age > self._age_at_start:
            self.trainer.callback_metrics.update(
                {name: torch.tensor(one) for name, one in self.energy_figures().items()}
            )

    on_validation_start = on_train_epoch_end

    def on_validation_end(self) -> None:
        if self._is_training and not self.trainer.sanity_checking:
            self._watchers.wake(self.trainer)

    def on_fit_end(self) -> None:
        self.carried, self._is_training = self.training_state(), False
        super().on_fit_end()
        if self._age_at_start == self.age < self.final_age:
            warn("fit took no update, because this Trainer is at its max_steps or max_epochs. Make a new one.")


def _is_check_due(update: int) -> bool:
    """Often at first, when the couplings change fastest."""
    return update % UPDATES_BETWEEN_CHECKS == 0 or update in (2, 4, 8, 16, 32)
