"""The LightningModule. One training step serves every family and protocol, and nothing in it uses autograd."""

from dataclasses import asdict
from pathlib import Path
from typing import IO, Any, NoReturn, Self

import lightning
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from nlm_lightning.config.ignored import warn
from nlm_lightning.config.schema import Config
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.rule import Activity, Gradient, contrast, local_rule
from nlm_lightning.core.team import Team
from nlm_lightning.data.batches import Batch, placeholders
from nlm_lightning.data.currents import Currents
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.data.trainer_modes import guard_against_fork
from nlm_lightning.errors import UserError
from nlm_lightning.families.family import Family
from nlm_lightning.families.phase import Energies, PhaseSetup
from nlm_lightning.model.checkpoint_file import migrate
from nlm_lightning.model.history import History
from nlm_lightning.model.model import Model
from nlm_lightning.training import adaptations, ignored_features, metrics, overrides, saving
from nlm_lightning.training.averaging import Averaging
from nlm_lightning.training.divergence import check_energies, is_check_due
from nlm_lightning.training.own_metrics import LogsByUpdate
from nlm_lightning.training.recipe import recipe_for
from nlm_lightning.training.refused_features import dtype_for, refuse_what_cannot_work
from nlm_lightning.training.schedule import Schedule, make_optimizer
from nlm_lightning.training.state import TrainingState, as_json, plain_settings
from nlm_lightning.training.validation import Validation
from nlm_lightning.training.weights import Weights


