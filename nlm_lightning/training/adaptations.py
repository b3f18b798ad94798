"""Where the machine stands in for Lightning, so that Lightning's features work with it.

Under manual optimisation Lightning does not clip gradients, step schedulers, call the hooks around `backward`,
or save checkpoints by the clock. In one endless epoch it never wakes the callbacks that wait for an epoch's end.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import torch
from lightning.pytorch.callbacks import Callback, ModelCheckpoint
from lightning.pytorch.utilities.types import LRSchedulerConfig
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from nlm_lightning.data.trainer_modes import callbacks_of, has_epochs, validates_in_fit
from nlm_lightning.errors import UserError
from nlm_lightning.training import metrics
from nlm_lightning.training.refused_features import NO_ACCUMULATION

# What ModelCheckpoint is shown in place of the machine. This flag is all that it reads.
AS_IF_AUTOMATIC: Any = SimpleNamespace(automatic_optimization=True)
WARNINGS_THAT_DO_NOT_APPLY = ("Using ModelCheckpoint with manual optimization", "The lr scheduler dict contains")
CHANGE_THE_GRADIENT = "Add your term's gradient to .grad in on_after_backward."


class AfterUpdate(Callback):
    """A callback that acts when an update is wholly done. Lightning's last hook comes before the module's own."""

    def after_update(self, trainer: Any, machine: Any) -> None:
        raise NotImplementedError


class _HeldClipping(Callback):
    """Keeps the Trainer's `gradient_clip_val` while Lightning checks the module, and then gives it back and leaves."""

    def __init__(self, value: float) -> None:
        self.value = value

    def setup(self, trainer: Any, *_: Any, **__: Any) -> None:
        trainer.gradient_clip_val = self.value
        trainer.callbacks = [callback for callback in trainer.callbacks if callback is not self]

    on_exception = setup


