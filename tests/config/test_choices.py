"""What the user assigns stays, whichever preset comes to stand behind the rest."""

import copy
import pickle
import warnings
from dataclasses import asdict, fields, replace
from pathlib import Path

import numpy as np
import pytest

import nlm_lightning as nlm
from nlm_lightning.compat.earlier_presets import EARLIER, as_it_was_begun, for_a_recurrent_run
from nlm_lightning.config.checks import check
from nlm_lightning.config.ignored import acknowledged, unused_in_training, warn_of
from nlm_lightning.config.loading import flat, from_flat, preset_of, to_yaml
from nlm_lightning.config.recipes import for_a_table
from nlm_lightning.config.schema import SETTINGS, NetworkConfig, Resume, on_resume

# The presets `default` and `table` have these many hidden neurons.
DEFAULT_HIDDEN = 128
TABLE_HIDDEN = 192


def chosen(config):
    return {key for key in flat(config) if config.was_chosen(key)}


def by_attribute(config):
    config.network.hidden = DEFAULT_HIDDEN
    return config


def by_replacing_the_section(config):
    config.network = replace(config.network, hidden=DEFAULT_HIDDEN)
    return config


def by_replacing_the_config(config):
    return replace(config, network=replace(config.network, hidden=DEFAULT_HIDDEN))


def by_replacing_twice(config):
    return replace(config, network=replace(replace(config.network, hidden=DEFAULT_HIDDEN)))


COPIERS = [copy.copy, copy.deepcopy, lambda config: pickle.loads(pickle.dumps(config))]


@pytest.mark.parametrize(
    "assign", [by_attribute, by_replacing_the_section, by_replacing_the_config, by_replacing_twice]
)
def test_assigning_the_presets_own_value_counts(assign):
    """It survives when the data proves to be a table, while the rest follows the table preset."""
    assert for_a_table(nlm.configure()).network.hidden == TABLE_HIDDEN
    config = assign(nlm.configure())
    assert chosen(config) == {"network.hidden"}
    for_table = for_a_table(config)
    table = nlm.configure("table", overrides={"network.hidden": DEFAULT_HIDDEN})
    assert (for_table.network, for_table.train) == (table.network, table.train)
    assert chosen(for_table) == {"network.hidden"}


def test_an_assignment_outlasts_a_presets_earlier_values():
    saved = nlm.configure(overrides=EARLIER["default"] | {"network.hidden": DEFAULT_HIDDEN})
    resumed = as_it_was_begun(by_attribute(nlm.configure()), saved)
    assert resumed == saved
    assert chosen(resumed) == {"network.hidden"}


def test_top_level_settings_are_recorded_too():
    assert chosen(replace(nlm.configure(), seed=0)) == {"seed"}
    config = nlm.configure()
    config.out = config.out
    assert chosen(config) == {"out"}


def test_a_new_section_chooses_its_arguments_and_what_differs_from_the_preset():
    config = nlm.configure("plain")
    config.network = NetworkConfig(2.0, layers=1)
    assert chosen(config) == {"network.gain", "network.layers"}
    config = nlm.configure("local")
    config.network = NetworkConfig()
    assert chosen(config) == {"network.radius"}


def test_edits_in_place_count():
    config = nlm.configure()
    config.data.classes.append(7)
    config.trainer["devices"] = 1
    assert chosen(config) == {"data.classes", "trainer.devices"}
    assert not config.was_chosen("trainer.precision")


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_has_a_record_of_its_own(copier):
    """It starts with the original's choices, and later ones reach the original only in a section that they share."""
    original = by_attribute(nlm.configure())
    twin = copier(original)
    twin.seed = 0
    twin.train.steps = original.train.steps
    assert chosen(twin) == {"network.hidden", "seed", "train.steps"}
    shared = {"train.steps"} if twin.train is original.train else set()
    assert chosen(original) == {"network.hidden"} | shared
    assert preset_of(twin) == ("default", False)


def test_no_preset_replaces_anything_in_a_bare_config_or_a_saved_run():
    assert for_a_table(nlm.Config()) == nlm.Config()
    config = by_attribute(nlm.configure())
    Path("config.yaml").write_text(to_yaml(config), encoding="utf-8")
    assert for_a_table(nlm.configure("config.yaml")) == config


def test_the_record_is_no_setting():
    config = by_attribute(nlm.configure())
    assert config == nlm.configure()
    assert repr(config) == repr(nlm.configure())
    assert vars(config.network) == asdict(config.network)
    assert list(vars(config)) == [field.name for field in fields(config)]


def test_from_flat_and_acknowledged_choose_only_what_they_are_told():
    assert chosen(from_flat({"seed": 3, "train.steps": 4, "trainer.devices": 2}, chosen=["seed"])) == {"seed"}
    config = nlm.configure(overrides=["seed=3", "trainer.devices=2"])
    assert chosen(acknowledged(config, but=["trainer.devices"])) == {"trainer.devices"}
    assert chosen(config) == {"seed", "trainer.devices"}


