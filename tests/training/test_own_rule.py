"""A rule of one's own, and penalties that must stay on the synapses that exist."""

import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import nlm_lightning as nlm
from tests.harness import digits, normal
from tests.training.habits import machine, pixels, trainer

SGD = {"train.optimizer": "sgd"}  # Adam would hide a wrong scale.
ORDERED = {"network.ordered": True, "network.hidden": 6, "train.evidence": 1}
SPARSE = {"network.density": 0.5, "network.inhibitory": 0.3, "train.average": 0.5, "train.centre_rates": True}


class Restated(nlm.LangevinMachine):
    def __init__(self, config):
        super().__init__(config)
        self.seen = {}

    def local_rule(self, net, activity, phase):
        self.seen[phase] = activity
        return nlm.Gradient(activity.errors.T @ activity.rates, activity.errors.sum(0), activity.energies)


def fitted(kind, settings, *callbacks, updates=3):
    if "network.ordered" in settings:
        config = nlm.configure("pure", overrides={"train.updates": updates, "network.outline": 0, **settings})
    else:
        config = machine(updates, **settings).config
    one = kind(config)
    trainer(*callbacks).fit(one, pixels(30, labels=False))
    return one


@pytest.mark.filterwarnings("ignore::nlm_lightning.IgnoredSetting")
@pytest.mark.parametrize(
    ("settings", "phases"),
    [
        ({"network.learn_precision": True}, {"data", "model"}),
        ({"train.hidden_error": "onsager", "network.self_couplings": True}, {"data", "model"}),
        ({"train.protocol": "exponential-average", "train.settle_steps": 1, "train.spacing": 3}, {"data", "model"}),
        ({"train.protocol": "memory", "train.corruption": 0.2, "network.learn_precision": False}, {"data"}),
        (ORDERED, {"data"}),
    ],
)
def test_a_rule_that_restates_ours_trains_the_same(settings, phases):
    ours = fitted(nlm.LangevinMachine, settings | SGD)
    theirs = fitted(Restated, settings | SGD)
    assert theirs.seen.keys() == phases
    for name in ("J", "b"):
        torch.testing.assert_close(getattr(theirs, name).grad, getattr(ours, name).grad, atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(theirs.network.J, ours.network.J, atol=1e-5, rtol=0)
    assert theirs.energies == pytest.approx(ours.energies, rel=1e-4)


def test_the_rule_sees_each_examples_own_error():
    class Signs(Restated):
        def local_rule(self, net, activity, phase):
            x = activity.rates.atanh()
            if phase == "data":
                torch.testing.assert_close(activity.errors, net.weigh(net.field(x) - x), atol=1e-2, rtol=1e-3)
            return super().local_rule(net, activity._replace(errors=activity.errors.sign()), phase)

    one = fitted(Signs, {"network.hidden": 0}, updates=1)
    assert [len(one.seen[phase].errors) for phase in ("data", "model")] == [10, 7]
    torch.testing.assert_close(one.b.grad, one.seen["data"].errors.mean(0) - one.seen["model"].errors.mean(0))


def test_a_result_of_another_shape_is_refused():
    class PerExample(nlm.LangevinMachine):
        def local_rule(self, net, activity, phase):
            return super().local_rule(net, activity, phase)._replace(b=activity.errors)

    with pytest.raises(nlm.UserError, match="summed over the examples"):
        fitted(PerExample, {})


def push(J):
    J.detach().add_(0.1 * normal(*J.shape, dtype=J.dtype))


class InTheRule(nlm.LangevinMachine):
    def rule(self, net, data, model):
        gradient = super().rule(net, data, model)
        push(gradient.J)
        return gradient


class InConstrain(nlm.LangevinMachine):
    def constrain(self):
        push(self.J)


@pytest.mark.filterwarnings("ignore::nlm_lightning.IgnoredSetting")
@pytest.mark.parametrize(
    ("kind", "hooks", "settings"),
    [
        (InTheRule, {}, SPARSE),
        (InConstrain, {}, SPARSE),
        (nlm.LangevinMachine, {"on_after_backward": lambda _, one: push(one.J.grad)}, ORDERED),
        (nlm.LangevinMachine, {"on_train_batch_end": lambda _, one, *__: push(one.J)}, SPARSE),
    ],
)
def test_a_penalty_stays_within_the_wiring_and_dales_law(kind, hooks, settings):
    """Noise is pushed into every entry of J or of its gradient, in each place where a user might."""
    saver = ModelCheckpoint("kept", every_n_train_steps=3)
    callbacks = [LambdaCallback(**hooks)] if hooks else []
    one = fitted(kind, settings, *callbacks, saver)
    saved = torch.load(saver.best_model_path, weights_only=True)["state_dict"]
    absent = ~one.mask | torch.eye(len(one.J), dtype=torch.bool)
    assert not one.J.grad[absent].any()
    for J in (one.J, one.shown_J, saved["J"], saved["shown_J"]):
        assert J.any() and not J[absent].any()
        assert one.signs is None or (J * one.signs >= 0).all()


def test_what_an_epoch_or_a_validation_logs_belongs_to_its_last_update():
    class Logging(nlm.LangevinMachine):
        def on_train_batch_end(self, *_):
            self.log("newest", float(self.age), on_step=False, on_epoch=True, reduce_fx="max")

        def on_train_epoch_end(self):
            self.log("ended", float(self.age))

        def validation_step(self, *_):
            self.log("validated", float(self.age), batch_size=1)

    trainer(logger=CSVLogger(".", name="", version=""), limit_train_batches=2).fit(Logging(machine(4).config), pixels())
    rows = pd.read_csv("metrics.csv", index_col="step")
    for name in ("newest", "ended", "validated"):
        assert rows[name].dropna().to_dict() == {2: 2, 4: 4}


def test_labels_that_are_given_and_not_learned_get_a_word():
    images, labels = digits(20)
    with pytest.warns(nlm.IgnoredSetting, match="labels=True"):
        trainer().fit(machine(1), nlm.ArrayDataModule(images, labels, {"resize": 4}))
    assert not nlm.ArrayDataModule(images, labels, labels=False).drops_labels()
    assert not nlm.ArrayDataModule(images).drops_labels()
