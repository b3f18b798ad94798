"""Under manual optimisation, Lightning's features do what they do for a module that Lightning optimises itself."""

import datetime
import re
import warnings
from dataclasses import replace
from pathlib import Path

import lightning
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint
from torch.optim import lr_scheduler

import nlm_lightning as nlm
from tests.training.habits import assert_same_network, machine, pixels, trained, trainer

pytestmark = pytest.mark.filterwarnings("error::nlm_lightning.IgnoredSetting")
SGD = {"train.optimizer": "sgd", "train.momentum": 0, "train.weight_decay": 0, "train.anneal": 0}


class Automatic(lightning.LightningModule):
    """The twin: it does nothing, but Lightning steps its optimiser and its scheduler."""

    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.ones(1))

    def training_step(self, batch, batch_idx):
        return self.weight.sum()

    def validation_step(self, batch, batch_idx):
        pass

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=1e-3)


def halving(optimizer):
    return lr_scheduler.ExponentialLR(optimizer, 0.5)


def plateau(optimizer):
    return lr_scheduler.ReduceLROnPlateau(optimizer, factor=0.5, patience=0)


def nested(scheduler, **options):
    return lambda optimizer: {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler(optimizer), **options}}


EPOCHS = {"limit_train_batches": 3, "limit_val_batches": 0}
SCHEDULES = {
    "every step": (nested(halving, interval="step"), {}),
    "every third step": (nested(halving, interval="step", frequency=3), {}),
    "every epoch": (lambda optimizer: ([optimizer], [halving(optimizer)]), EPOCHS),
    "every second epoch": (nested(halving, frequency=2), EPOCHS),
    "plateau by step": (nested(plateau, interval="step", frequency=2, monitor="zigzag"), {}),
    "plateau by epoch": (lambda one: {"optimizer": one, "lr_scheduler": plateau(one), "monitor": "zigzag"}, EPOCHS),
    "plateau of validation": (
        nested(plateau, interval="step", frequency=4, monitor="validated"),
        {"val_check_interval": 4},
    ),
}


def rates_of(kind, arguments, schedule, options, *callbacks, ckpt_path=None):
    class Scheduled(kind):
        def configure_optimizers(self):
            return schedule(torch.optim.SGD(self.parameters(), lr=1e-3))

    rates = []
    watching = LambdaCallback(
        on_train_batch_start=lambda own, *_: rates.append(own.optimizers[0].param_groups[0]["lr"]),
        on_train_batch_end=lambda own, one, *_: one.log("zigzag", float(own.global_step**2 % 7)),
        on_validation_epoch_end=lambda own, one: one.log("validated", float(own.global_step)),
    )
    own = trainer(watching, *callbacks, max_steps=12, num_sanity_val_steps=0, **options)
    own.fit(Scheduled(*arguments), pixels(), ckpt_path=ckpt_path)
    return [*rates, own.optimizers[0].param_groups[0]["lr"]]


@pytest.mark.parametrize("name", SCHEDULES)
def test_a_scheduler_steps_when_lightning_would_step_it(name):
    expected = rates_of(Automatic, (), *SCHEDULES[name])
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert rates_of(nlm.LangevinMachine, (machine().config,), *SCHEDULES[name]) == expected
    assert expected[-1] < expected[0]


@pytest.mark.parametrize("name", ["every third step", "every epoch", "plateau of validation"])
@pytest.mark.parametrize("step", [4, 6, 8])
def test_so_it_does_after_a_resume(name, step):
    found = []
    for kind, arguments in ((Automatic, ()), (nlm.LangevinMachine, (machine().config,))):
        saver = ModelCheckpoint(kind.__name__, "{step}", every_n_train_steps=2, save_top_k=-1)
        rates_of(kind, arguments, *SCHEDULES[name], saver)
        found.append(rates_of(kind, arguments, *SCHEDULES[name], ckpt_path=f"{kind.__name__}/step={step}.ckpt"))
    assert found[0] == found[1]


def test_a_plateau_without_its_metric_is_refused():
    for schedule, complaint in (
        (nested(plateau, interval="step"), "needs a"),
        (nested(plateau, interval="step", monitor="absent"), "watches absent"),
    ):
        with pytest.raises(nlm.UserError, match=complaint):
            rates_of(nlm.LangevinMachine, (machine().config,), schedule, {})


def hooks_called(module):
    names = ("on_before_zero_grad", "on_before_backward", "on_after_backward", "on_before_optimizer_step")
    called = []
    watching = LambdaCallback(**{name: lambda *_, name=name: called.append(name) for name in names})
    trainer(watching, max_steps=2).fit(module, pixels())
    return called


def test_the_hooks_around_backward_come_in_lightnings_order():
    assert hooks_called(machine()) == hooks_called(Automatic()) != []


def test_a_penalty_added_after_backward_is_learned():
    class Decaying(nlm.LangevinMachine):
        def on_after_backward(self):
            (0.25 * self.J.square().sum()).backward()

    trainer().fit(one := Decaying(machine(**SGD).config), pixels())
    assert_same_network(one, trained(data=pixels(), **SGD | {"train.weight_decay": 0.5}), atol=1e-5)
    assert not torch.allclose(one.network.J, trained(data=pixels(), **SGD).network.J, atol=1e-3)


class WithCallbacks(nlm.LangevinMachine):
    def configure_callbacks(self):
        return nlm.EnergyMonitor()

    def on_before_optimizer_step(self, optimizer):
        super().on_before_optimizer_step(optimizer)
        self.b.grad *= 2