class Adaptations:
    """The machine calls each method from the hook that its name suggests."""

    def __init__(self, machine: Any) -> None:
        self.machine = machine
        self.plateau_options: dict[Any, Mapping[str, Any]] = {}  # By scheduler, as `configure_optimizers` gave them.
        self.due_plateaus: list[LRSchedulerConfig] = []
        self.applied_gradients: list[Tensor] | None = None
        self.seen_metrics: dict[str, Tensor | None] = {}
        self.is_in_override = False

    # Before training

    def before_trainer_checks(self) -> None:
        """Lightning is about to refuse accumulation without saying why, and to refuse clipping, which we can do."""
        trainer = self.machine.trainer
        if trainer.state.fn == "fit" and trainer.accumulate_grad_batches != 1:
            raise UserError(NO_ACCUMULATION)
        if trainer.gradient_clip_val is not None:
            trainer.callbacks.insert(0, _HeldClipping(trainer.gradient_clip_val))
            trainer.gradient_clip_val = None
        for message in WARNINGS_THAT_DO_NOT_APPLY:
            warnings.filterwarnings("ignore", message)

    def start(self) -> None:
        """The optimisers exist now. Give their schedulers back the options that Lightning has dropped."""
        trainer = self.machine.trainer
        if len(trainer.optimizers) != 1:
            raise UserError("The machine takes one optimiser. Give it several groups of parameters instead.")
        if isinstance(trainer.optimizers[0], torch.optim.LBFGS):
            raise UserError("LBFGS needs a loss to search along, and the machine has none. Use Adam or SGD.")
        self.due_plateaus = []
        for config in trainer.lr_scheduler_configs:
            options = self.plateau_options.pop(config.scheduler, {})
            config.reduce_on_plateau = options.get("reduce_on_plateau", isinstance(config.scheduler, ReduceLROnPlateau))
            config.monitor = options.get("monitor")
            config.strict = options.get("strict", True)
            if config.reduce_on_plateau and config.monitor is None:
                raise UserError('ReduceLROnPlateau needs a "monitor" in the dict that configure_optimizers returns.')

    def start_training(self) -> None:
        trainer = self.machine.trainer
        self._watchers_with_news()  # They saw a resumed update's metrics before it was saved.
        if not has_epochs(trainer):  # It would never be met, and Lightning sets it by itself beside min_steps.
            trainer.fit_loop.min_epochs = None
        if trainer.ckpt_path and validates_in_fit(trainer):  # It may be from just before a validation.
            self.due_plateaus = [config for config in self._due_schedulers() if config.reduce_on_plateau]

    # Around each update

    @contextlib.contextmanager
    def around_step(self, loss: Tensor) -> Iterator[None]:
        """The block steps the optimiser. Before it come the hooks around `backward`, and after it the schedulers."""
        self.step_plateaus()
        self._call_hook("on_before_zero_grad", self.machine.trainer.optimizers[0])
        self._call_hook("on_before_backward", loss)
        self._call_hook("on_after_backward")
        yield
        if self.applied_gradients is not None:
            self.applied_gradients = [part.clone() for part in self.gradients()]
        for config in self._due_schedulers():
            if config.reduce_on_plateau:  # It waits for the metrics of this update, and of any validation after it.
                self.due_plateaus.append(config)
            else:
                self.machine.lr_scheduler_step(config.scheduler, None)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Clip the gradient, now that the callbacks and the module have seen it."""
        trainer = self.machine.trainer
        if not self.is_in_override:
            self.machine.weights.restrict_gradient()
            self.machine.configure_gradient_clipping(
                optimizer, trainer.gradient_clip_val, trainer.gradient_clip_algorithm
            )

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        """Save the checkpoints whose time has come, and let all act that were waiting for this update's metrics."""
        trainer = self.machine.trainer
        if self.is_in_override:
            return
        self.machine.weights.undo_forbidden_edits()
        self.machine.own_metrics.end_update()
        for callback in trainer.checkpoint_callbacks:
            if isinstance(callback, ModelCheckpoint):  # It never saves twice for one step.
                ModelCheckpoint.on_train_batch_end(callback, trainer, AS_IF_AUTOMATIC, outputs, batch, batch_idx)
        self.wake_watchers()
        if not validates_in_fit(trainer):
            self.step_plateaus(intervals=("step",))
        for callback in callbacks_of(trainer):
            if isinstance(callback, AfterUpdate):
                callback.after_update(trainer, self.machine)

    def on_train_epoch_end(self) -> None:
        if not self.is_in_override:
            self.machine.own_metrics.end_epoch()

    def on_validation_end(self) -> None:
        machine = self.machine
        if self.is_in_override or not machine.is_fitting or machine.trainer.sanity_checking:
            return
        machine.own_metrics.end_validation()
        self.wake_watchers()
        self.step_plateaus(intervals=("step",))

    def step_plateaus(self, intervals: tuple[str, ...] = ("step", "epoch")) -> None:
        """Step the plateau schedulers of these intervals that are due."""
        for config in [config for config in self.due_plateaus if config.interval in intervals]:
            self.due_plateaus.remove(config)
            self._step_on_plateau(config)

    def wake_watchers(self) -> None:
        """In an endless epoch, a new value of a callback's metric stands for an epoch's end."""
        trainer = self.machine.trainer
        for callback in self._watchers_with_news():
            callback.on_train_epoch_end(trainer, self.machine)
            if not validates_in_fit(trainer):  # Each acts in only one of the two hooks.
                callback.on_validation_end(trainer, self.machine)

    def gradients(self) -> list[Tensor]:
        return [parameter.grad for parameter in self.machine.parameters() if parameter.grad is not None]

    @torch.enable_grad()
    def _call_hook(self, name: str, *arguments: Any) -> None:
        trainer = self.machine.trainer
        for callback in callbacks_of(trainer):
            getattr(callback, name)(trainer, self.machine, *arguments)
        getattr(self.machine, name)(*arguments)

    def _due_schedulers(self) -> list[LRSchedulerConfig]:
        """Those that step after the latest update, by their interval and frequency."""
        trainer = self.machine.trainer
        batches_done = trainer.fit_loop.epoch_loop.batch_idx + 1
        due = []
        for config in trainer.lr_scheduler_configs:
            if config.interval == "step":
                is_due = batches_done % config.frequency == 0
            else:
                ends_epoch = batches_done == trainer.num_training_batches
                is_due = ends_epoch and (trainer.current_epoch + 1) % config.frequency == 0
            if is_due:
                due.append(config)
        return due

    def _step_on_plateau(self, config: LRSchedulerConfig) -> None:
        known = self.machine.trainer.callback_metrics
        problem = f"Your scheduler watches {config.monitor}, which has not been measured yet."
        if config.monitor in known:
            self.machine.lr_scheduler_step(config.scheduler, known[config.monitor])
        elif not self.machine.has_updated:
            return  # The checkpoint was saved after this step, so Lightning did not validate again.
        elif config.strict:
            raise UserError(f'{problem} Give it a "frequency" that its monitor keeps up with, or "strict": False.')
        else:
            warnings.warn(f"{problem} It is not stepped.", RuntimeWarning, stacklevel=2)

    def _watchers_with_news(self) -> list[metrics.Watcher]:
        """The callbacks whose metric has been measured since the last call."""
        trainer = self.machine.trainer
        watchers = [] if has_epochs(trainer) else metrics.watchers(trainer)
        before = self.seen_metrics
        self.seen_metrics = {str(one.monitor): trainer.callback_metrics.get(one.monitor) for one in watchers}
        return [one for one in watchers if self.seen_metrics[str(one.monitor)] is not before.get(str(one.monitor))]


