"""Conditions mean what a user means, and flags that are one variable stay one."""

import datetime

import numpy as np
import pandas as pd
import pytest

import nlm_lightning as nlm
from nlm_lightning.codecs.cells.one_hot import OneHot, find_one_hots
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.readers.tables.typed_table import read_typed
from tests.training.habits import trainer

REGIONS = ["region_a", "region_b", "region_c", "region_d"]
SHARES = [0.4, 0.3, 0.2, 0.1]


def people(n=600):
    random = np.random.default_rng(0)
    age = random.integers(18, 80, n)
    frame = pd.DataFrame(
        {
            "age": age,
            "status": np.where(age >= 65, "retired", random.choice(["employed", "student"], n)),
            "joined": pd.Timestamp("2021-01-01") + pd.to_timedelta(random.integers(0, 730, n), "D"),
            "seen": pd.Timestamp("2024-03-01") + pd.to_timedelta(random.integers(0, 10 * 86400, n), "s"),
            "region": random.choice(list("abcd"), n, p=SHARES),
        }
    )
    return pd.get_dummies(frame, columns=["region"], dtype=int)


def barely_trained(frame, preset="table"):
    """Its columns are still nearly independent, so what holds in its samples was not learned."""
    machine = nlm.LangevinMachine(nlm.configure(preset, overrides={"train.updates": 1, "network.hidden": 4}))
    trainer().fit(machine, nlm.ArrayDataModule(frame))
    machine.model.save("model.safetensors")
    return nlm.load("model.safetensors")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("people"))
        return barely_trained(people())


@pytest.mark.parametrize(
    ("name", "wanted", "first", "last"),
    [
        ("joined", "2021-03", "2021-03-01", "2021-03-31"),
        ("joined", "2021 Q4", "2021-10-01", "2021-12-31"),
        ("joined", 2021, None, "2021-12-31"),
        ("joined", ("2021-11", "2022-02"), "2021-11-01", "2022-02-28"),
        ("joined", "2021-03-05", "2021-03-05", "2021-03-05"),
        ("seen", ("2024-03-04", "2024-03-05"), "2024-03-04 00", "2024-03-05 23"),
        ("seen", datetime.date(2024, 3, 4), "2024-03-04 00", "2024-03-04 23"),
        ("seen", "2024-03-04 14:05", "2024-03-04 14:05:00", "2024-03-04 14:05:59"),
        ("seen", pd.Timestamp("2024-03-04"), "2024-03-04 00:00:00", "2024-03-04 00:00:00"),
    ],
)
def test_a_period_means_all_of_it(model, name, wanted, first, last):
    drawn = model.sample_frame(3000, given={name: wanted})[name]
    assert str(drawn.min()).startswith(first or "2021-01")
    assert str(drawn.max()).startswith(last)


def test_a_combination_that_the_data_never_has_gets_a_warning(model, monkeypatch):
    warnings = []
    monkeypatch.setattr("nlm_lightning.families.ordered.conditions.log.warning", warnings.append)
    model.sample_frame(5, given={"age": (60, 70), "status": "retired", "region_a": 1})
    model.sample_frame(5, given={"age": (40, 55), "status": "student"})
    assert not warnings
    assert len(model.sample_frame(5, given={"region_a": 1, "age": (40, 55), "status": "retired"})) == 5
    assert len(warnings) == 1
    assert "No training row has both age=40..55 and status=retired" in warnings[0]


@pytest.mark.parametrize("given", [{}, {"region_c": 1}, {"region_d": 0}, {"region_a": 0, "age": 30}])
def test_each_sample_has_one_flag_of_a_variable(model, given):
    rows = model.sample_frame(500, given=given)
    assert (rows[REGIONS].sum(axis=1) == 1).all()
    assert all((rows[name] == value).all() for name, value in given.items())


def test_the_rule_does_not_make_a_rare_flag_common(model):
    assert model.sample_frame(2000)["region_d"].mean() < SHARES[3] + 0.02


def test_a_condition_on_one_flag_leaves_the_others_in_proportion(model):
    shares = model.sample_frame(4000, given={"region_a": 0})[REGIONS].mean()
    odds = np.array([share / (1 - share) for share in people()[REGIONS[1:]].mean()])
    np.testing.assert_allclose(shares[1:], odds / odds.sum(), atol=0.04)


@pytest.mark.parametrize("given", [{"region_a": 1, "region_b": 1}, dict.fromkeys(REGIONS, 0)])
def test_a_condition_cannot_break_a_variable(model, given):
    with pytest.raises(nlm.UserError, match="These flags are one variable"):
        model.sample_frame(5, given=given)


def test_filling_gives_one_flag_of_a_variable(model):
    rows = people(40).astype(dict.fromkeys(REGIONS, float))
    rows.loc[:19, REGIONS] = np.nan
    rows.loc[20:, REGIONS[:2]] = np.nan
    filled = nlm.restore(model, rows, draws=4)
    for frame in (filled.best, *filled.draws):
        assert (frame[REGIONS].sum(axis=1) == 1).all()


def groups(frame, **settings):
    table = read_typed(frame, DataConfig(**settings))
    return find_one_hots(table.values.numpy(), table.columns.kinds)


def test_which_flags_are_one_variable():
    flags = people()[REGIONS]
    assert groups(flags.set_axis(["n", "e", "s", "w"], axis=1).astype(bool)) == [OneHot([0, 1, 2, 3], True)]
    assert groups(flags[REGIONS[1:]]) == [OneHot([0, 1, 2], False)]
    apart = flags.copy()
    apart.insert(2, "member", np.arange(600) % 2)
    assert groups(apart) == [OneHot([0, 1, 3, 4], True)]
    assert groups(flags, kinds=["region_a:category"]) == []
    rare = pd.DataFrame({"has_x": np.arange(600) < 9, "has_y": np.arange(600) > 590})
    assert groups(rare) == []


@pytest.mark.parametrize("preset", ["table", "table-recurrent"])
def test_numbered_columns_keep_their_names(preset):
    frame = pd.DataFrame(np.random.default_rng(0).normal([0, 100, 200], 1, (60, 3)).round(1))
    model = barely_trained(frame, preset)
    assert list(model.sample_frame(5).columns) == [0, 1, 2]
    if preset == "table":
        assert (model.sample_frame(5, given={1: (100, None)})[1] >= 100).all()
        filled = nlm.restore(model, frame[[0, 1]].head(3)).best
        assert list(filled.columns) == [0, 1, 2]
        assert (filled[2] > 190).all()
