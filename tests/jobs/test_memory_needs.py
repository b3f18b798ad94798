"""The estimate of a run's memory, against what its settings must take at the least."""

import pytest
import torch

from nlm_lightning import configure, ram
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.launching import placement
from nlm_lightning.jobs.needs import check_ram
from nlm_lightning.readers.examples import Columns, Examples

PICTURES = Examples(torch.zeros(1, 28, 28).expand(5000, 28, 28))
# With 152 neurons, a million chains have 1.2 GB of currents and velocities.
MANY_CHAINS = "train.chains=1000000"


def check(*words, data=PICTURES, preset="default"):
    check_ram(configure(preset, overrides=words), data)


@pytest.fixture(autouse=True)
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(ram, "available", lambda: 1e9)
    monkeypatch.setattr(placement, "usable_gpus", lambda: 0)
    monkeypatch.setattr(placement, "gpu_trouble", lambda: None)


@pytest.fixture
def small_gpus(monkeypatch):
    monkeypatch.setattr(ram, "available", lambda: 1e12)
    monkeypatch.setattr(placement, "usable_gpus", lambda: 8)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (1e9, 16e9))


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("train.chains=1000 dynamics.replicas=1000", "train.chains or dynamics.replicas"),
        ("train.chains=1 monitor.samples=4000 dynamics.replicas=1000", "Lower dynamics.replicas"),
        ("autoencoder.width=10000 autoencoder.batch_size=5000", "autoencoder.batch_size"),
        ("autoencoder.channels=256 autoencoder.width=8 autoencoder.batch_size=8", "autoencoder.channels"),
        ("autoencoder.latents=10000", "autoencoder.latents"),
        ("trainer.devices=8", "trainer.devices"),
    ],
)
def test_a_setting_that_does_not_fit_is_named(words, remedy):
    check()
    with pytest.raises(UserError, match=remedy):
        check(*words.split())


def test_large_pictures_fit_with_local_synapses_but_not_with_a_matrix(monkeypatch):
    monkeypatch.setattr(ram, "available", lambda: 5e8)  # Less than their currents would take.
    large = Examples(torch.zeros(1, 128, 128).expand(10_000, 128, 128))
    check("network.radius=3", "train.chains=64", data=large, preset="local")
    with pytest.raises(UserError, match="J, for 16,384 neurons"):
        check("network.radius=3", "network.synapses=dense", data=large, preset="local")


def test_empty_cells_make_every_example_keep_a_state():
    columns = Columns([f"c{index}" for index in range(100)])
    row = torch.zeros(1, 100, dtype=torch.float64)
    check("network.hidden=0", data=Examples(row.expand(700_000, -1), columns=columns), preset="table-recurrent")
    row[0, 0] = torch.nan
    with pytest.raises(UserError, match=r"data\.size"):
        check("network.hidden=0", data=Examples(row.expand(700_000, -1), columns=columns), preset="table-recurrent")


def test_states_that_are_never_kept_do_not_count():
    check("train.protocol=time-average", "train.steps=100000", "train.settle_steps=99900", "train.spacing=10")


def test_chains_must_fit_on_the_gpus_that_share_them(small_gpus):
    with pytest.raises(UserError, match=r"on cuda:0, but only 1\.0 GB.*More GPUs"):
        check(MANY_CHAINS, "trainer.devices=1")
    check(MANY_CHAINS, "trainer.devices=8")


def test_every_gpu_needs_all_of_j(small_gpus):
    with pytest.raises(UserError, match=r"on cuda:0.*Lower network\.hidden\.$"):
        check("network.hidden=10000", "trainer.devices=8")


def test_a_gpu_job_still_needs_ram_for_its_checkpoint(small_gpus, monkeypatch):
    monkeypatch.setattr(ram, "available", lambda: 5e9)
    with pytest.raises(UserError, match=r"GB, but only 5\.0 GB is free\. Lower train\.chains"):
        check(MANY_CHAINS, "trainer.devices=8")