class LangevinMachine(LogsByUpdate):
    """Trains a network on one of the package's DataModules, which decides its size.

    It reads `seed`, `network`, `dynamics`, `train` and `sample` from `config`. Each `fit` takes `train.updates`
    updates, and one that resumes from `ckpt_path` takes what is left of them. The batch size is the DataModule's.
    `age` counts the updates so far.
    """

    # `weights` creates these once the data or a checkpoint has given their size.
    J: nn.Parameter
    b: nn.Parameter  # With `train.centre_rates`, the field at the mean rates. `network.b` is the plain bias.
    log_precision: nn.Parameter
    mean_rates: Tensor | None

    def __init__(self, config: Config) -> None:
        super().__init__()
        if not isinstance(config, Config):
            raise UserError(f"LangevinMachine takes what nlm.configure returns, not a {type(config).__name__}.")
        self.automatic_optimization = False
        self.config = config
        self.age = 0
        self.first_age = 0  # The age at which this fit, or the one that it resumes, began.
        self.asked_dynamics = Dynamics(**asdict(config.dynamics))
        self.dynamics = self.asked_dynamics  # It may get a shorter step, to stay stable.
        self.currents: Currents = torch.empty(0)
        self.team = Team()
        self.weights = Weights(self)
        self.averaging: Averaging | None = None
        self.validation = Validation()
        self.adaptations = adaptations.Adaptations(self)
        self.resume_state: TrainingState | None = None
        self.is_fitting = False
        self._energies = torch.full((2,), torch.nan)
        self._own_optimizer: torch.optim.Optimizer | None = None
        self._recorded_settings: dict[str, Any] = {}
        self._record_settings()
        saving.extend_state_dict(self)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        adaptations.watch_overrides(cls, LangevinMachine)

    # One update

    @torch.no_grad()
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """One contrastive update. Returns the data's mean energy less the model's."""
        net = self.network
        optimizer: Any = self.optimizers()
        if is_check_due(self.age):
            self.dynamics = self.model_phase.stable_dynamics(net, self.asked_dynamics)

        data_gradient = self.data_phase(net, batch, self.dynamics, self.age)
        model_gradient = self.model_phase(net, batch, self.dynamics, self.age)
        gradient = self._rule_over_processes(net, data_gradient, model_gradient)
        self._check_energies(net)

        self.weights.set_gradient(gradient)
        loss = self._energies[0] - self._energies[1]
        with self.adaptations.around_step(loss), self.weights.scaled_per_synapse():
            optimizer.step()
        self.constrain()
        self.weights.undo_forbidden_edits()
        self.age += 1
        self.schedule.step(optimizer, self.config.train, self.age)
        self._finish_update()
        return loss

    def local_rule(self, net: Network, activity: Activity, phase: str) -> Gradient:
        """∂E/∂θ summed over some examples of the `phase` "data" or "model". Override it for a rule of your own.

        A phase may come in parts, so return a sum and not a mean. Until it is overridden, a kernel does its work.
        """
        return local_rule(net, activity)

    def rule(self, net: Network, data: Gradient, model: Gradient) -> Gradient:
        """(data phase − model phase) / T, on the synapses that exist. A memory, at T = 0, divides by 1."""
        return contrast(net, data, model, self.dynamics.temperature or 1.0, self.mean_rates)

    def constrain(self) -> None:
        """Bring the weights back within Dale's law and the limits of the precisions."""
        self.weights.constrain()

    def _rule_over_processes(self, net: Network, data: Gradient, model: Gradient) -> Gradient:
        """Each process has had its share of the batch and the chains. The energies travel in the same all-reduce."""
        energies = torch.stack([data.log_precision, model.log_precision]).sum(1)  # As in `Gradient.energy`.
        if self._has_own_rule:  # It may not be linear, and a penalty in it must count only once.
            (self._energies,) = self.team.add(energies)
            return self.rule(net, Gradient(*self.team.add(*data)), Gradient(*self.team.add(*model)))
        J, b, log_precision, self._energies = self.team.add(*self.rule(net, data, model), energies)
        return Gradient(J, b, log_precision)

    def _check_energies(self, net: Network) -> None:
        """Reading the energies makes a GPU wait, so there it is done only now and then."""
        if net.b.is_cpu or is_check_due(self.age) or self.age + 1 >= self.final_age:
            check_energies(self.family, net, self.dynamics, self.energies, self.age, self.config.train)

    def _finish_update(self) -> None:
        """Average the weights, stop if it is time, and log."""
        if self.averaging:
            metrics.publish(self.trainer, self.averaging.update(self.age, self.planned_age), self.age)
        if self.age >= self.final_age:
            self.trainer.should_stop = True
        if self._log_every and (self.is_finishing or self.age % self._log_every == 0):
            metrics.publish(self.trainer, self.energy_metrics(), self.age)

    # What users and callbacks look at

    @property
    def network(self) -> Network:
        """A copy of the network that is being trained."""
        return self.weights.network()

    @property
    def model(self) -> Model:
        """A copy of the machine as it is now, ready to sample. If the weights are averaged, it has the average."""
        return self.weights.model()

    @property
    def model_on_device(self) -> Model:
        """`model` on the device that it trained on. At the end of a fit, Lightning moves the machine to the CPU."""
        return self.model.to(self.team.device)

    @property
    def family(self) -> Family:
        return self.weights.family

    @property
    def history(self) -> History:
        return self.weights.history

    @property
    def data(self) -> CurrentsDataModule:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, CurrentsDataModule):
            raise UserError(
                "LangevinMachine needs one of the package's DataModules. Wrap your data in ArrayDataModule."
            )
        return data

    @property
    def planned_age(self) -> int:
        return self.first_age + self.config.train.updates

    @property
    def final_age(self) -> int:
        """The last update of this `fit`. With `train.patience` it moves on with each model that is kept."""
        if self.averaging is None:
            return self.planned_age
        return int(min(self.planned_age, self.averaging.patience.last_age))

    @property
    def is_finishing(self) -> bool:
        """Whether the update just made is the last of this `fit`."""
        return self.age >= self.final_age or self.trainer.should_stop or self.global_step == self.trainer.max_steps

    @property
    def has_updated(self) -> bool:
        """Whether this call of `fit` has taken an update yet."""
        return self.age > self._age_at_start

    @property
    def last_learning_rate(self) -> float:
        return self.schedule.last_rate

    @property
    def energies(self) -> Energies:
        """The last update's mean energies, on the data and in the model."""
        return Energies(*self._energies.tolist())

    def energy_metrics(self) -> dict[str, float]:
        data, model = self.energies
        if self.model_phase.has_energy:
            return {metrics.DATA_ENERGY: data, metrics.MODEL_ENERGY: model}
        return {metrics.DATA_ENERGY: data}

    def check_divergence(self) -> None:
        """Raise `DivergenceError` if the last update spoilt the network. All processes must call it."""
        net = self.network
        energies = Energies(self.energies.data, self.model_phase.current_energy(net))
        check_energies(self.family, net, self.dynamics, energies, self.age - 1, self.config.train)

    def forward(self, x: Tensor) -> Tensor:
        """The energy of each row of `x`, which holds whole states."""
        return self.network.energy(x)

    # One fit, in the order that Lightning calls

    def configure_callbacks(self) -> list[lightning.Callback]:
        self.adaptations.before_trainer_checks()
        return []

    def setup(self, stage: str) -> None:
        """Check the Trainer, and build the network if the machine has none yet."""
        guard_against_fork(self.trainer)
        refuse_what_cannot_work(self.trainer, stage)
        if self.is_fitting and self.team.size == 1:  # The last fit was interrupted.
            self.resume_state = self.training_state()
        self.is_fitting = False
        self.team = Team(self.trainer.global_rank, self.trainer.world_size, self.trainer.strategy.root_device)
        dtype = dtype_for(self.trainer.precision)
        has_data = isinstance(getattr(self.trainer, "datamodule", None), CurrentsDataModule)
        if stage == "fit" or has_data:
            if self.weights.are_blank:
                self.config = recipe_for(self.config, self.data)
            ignored_features.warn_of_mistakes(self.config)
            self.weights.build(self.data, self.team, dtype, to_train=stage == "fit")
        if stage == "fit":
            self.to(dtype)
            self._record_settings()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """The optimiser of `train.optimizer`. After an earlier fit with the same kind, it carries on from there."""
        optimizer = make_optimizer(self.J, self.b, self.log_precision, self.config.train)
        saved = self.resume_state
        if saved and saved.was_trained_with(self.config, "train.optimizer"):
            if saved.optimizer:
                optimizer.load_state_dict({**optimizer.state_dict(), "state": saved.optimizer["state"]})
        elif self.trainer.ckpt_path:
            raise UserError("This checkpoint is another train.optimizer's. Use load_from_checkpoint, and then fit.")
        self._own_optimizer = optimizer
        return optimizer

    def on_fit_start(self) -> None:
        """Make the parts that an update uses, and put them where the last training left off."""
        trainer = self.trainer
        resumed = self.resume_state if trainer.ckpt_path else None
        self.adaptations.start()
        self.own_metrics.start(resumed.logged_last if resumed else [])
        self.first_age = resumed.first_age if resumed else self.age
        self.weights.check_family()
        learned = self.weights.description()
        self.currents = self.weights.learn_from(self.data)
        self._start_phases()
        self.averaging = self._start_averaging(resumed)
        optimizer = trainer.optimizers[0]
        sets_rates = optimizer is self._own_optimizer and not trainer.lr_scheduler_configs
        self.schedule = Schedule(self.first_age, sets_rates)
        self._log_every = metrics.energy_interval(trainer)
        self._age_at_start = self.age
        self._optimizer = optimizer  # An interrupted fit may be carried on in another Trainer.
        self.is_fitting = True
        if trainer.is_global_zero:
            ignored_features.warn_of_changes(self.resume_state, self.config, self.history, resumed is not None)
            if resumed and learned:
                ignored_features.warn_of_other_data(learned, resumed, self.data.split)
            ignored_features.warn_of_settings(trainer, self.config, self.data, sets_rates)
            has_likelihood = bool(self.averaging and self.averaging.held_out_likelihood)
            ignored_features.warn_of_trainer(trainer, has_likelihood)

    def _start_phases(self) -> None:
        """Their chains are not buffers, because DDP would overwrite each process's with the first one's."""
        config = self.config
        self.asked_dynamics = Dynamics(**asdict(config.dynamics))
        self.dynamics = self.asked_dynamics
        populations = self.weights.start_fit(overrides.may_edit_weights(self))
        setup = PhaseSetup(
            self.network,
            populations,
            self.currents,
            self.mean_rates,
            self.dynamics,
            config.train,
            config.seed,
            self.team,
            self.weights.codec.on(self.team.device).inputs_of(self.data.split.train),
            self.weights.codec,
        )
        self.data_phase, self.model_phase = self.family.phases(setup)
        overrides.hand_over_local_rule(self, {"data": self.data_phase, "model": self.model_phase})
        self._has_own_rule = overrides.is_overridden(self, "rule")
        saved = self.resume_state
        if saved is None or not saved.has_trained:
            return
        if saved.data_fingerprint in (None, self.history.data_fingerprint):
            self.data_phase.load_state_dict(saved.data_phase)  # An example's hidden currents are of no use to another.
        if saved.was_trained_with(config, "train.protocol", "train.chains"):
            self.model_phase.load_state_dict(saved.model_phase)
        self._energies = torch.tensor(saved.energies, dtype=torch.float64)
        self.dynamics = saved.with_its_step(self.dynamics)

    def _start_averaging(self, resumed: TrainingState | None) -> Averaging | None:
        """With no average to take and no likelihood to stop by, the model simply has the parameters."""
        likelihood = self.family.held_out_likelihood(self.weights.codec, self.data.split.held_out, self.team)
        is_needed = bool(self.config.train.average) or likelihood is not None
        self.weights.keep_averages(is_needed)
        if not is_needed:
            return None
        averaging = Averaging(self.weights, self.config.train, likelihood, self.first_age)
        if resumed and resumed.averaging:
            averaging.load_state_dict(resumed.averaging)
        return averaging

    def on_train_start(self) -> None:
        """A checkpoint's optimiser and counts of steps have been restored only now."""
        if self.trainer.is_global_zero:
            ignored_features.warn_of_limits(self.trainer, max(0, self.planned_age - self.age))
        self.schedule.start(self.trainer.optimizers[0], self.config.train, self.age)
        self.adaptations.start_training()
        if self.age >= self.final_age:
            self.trainer.should_stop = True

    def on_train_epoch_start(self) -> None:
        if self.has_updated:
            self.adaptations.step_plateaus()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        self.adaptations.on_before_optimizer_step(optimizer)

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        self.adaptations.on_train_batch_end(outputs, batch, batch_idx)

    def on_train_epoch_end(self) -> None:
        self._refresh_energies()
        self.adaptations.on_train_epoch_end()

    def _refresh_energies(self) -> None:
        """Lightning's callbacks are about to look, and must not find an older update's energies."""
        if self.is_fitting and self.has_updated:
            metrics.refresh(self.trainer, self.energy_metrics())

    on_validation_start = _refresh_energies

    def on_validation_end(self) -> None:
        self.adaptations.on_validation_end()

    def on_train_end(self) -> None:
        self.adaptations.step_plateaus()

    def on_fit_end(self) -> None:
        """Keep what another fit needs to carry on from here."""
        self.weights.end_fit()
        self.resume_state = self.training_state()
        self.is_fitting = False
        if not self.has_updated and self.age < self.final_age:
            warn("fit took no update, because this Trainer is at its max_steps or max_epochs. Make a new one.")

    def teardown(self, stage: str) -> None:
        self.validation.size = None

    # Validating, testing and predicting

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        if not self.trainer.sanity_checking:
            self.validation.validate(self.model, batch, dataloader_idx, self.team, self.config.monitor)

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self.validation.test(self.model, batch, dataloader_idx, self.team)

    def predict_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        """A fresh sample for each item of the batch, whatever the items are."""
        return self.validation.predict(self.model, batch, self.team)

    def predict_dataloader(self) -> DataLoader[int]:
        return placeholders()

    def on_validation_epoch_start(self) -> None:
        self.validation.reset()

    on_test_epoch_start = on_predict_epoch_start = on_validation_epoch_start

    def on_validation_epoch_end(self) -> None:
        metrics.report(self, self.validation.results(), self.age)

    def on_test_epoch_end(self) -> None:
        metrics.report(self, self.validation.results(prefix="test/"), self.age)

    # Saving and loading

    def training_state(self) -> TrainingState | None:
        """All but the weights that a resume needs. During a fit, all processes must call it."""
        if not self.is_fitting:
            return self.resume_state
        optimizer = self.trainer.optimizers[0] if self.trainer.optimizers else self._optimizer
        return TrainingState(
            settings=plain_settings(self.config),
            first_age=self.first_age,
            dt=self.dynamics.dt,
            energies=tuple(self.energies),
            data_phase=self.data_phase.state_dict(),
            model_phase=self.model_phase.state_dict(),
            averaging=self.averaging.state_dict() if self.averaging else None,
            data_fingerprint=self.history.data_fingerprint,
            data_settings=as_json(self.history.data_settings),
            logged_last=self.own_metrics.logged_last,
            optimizer=optimizer.state_dict(),
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saving.add_to_checkpoint(checkpoint, self.training_state(), self.config, self.age)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        path = saving.path_being_resumed(self)
        saving.refuse_if_damaged(path)
        migrate(checkpoint, path)
        self.age = checkpoint["machine"]["age"]
        self.resume_state = TrainingState.in_checkpoint(checkpoint)

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: str | Path | IO[bytes],
        map_location: Any = None,
        hparams_file: str | Path | None = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """It needs no Trainer and no data, and loads nothing but tensors whatever `weights_only` says.

        `config=` replaces the saved settings, and a dotted key such as `**{"train.updates": 100}` one of them.
        """
        if hparams_file is not None:
            raise UserError("The settings are in the checkpoint. To change them, pass config=nlm.configure(FILE).")
        content, arguments = saving.prepared_for_loading(checkpoint_path, cls, kwargs)
        return super().load_from_checkpoint(content, map_location, strict=strict, weights_only=True, **arguments)

    def to_onnx(self, *_: Any, **__: Any) -> NoReturn:
        raise UserError("Sampling is a loop with a noise of its own, not a graph to export. Use machine.model.save.")

    to_torchscript = to_tensorrt = to_onnx

    def _record_settings(self) -> None:
        """For loggers and checkpoints. The user may have changed `config` since the last fit."""
        ignored_features.warn_of_edited_hparams(self.hparams, self._recorded_settings)
        self._recorded_settings = plain_settings(self.config)
        self.save_hyperparameters(dict(self._recorded_settings))