@pytest.mark.parametrize("kind", [nlm.LangevinMachine, WithCallbacks])
def test_the_norm_is_clipped_after_the_callbacks_have_seen_it(kind):
    def norm(parts):
        return float(torch.cat([part.flatten() for part in parts]).norm())

    seen = []
    watching = LambdaCallback(on_before_optimizer_step=lambda _, one, __: seen.append(norm([one.J.grad, one.b.grad])))
    trainer().validate(one := kind(machine(1, **SGD).config), pixels(), verbose=False)
    J, b = one.J.detach().clone(), one.b.detach().clone()
    own = trainer(watching, gradient_clip_val=0.5)
    with pytest.raises(nlm.UserError):  # A fit that fails before it starts must leave the Trainer its clipping.
        own.fit(machine(), nlm.ArrayDataModule(torch.zeros(9, 4, 4)))
    own.fit(one, pixels())
    assert seen[0] > 2 and own.gradient_clip_val == 0.5
    assert norm([one.J.detach() - J, one.b.detach() - b]) == pytest.approx(3e-3 * 0.5, rel=0.01)


class Forgetful(nlm.LangevinMachine):
    def on_train_batch_end(self, *_):
        pass


@pytest.mark.parametrize("kind", [nlm.LangevinMachine, Forgetful])
def test_checkpoints_by_steps_and_by_the_clock_hold_the_update_that_they_name(kind):
    by_steps = ModelCheckpoint("steps", "{step}", every_n_train_steps=2, save_top_k=-1)
    by_clock = ModelCheckpoint("clock", "{step}", train_time_interval=datetime.timedelta(0), save_top_k=-1)
    not_yet = ModelCheckpoint("later", train_time_interval=datetime.timedelta(hours=1))
    with warnings.catch_warnings(record=True) as caught:
        trainer(by_steps, by_clock, not_yet).fit(kind(machine(4, **{"train.anneal": 0}).config), pixels())
    assert not [one for one in caught if re.search("manual optimization|overridden", str(one.message))]
    saved = sorted(path.as_posix() for path in Path().glob("*/*.ckpt"))
    assert saved == [*(f"clock/step={step}.ckpt" for step in range(1, 5)), "steps/step=2.ckpt", "steps/step=4.ckpt"]
    for folder in ("steps", "clock"):
        assert_same_network(nlm.load(f"{folder}/step=2.ckpt"), trained(2, pixels(), **{"train.anneal": 0}))


class LateGradient(nlm.LangevinMachine):
    def training_step(self, batch, batch_idx):
        loss = super().training_step(batch, batch_idx)
        self.J.grad += self.J.detach()
        return loss


class LateFreeze(nlm.LangevinMachine):
    def training_step(self, batch, batch_idx):
        super().training_step(batch, batch_idx)
        self.b.grad = None


class NoStep(nlm.LangevinMachine):
    def training_step(self, batch, batch_idx):
        self.J.grad = torch.ones_like(self.J)


class OwnStep(nlm.LangevinMachine):
    def optimizer_step(self, *arguments, **options):
        super().optimizer_step(*arguments, **options)


class TwoOptimizers(nlm.LangevinMachine):
    def configure_optimizers(self):
        return torch.optim.SGD([self.J], lr=0.1), torch.optim.SGD([self.b], lr=0.1)


@pytest.mark.parametrize(
    ("kind", "complaint"),
    [
        (LateGradient, "already taken its step"),
        (LateFreeze, "already taken its step"),
        (NoStep, "took no update"),
        (OwnStep, "never be called"),
        (TwoOptimizers, "one optimiser"),
    ],
)
def test_what_manual_optimisation_would_drop_is_refused(kind, complaint):
    with pytest.raises(nlm.UserError, match=complaint):
        trainer().fit(kind(machine().config), pixels())


def test_a_subclass_that_only_watches_the_step_learns_the_same():
    class Logging(nlm.LangevinMachine):
        def training_step(self, batch, batch_idx):
            self.log("difference", loss := super().training_step(batch, batch_idx))
            return loss

    (own := trainer()).fit(one := Logging(machine().config), pixels())
    assert_same_network(one, trained(data=pixels()))
    assert float(own.callback_metrics["difference"]) == pytest.approx(one.energies.data - one.energies.model, abs=1e-4)


def test_an_interrupted_fit_carries_on_in_another_trainer():
    def interrupt(own, one, *_):
        if one.age == 5:
            raise InterruptedError

    one = machine(**{"train.anneal": 0})
    with pytest.raises(InterruptedError):
        trainer(LambdaCallback(on_train_batch_end=interrupt)).fit(one, pixels())
    trainer().fit(one, pixels())
    assert_same_network(one, trained(17, pixels(), **{"train.anneal": 0}))


def test_settings_that_a_callback_replaces_count_from_the_next_update():
    def halt(_, one, *__):
        if one.age == 2:
            one.config.train = replace(one.config.train, learning_rate=1e-30)

    trainer(LambdaCallback(on_train_batch_end=halt)).fit(one := machine(**SGD), pixels())
    assert_same_network(one, trained(3, pixels(), **SGD))


def test_a_number_beyond_the_limits_is_used_with_a_warning():
    one = machine()
    one.config.train.learning_rate = 0
    with pytest.warns(UserWarning, match="train.learning_rate must be above 0"):
        trainer().validate(one, pixels(), verbose=False)
        before = one.network.J
        trainer().fit(one, pixels())
    assert one.age == 12 and torch.equal(one.network.J, before)
