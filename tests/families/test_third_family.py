"""A third family, written here and nowhere else, gets training, resuming, files and the verbs for nothing."""

import json
import math

import numpy as np
import pytest
import torch

import nlm_lightning
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.populations import Populations, data_population
from nlm_lightning.core.rule import energy_gradient
from nlm_lightning.core.wiring import Projection, Wiring
from nlm_lightning.families.family import Family
from nlm_lightning.families.phase import NoModelPhase, Phase
from nlm_lightning.families.registry import FAMILIES
from nlm_lightning.families.sampler import Sampler, Samples
from tests.harness import assert_same_run, normal
from tests.jobs.test_resuming import signal_at
from tests.training import habits


class Forward(Projection):
    def synapses(self):
        return super().synapses().tril(-1)


class AllClamped(Phase):
    def __init__(self, team):
        self.team = team

    def __call__(self, net, batch, dynamics, update):
        _, x = batch.share_of(self.team.rank, self.team.size, self.team.device)
        return energy_gradient(net, x, 1 / len(batch.indices))


class OneByOne(Sampler):
    def draw(self, ids, seed, given):
        self.refuse_conditions(given)
        net = self.network
        x = Noise(seed).draw(Stream.START, chain_numbers(ids, net.J.device), net.size)
        for neuron in range(net.size):
            x[:, neuron] += net.field(x)[:, neuron]
        return Samples(self.decode(x), [])

    def log_likelihood(self, values, draws=1, seed=0):
        return -self.network.energy(self.codec.encode_all(values)) - self.network.size * math.log(2 * math.pi) / 2


class Chain(Family):
    """Each current is its field from the currents before it, plus noise. So Z is constant."""

    name = "chain"

    def wiring(self, config, codec, classes):
        data = data_population(codec.size)
        return Wiring(Populations([data]), [Forward(data, data, spread=0.0)])

    def phases(self, setup):
        return AllClamped(setup.team), NoModelPhase(setup.net)

    def sampler(self, net, codec, settings, classes):
        return OneByOne(net, codec, settings, classes)


SETTINGS = ("network.family=chain", "train.updates=150", "train.learning_rate=0.05", "trainer.accelerator=cpu")
FIT = ("fit", "--config", "plain", "data.path=rows.npy", "monitor.times=1", "monitor.samples=8", *SETTINGS)


@pytest.fixture(autouse=True)
def rows(monkeypatch):
    monkeypatch.setitem(FAMILIES, "chain", Chain())
    first, noise = normal(2, 280)
    rows = torch.stack([first, 2 * first.tanh() + noise], 1)
    np.save("rows.npy", rows)
    return rows


def least_squares(x):
    """The best coupling and bias onto the second current."""
    inputs = torch.stack([x[:, 0].tanh(), torch.ones(len(x))], 1)
    return torch.linalg.lstsq(inputs, x[:, 1:]).solution.flatten().tolist()


def test_it_learns_samples_and_resumes_through_the_verbs(nlm, monkeypatch):
    assert "no effect" not in nlm(*FIT, "out=whole").err
    signal_at(nlm_lightning.LangevinMachine, "constrain", 7, patch=monkeypatch.setattr)
    nlm(*FIT, "out=parts", expect=143)
    assert "from update 7" in nlm(*FIT, "out=parts").err
    assert_same_run("whole", "parts")

    nlm("sample", "whole/model.safetensors", "--n", 20_000, "--out", "samples.npy")
    model = nlm_lightning.load("whole")
    real, drawn = (model.codec.encode(torch.from_numpy(np.load(name))) for name in ("rows.npy", "samples.npy"))
    assert least_squares(drawn) == pytest.approx(least_squares(real), abs=0.06)
    assert least_squares(real)[0] > 1
    assert json.loads(nlm("evaluate", "whole", "--json").out)["verdict"] == "generalising"

    for words, cause in {
        "analyze whole mixing": "does not apply to a network of the chain family",
        "restore whole rows.npy --out a.npy": "does not denoise",
        "sample whole --label 1 --out a.npy": "no label",
        "sample whole --given column_1=1 --out a.npy": "cannot be given column_1",
    }.items():
        assert cause in nlm(*words.split(), expect=2).err


def test_it_trains_and_validates_in_ones_own_trainer(rows):
    machine = nlm_lightning.LangevinMachine(nlm_lightning.configure("plain", overrides=SETTINGS[:3]))
    data = nlm_lightning.ArrayDataModule(rows)
    trainer = habits.trainer()
    trainer.fit(machine, data)
    net = machine.network
    assert [float(net.J[1, 0]), float(net.b[1])] == pytest.approx(least_squares(data.currents), abs=0.01)
    assert net.J[0, 1] == 0

    x = data.codec.encode(data.split.held_out.values)
    expected = -torch.distributions.Normal(net.field(x), 1).log_prob(x).sum(1).mean()
    assert trainer.validate(machine, data, verbose=False)[0]["energy/held_out"] == pytest.approx(float(expected))


def test_weights_stay_in_their_family_and_an_unknown_one_is_named(nlm, rows, monkeypatch):
    nlm(*FIT, "train.updates=2", "out=run")
    machine = nlm_lightning.LangevinMachine.load_from_checkpoint(
        "run/checkpoints/update-000000002.ckpt", **{"network.family": "recurrent"}
    )
    with pytest.raises(nlm_lightning.UserError, match="These weights are chain"):
        habits.trainer().fit(machine, nlm_lightning.ArrayDataModule(rows))
    monkeypatch.delitem(FAMILIES, "chain")
    for words in ((*FIT, "out=other"), ("sample", "run", "--out", "a.npy")):
        assert "no family of networks named chain" in nlm(*words, expect=2).err