def watch_overrides(subclass: Any, base: type[Any]) -> None:
    """Lightning would drop or refuse parts of what these methods of a subclass do, so we look first."""
    if subclass.configure_callbacks is not base.configure_callbacks:
        subclass.configure_callbacks = _preparing_the_trainer(subclass.configure_callbacks)
    for hook in ("on_before_optimizer_step", "on_train_batch_end", "on_train_epoch_end", "on_validation_end"):
        if getattr(subclass, hook) is not getattr(base, hook):
            setattr(subclass, hook, _followed_by_ours(getattr(subclass, hook), hook))
    if subclass.configure_optimizers is not base.configure_optimizers:
        subclass.configure_optimizers = _noting_plateau_options(subclass.configure_optimizers)
    if subclass.training_step is not base.training_step:
        subclass.training_step = _refusing_late_gradients(subclass.training_step)


def _preparing_the_trainer(configure_callbacks: Callable[[Any], Any]) -> Callable[[Any], Any]:
    @functools.wraps(configure_callbacks)
    def wrapped(machine: Any) -> Any:
        machine.adaptations.before_trainer_checks()
        return configure_callbacks(machine)

    return wrapped


def _followed_by_ours(override: Callable[..., None], hook: str) -> Callable[..., None]:
    @functools.wraps(override)
    def wrapped(machine: Any, *arguments: Any, **options: Any) -> None:
        """Ours runs once, at the end, whether or not the override calls `super`."""
        adaptations = machine.adaptations
        was_in_override = adaptations.is_in_override
        adaptations.is_in_override = True
        try:
            override(machine, *arguments, **options)
        finally:
            adaptations.is_in_override = was_in_override
        getattr(adaptations, hook)(*arguments, **options)

    return wrapped


def _noting_plateau_options(configure_optimizers: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def note(part: Any, found: dict[Any, Mapping[str, Any]]) -> None:
        if isinstance(part, list | tuple):
            for item in part:
                note(item, found)
        elif isinstance(part, Mapping):
            scheduler = part.get("scheduler", part.get("lr_scheduler"))
            if isinstance(scheduler, Mapping):
                note(scheduler, found)
            elif scheduler is not None:
                found[scheduler] = part

    @functools.wraps(configure_optimizers)
    def wrapped(machine: Any) -> Any:
        result = configure_optimizers(machine)
        note(result, machine.adaptations.plateau_options)
        return result

    return wrapped


def _refusing_late_gradients(training_step: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(training_step)
    def wrapped(machine: Any, *arguments: Any, **options: Any) -> Any:
        """The subclass's step, and then a look for anything that came too late to be learned."""
        adaptations = machine.adaptations
        adaptations.applied_gradients = []
        age = machine.age
        result = training_step(machine, *arguments, **options)
        if machine.age == age:
            raise UserError("Your training_step took no update. Call the machine's own, which steps the optimiser.")
        loss = result.get("loss") if isinstance(result, Mapping) else result
        if isinstance(loss, Tensor) and loss.requires_grad:
            raise UserError(f"The machine learns without autograd. {CHANGE_THE_GRADIENT}")
        if not _are_equal(adaptations.applied_gradients, adaptations.gradients()):
            raise UserError(f"training_step has already taken its step when it returns. {CHANGE_THE_GRADIENT}")
        return result

    return wrapped


def _are_equal(these: list[Tensor], those: list[Tensor]) -> bool:
    return len(these) == len(those) and all(map(torch.equal, these, those))
