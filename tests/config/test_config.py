from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import nlm_lightning as nlm
from nlm_lightning.config.loading import flat, to_yaml
from nlm_lightning.config.presets import preset_files
from nlm_lightning.config.values import SETTINGS


@pytest.mark.parametrize(
    ("word", "value"),
    [
        *((f"data.classes={text}", [1, 3, 6]) for text in ("1,3,6", "[1, 3, 6]", "(1,3,6)", "1;3;6")),
        ("data.classes=7", [7]),
        ("data.classes=red fox,010", ["red fox", "010"]),
        ("data.classes=all", None),
        ("data.resize=28x14", [28, 14]),
        ("train.updates=1e4", 10_000),
        ("train.updates=10_000", 10_000),
        ("data.name=MNIST", "mnist"),
        ("data.name=FashionMNIST", "fashion-mnist"),
        *((f"out={name}", name) for name in ("010", "off", "12e45678", "my runs/a=b", "a: #b")),
        ("out=~/a b", str(Path.home() / "a b")),
        ("out=runs/seed${seed}", "runs/seed0"),
        ("wandb.mode=off", "disabled"),
        ("network.labels=No", False),
        ("trainer.devices=0,1", [0, 1]),
        ("trainer.precision=64-true", "64-true"),
    ],
)
def test_values_as_people_type_them(word, value):
    config = nlm.configure(overrides=[word])
    assert flat(config)[word.partition("=")[0]] == value
    Path("saved.yaml").write_text(to_yaml(config), encoding="utf-8")
    assert nlm.configure("saved.yaml") == config


@pytest.mark.parametrize(
    ("word", "complaint"),
    [
        ("train.update=5", "Did you mean train.updates"),
        ("chains=5", "Did you mean train.chains"),
        ("dynamics.dt=nan", "dynamics.dt must be a finite"),
        ("dynamics.dt=0,1", "decimal point"),
        ("dynamics.dt=-1", "dynamics.dt must be above 0"),
        ("train.updates=2.5", "train.updates must be a whole"),
        ("train.updates=10.000", "train.updates must be a whole"),
        ("train.chains=0", "train.chains must be at least 1"),
        ("train.optimizer=adma", "Did you mean adam"),
        ("dynamics.temperature=0", "dynamics.temperature must be above 0"),
        ("train.protocol=time-average", "train.settle_steps"),
        ("data.range=5,1", "data.range"),
        ("network.bottleneck=200", "part of network.hidden"),
        ("network.least_precision=1000", "log_precision_limit"),
        ("autoencoder.whiten=false", "autoencoder.spread"),
        ("out=", "out needs a value"),
        ("out=${nowhere}", "nowhere"),
        ("pixels", "--config pixels"),
    ],
)
def test_mistakes_are_named(word, complaint):
    with pytest.raises(nlm.UserError, match=complaint):
        nlm.configure(overrides=[word])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_in_any_unicode(encoding, newline):
    Path("a.yaml").write_bytes(
        "out: café\ntrain:\n\tupdates: 1e2\ndata.classes: 1,3\n".replace("\n", newline).encode(encoding)
    )
    config = nlm.configure("a.yaml")
    assert (config.out, config.train.updates, config.data.classes, config.network.hidden) == ("café", 100, [1, 3], 128)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"seed: 1\ntrain.updates = 5\n", "line 2 is `key = value`"),
        (b"seed: 1\nseed: 2\n", "line 2 .* given twice"),
        (b"out: caf\xe9\n", "line 1 is not Unicode"),
        (b"train: [1,\n", "not valid YAML"),
        (b"", "no settings"),
        (b"base: papr\n", "Did you mean paper"),
    ],
)
def test_bad_files_are_named(content, complaint):
    Path("a.yaml").write_bytes(content)
    with pytest.raises(nlm.UserError, match=f"a.yaml: .*{complaint}"):
        nlm.configure("a.yaml")


def test_later_settings_win_but_presets_do_not_mix():
    Path("a.yaml").write_text("seed: 3\ntrain: {chains: 9, steps: 2}")
    config = nlm.configure("default", "pixels", "a.yaml", overrides={"train.steps": 4})
    assert (config.seed, config.train.chains, config.train.steps, config.autoencoder.latents) == (3, 9, 4, 0)
    with pytest.raises(nlm.UserError, match="Did you mean pixels"):
        nlm.configure("pixel")


@pytest.mark.parametrize(
    ("words", "preset"),
    [
        ("data.path=a.CSV", "table"),
        ("data.path=a.npy data.kind=table", "table"),
        ("data.path=a.csv data.shape=8,8", "default"),
    ],
)
def test_a_table_gets_the_table_preset_unless_another_is_named(words, preset):
    assert nlm.configure(overrides=words.split()) == nlm.configure(preset, overrides=words.split())
    assert nlm.configure("plain", overrides=words.split()).network.hidden == 0


def test_own_data_drops_the_presets_selection_but_not_the_users():
    data = nlm.configure("paper", overrides=["data.size=5", "data.path=x.npy"]).data
    assert (data.classes, data.size) == (None, 5)
    assert nlm.configure("memory", overrides=["data.path=x.npy"]).data.per_class is None


def test_the_paper_preset_is_the_papers_table():
    config = nlm.configure("paper")
    train = config.train
    dynamics = config.dynamics
    assert (config.network.gain, config.data.size, dynamics.dt, dynamics.temperature) == (2, 10_000, 0.01, 1)
    assert (train.steps, train.learning_rate, train.weight_decay, train.batch_size, train.chains) == (
        10,
        5e-5,
        5e-7,
        1000,
        1000,
    )


@pytest.mark.parametrize("name", [name for name in preset_files() if name.startswith("paper")])
def test_paper_presets_use_none_of_our_extensions(name):
    config = nlm.configure(name)
    network = config.network
    autoencoder = config.autoencoder
    assert config.dynamics.integrator == "euler"
    assert not any(
        (network.hidden, network.labels, network.learn_precision, config.dynamics.masses, config.train.anneal)
    )
    assert not any((autoencoder.whiten, autoencoder.one_cycle, autoencoder.absolute_error))


def test_the_settling_of_a_presets_renewal_does_not_pass_to_an_average():
    average = ["train.protocol=time-average", "train.steps=2000"]
    found = [nlm.configure("best", overrides=words) for words in ([], average, [*average, "train.settle_steps=1000"])]
    assert [config.train.settle_steps for config in found] == [1000, 600, 1000]


@given(st.sampled_from([*SETTINGS, "trainer.devices"]), st.text("019.,eE-+_x[]${}:'\"\\ na~?", max_size=8))
def test_any_text_is_either_understood_or_refused(key, text):
    try:
        config = nlm.configure(overrides=[f"{key}={text}"])
    except nlm.UserError as error:
        assert str(error)
    else:
        assert key in flat(config)
