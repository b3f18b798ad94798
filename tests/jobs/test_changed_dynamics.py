"""Whole runs with another activation, or without the Onsager term."""

import cloudpickle
import pytest
import torch

import nlm_lightning
from nlm_lightning.activation_names import OWN
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.noise import Noise
from nlm_lightning.families.ordered.inference import settle
from nlm_lightning.jobs.own_activation import with_activation
from tests.harness import TINY, softsign
from tests.ordered import all_codes, ordered_network, small_readouts

SOFTSIGN_FILE = """
import nlm_lightning as nlm
nlm.Activation("softsign", lambda x: x / (1 + x.abs()), lambda x: (1 + x.abs()) ** -2)
"""


def test_a_run_is_opened_only_with_the_activation_that_it_was_trained_with(nlm, tmp_path, monkeypatch):
    config = nlm_lightning.configure(overrides=[*TINY, "out=run"])
    config.network.activation = softsign()
    nlm_lightning.fit(config)
    samples = nlm_lightning.load("run").sample(3)

    with pytest.warns(UserWarning, match="now stands for another"):
        nlm_lightning.Activation("softsign", torch.sin, torch.cos)
    assert torch.equal(nlm_lightning.load("run").sample(3), samples)
    with pytest.raises(nlm_lightning.UserError, match="an earlier one of the name"):
        nlm_lightning.fit(config)

    del OWN["softsign"][0]
    with pytest.raises(nlm_lightning.UserError, match="trained with another activation"):
        nlm_lightning.load("run")

    OWN.clear()
    assert "nlm.Activation('softsign'" in nlm("sample", "run", "--out", "s.npy", expect=2).err
    (tmp_path / "mine.py").write_text(SOFTSIGN_FILE)
    monkeypatch.setenv("NLM_ACTIVATIONS", str(tmp_path / "mine.py"))
    assert torch.equal(nlm_lightning.load("run").sample(3), samples)


def test_work_for_another_process_brings_its_activation():
    config = nlm_lightning.configure(overrides={"network.activation": softsign()})

    def rate_at_one():
        net = nlm_lightning.Network(torch.ones(1, 1), torch.ones(1), activation="softsign")
        return float(net.activation.rate(net.b))

    parcel = cloudpickle.dumps(with_activation(config, rate_at_one))
    OWN.clear()
    assert cloudpickle.loads(parcel)() == 0.5


def test_a_misspelt_activation_is_refused_with_the_choices(nlm):
    assert "softplus" in nlm("fit", "network.activation=sofplus", expect=2).err


def test_a_run_without_the_onsager_term_has_no_likelihood(nlm):
    words = [word for word in TINY if not word.startswith("dynamics.friction")]
    nlm("fit", *words, "dynamics.onsager=false", "out=run")
    model = nlm_lightning.load("run")
    assert not model.dynamics.onsager
    assert model.dynamics.damping < 0.01, "the preset's light friction should give way"
    assert "does not apply" in nlm("analyze", "run", "likelihood", expect=2).err
    assert "does not apply" in nlm("sample", "run", "--out", "s.npy", "--replicas", 2, expect=2).err
    assert "dynamics.onsager was False" in nlm("fit", *words, "out=run", expect=2).err


def test_without_the_onsager_term_the_data_does_not_reach_the_hidden_neurons():
    """Their mean error on the data is then 0. With the term, it is the feedback from the others."""
    readouts = small_readouts()
    net = ordered_network(readouts)
    codes = all_codes(readouts)
    ids = torch.arange(codes.shape[1], dtype=torch.int32)
    for onsager in (True, False):
        errors = settle(net, codes, ids, Dynamics(dt=1, onsager=onsager), 2, Noise(0), 0).errors
        assert bool(errors[:, net.visible :].any()) == onsager
