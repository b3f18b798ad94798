import math
import os
from pathlib import Path

import numpy as np
import pytest
import torch

import nlm_lightning
from nlm_lightning import LangevinMachine, Network, UserError, load, log_partition
from tests.harness import TINY, normal


def test_z_of_a_neuron_that_drives_itself_is_that_of_quadrature():
    net, x = Network(torch.tensor([[-3.0]]), torch.tensor([0.4]), self_couplings=True), torch.linspace(-9, 9, 4001)
    exact = math.log(torch.trapezoid((-((0.4 - 3 * x.tanh() - x) ** 2) / 2).exp(), x))
    assert log_partition(net)[0] == pytest.approx(exact, abs=0.05)


def test_they_are_learnt_and_kept_in_every_kind_of_file(nlm):
    nlm("fit", *TINY, "network.self_couplings=true", "network.density=0.5", "out=run")
    J, checkpoint = load("run").network.J, max(Path("run/checkpoints").glob("update-*.ckpt"))
    assert J.diagonal().all()
    load("run").save("copy.safetensors")
    for model in (load("copy.safetensors"), load(checkpoint), LangevinMachine.load_from_checkpoint(checkpoint).model):
        assert model.network.self_couplings and torch.equal(model.network.J, J)
    with pytest.raises(UserError, match="would be lost"):
        LangevinMachine.load_from_checkpoint(checkpoint, **{"network.self_couplings": False})
    assert "self_couplings" in nlm("fit", *TINY, "network.density=0.5", "out=run", expect=2).err


@pytest.mark.parametrize("has_biases", [False, True])
def test_import_keeps_the_diagonal_and_knows_the_older_code(nlm, has_biases):
    np.save("J.npy", J := normal(9, 9).numpy())
    np.save("B.npy", np.zeros(9))
    said = nlm("import", "J.npy", *["B.npy"] * has_biases, "--out", "run").err
    assert f"self-couplings with a mean of {J.diagonal().mean():.3g}" in said
    nlm("import", *nlm("export", "run", "--out", "back").out.split(), "--out", "again")
    for model in (load("run"), load("again")):
        assert np.array_equal(model.network.J, J)
        white = float(model.codec.encode(torch.ones(1, 3, 3)).mean())
        assert white == pytest.approx(math.atanh(0.97) if has_biases else 1)
    assert "keeps them" in nlm("import", "J.npy", "network.self_couplings=false", "--out", "other", expect=2).err


@pytest.mark.skipif(not os.environ.get("NLM_TEST_DATA"), reason="needs the authors' file")
def test_the_authors_matrix_draws_pictures_near_digits_only_with_its_diagonal(nlm):
    nlm("import", Path(os.environ["NLM_TEST_DATA"]) / "authors/J_cupy1.npy", "--out", "run")
    net, real = load("run").network.to(dtype=torch.float32), nlm_lightning.MNISTDataModule(size=2000).split.train.values
    likeness = []
    for one in (net, Network(net.J, net.b)):
        x = nlm_lightning.langevin(one, normal(32, 784, dtype=torch.float32), 600, 0.05, integrator="baoab", friction=1)
        likeness.append(torch.corrcoef(torch.cat([x.tanh(), real.flatten(1)]))[:32, 32:].abs().amax(1).median())
    assert likeness[0] > 0.6 > likeness[1]
