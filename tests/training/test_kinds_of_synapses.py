"""Training with sparse and shared synapses."""

import shutil
from dataclasses import replace
from pathlib import Path

import lightning
import pytest
import torch

import nlm_lightning
from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.families.recurrent.wiring import wire
from nlm_lightning.training.initial_weights import initial_network
from tests.harness import assert_same_run, digits, final_state, succeed, team

BRIEF = ["train.updates=8", "train.chains=12", "train.batch_size=16", "sample.steps=20", "network.radius=1.5"]
SPARSE = ["network.synapses=sparse", "network.hidden=9", "network.inhibitory=0.3", "network.self_couplings=true"]
SHARED = ["network.synapses=shared", "network.hidden=32", "network.stride=2"]
RICH = ["network.labels=true", "network.learn_precision=true", "train.centre_rates=true", "train.average=0.3"]


def drawn(sparse, shape=(), classes=0, **settings):
    config = NetworkConfig(**settings)
    wiring = wire(config, int(torch.tensor(shape).prod()), classes)
    wiring = replace(wiring, is_sparse=sparse)
    return initial_network(wiring, config, 0, shape)


def test_receptive_fields_are_the_same_whether_sparse_or_dense():
    settings = {"shape": (6, 5, 3), "classes": 2, "radius": 2.0, "hidden": 20, "layers": 2}
    assert torch.equal(drawn(True, **settings).J != 0, drawn(False, **settings).J != 0)


def test_a_random_wiring_has_its_density_and_its_gain():
    J = drawn(True, (1000,), density=0.02, gain=2.0).J
    counts = (J != 0).sum(1).double()
    assert not J.diagonal().any() and (J != 0).sum(0).min() > 0
    assert (float(counts.mean()), float(counts.var())) == pytest.approx((20, 19.6), rel=0.12)
    assert float(J.square().sum(1).mean()) == pytest.approx(4, rel=0.05)


class DenseTwin(nlm_lightning.LangevinMachine):
    """It does every product with the whole matrix, and sums the gradient over each weight's places in it."""

    @property
    def network(self):
        net = self.weights.network()
        options = {"hidden": net.hidden, "self_couplings": net.self_couplings}
        return nlm_lightning.Network(net.J, net.b, net.precision, **options)

    def rule(self, net, data, model):
        gradient = super().rule(net, data, model)
        synapses = self.weights.network().synapses
        units = torch.eye(len(synapses.weights), dtype=net.b.dtype)
        if not hasattr(self, "matrices"):
            self.matrices = torch.stack([synapses.with_weights(unit).matrix().flatten() for unit in units])
        return gradient._replace(J=synapses.restrict(self.matrices @ gradient.J.flatten()))


@pytest.mark.parametrize("kind", [SPARSE, SHARED], ids=["sparse", "shared"])
def test_a_whole_training_is_that_of_the_dense_twin(kind):
    images, labels = digits(60)
    machines = []
    for machine_type in (nlm_lightning.LangevinMachine, DenseTwin):
        machine = machine_type(nlm_lightning.configure("local", overrides=BRIEF + RICH + kind))
        data = nlm_lightning.ArrayDataModule(images, labels, {"resize": 7}, labels=True, batch_size=16)
        options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
        lightning.Trainer(max_epochs=1, precision="64-true", **options).fit(machine, datamodule=data)
        machines.append(machine)
    ours, twin = machines
    assert not isinstance(ours.network.synapses, Dense) and ours.J.ndim == 1
    torch.testing.assert_close(dict(ours.named_parameters()), dict(twin.named_parameters()))


@pytest.mark.parametrize("kind", [SPARSE, SHARED], ids=["sparse", "shared"])
def test_resuming_is_exact_and_two_processes_train_the_same_network(nlm, kind):
    words = ["fit", "--config", "local", "data.size=60", "data.held_out=20", "data.resize=7", *BRIEF, *RICH, *kind]
    words.append("train.checkpoint_every=4")
    jobs = team(2, *words, "out=two")
    nlm(*words, "out=whole")
    shutil.copytree("whole", "resumed")
    last = max(Path("resumed/checkpoints").glob("update-*.ckpt"))
    assert torch.equal(nlm_lightning.load(last).sample(3), nlm_lightning.load("whole").sample(3))
    last.unlink()
    assert "from update 4" in nlm(*words, "out=resumed").err
    assert_same_run("whole", "resumed")
    succeed(jobs)
    torch.testing.assert_close(final_state("two"), final_state("whole"), atol=1e-3, rtol=1e-3)

    nlm(*words, "train.init_from=whole", "train.updates=1", "train.learning_rate=1e-9", "out=heir")
    torch.testing.assert_close(nlm_lightning.load("heir").network.J, nlm_lightning.load("whole").network.J)
    assert "other synapses" in nlm(*words, "train.init_from=whole", "network.radius=2", "out=other", expect=2).err