def test_the_inherited_argument_replaces_the_record_of_the_copy_alone():
    original = by_attribute(nlm.configure())
    twin = replace(original, inherited={"network.hidden": DEFAULT_HIDDEN})
    assert twin.has_inherited("network.hidden", DEFAULT_HIDDEN)
    assert not twin.has_inherited("network.hidden", 5)
    assert chosen(twin) == SETTINGS.keys() - {"network.hidden"}
    assert chosen(original) == {"network.hidden"}


def test_an_unused_setting_brings_a_warning_once_it_is_assigned():
    config = nlm.configure()
    unused = unused_in_training(config, is_table=False, has_gaps=False)
    with warnings.catch_warnings(action="error"):
        warn_of(config, unused)
        warn_of(nlm.Config(), unused)
    config.train.alpha = config.train.alpha
    with pytest.warns(nlm.IgnoredSetting, match="^train.alpha has no effect"):
        warn_of(config, unused)


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [
        ("network.hidden", -1, "must be at least 0"),
        ("network.hidden", 2.5, "must be a whole number"),
        ("network.hidden", None, "needs a value"),
        ("network.layers", "two", "must be a number"),
        ("network.labels", "perhaps", "must be true or false"),
        ("dynamics.dt", float("nan"), "must be a finite number"),
        ("train.optimizer", "adma", "cannot be 'adma'"),
        ("train.snapshots", (5, 0), "must be at least 1"),
        ("network", {"hidden": 5}, "must stay a NetworkConfig"),
    ],
)
@pytest.mark.parametrize("entry", [check, for_a_table])
def test_an_assigned_value_is_checked_like_a_typed_one(entry, key, value, complaint):
    config = nlm.configure()
    section, _, name = key.rpartition(".")
    setattr(getattr(config, section) if section else config, name, value)
    with pytest.raises(nlm.UserError, match=f"{key} {complaint}"):
        entry(config)


def test_pythons_other_types_are_taken_and_can_be_saved():
    """Once checked, they give the same `config.yaml` as typed words do."""
    config = nlm.configure()
    config.out = Path("here")
    config.data.resize = (14, np.int64(14))
    config.data.classes = np.array([2, 7])
    config.network.hidden = np.int64(5)
    config.network.labels = "false"
    config.train.updates = 1e4
    config.autoencoder.spread = 1
    assigned = chosen(config)
    check(config)
    assert chosen(config) == assigned
    words = "out=here data.resize=14,14 data.classes=2,7 network.hidden=5 network.labels=false train.updates=1e4"
    typed = nlm.configure(overrides=[*words.split(), "autoencoder.spread=1"])
    # The int stays, as the name of the cached autoencoder depends on it.
    assert to_yaml(config) == to_yaml(typed).replace("spread: 1.0", "spread: 1")


def test_a_misspelt_attribute_brings_a_warning():
    config = nlm.configure()
    config.network.hiden = 5
    with pytest.warns(nlm.IgnoredSetting, match="network.hiden. Did you mean network.hidden"):
        check(config)


@pytest.mark.parametrize(("family", "flag"), [("ordered", True), ("recurrent", False)])
@pytest.mark.parametrize("data", [{}, {"data.path": "a.csv"}, {"data.path": "a.csv", "train.protocol": "rdm"}])
def test_a_family_by_name_acts_as_the_flag_does(family, flag, data):
    def outcome(choice):
        try:
            config = for_a_recurrent_run(for_a_table(nlm.configure(overrides=data | choice)))
        except nlm.UserError as error:
            return str(error)
        return flat(config) | {"network.family": config.network.family_name}

    assert outcome({"network.family": family}) == outcome({"network.ordered": flag})


def test_an_assigned_family_chooses_the_preset_too():
    config = nlm.configure("table")
    config.network.family = "recurrent"
    assert preset_of(for_a_table(config))[0] == "table-recurrent"


@pytest.mark.parametrize(("family", "flag"), [("ordered", False), ("recurrent", True), ("third", True)])
def test_two_families_are_refused(family, flag):
    with pytest.raises(nlm.UserError, match=f"network.family={family} contradicts"):
        nlm.configure("table", overrides={"network.family": family, "network.ordered": flag})


@pytest.mark.parametrize("words", [[], ["data.path=a.csv"], ["data.path=a.csv", "train.protocol=rdm"]])
def test_another_family_is_left_alone(words):
    config = nlm.configure(overrides=["network.family=third", *words])
    assert config.network.family_name == "third"
    assert not config.network.ordered
    assert for_a_recurrent_run(for_a_table(config)) == config


def test_a_setting_follows_its_sections_rule_on_resume_unless_it_has_its_own():
    assert on_resume("network.family") is Resume.FIXED
    assert on_resume("train.learning_rate") is Resume.ADJUSTABLE
    assert on_resume("train.chains") is Resume.FIXED
    assert on_resume("train.updates") is Resume.HARMLESS
    assert on_resume("trainer.precision") is Resume.FIXED
    assert on_resume("trainer.devices") is Resume.HARMLESS
