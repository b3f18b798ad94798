"""What a run gives away of the people in its table, and whether the verdict sees it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

import nlm_lightning
from nlm_lightning.analysis.membership import membership
from nlm_lightning.codecs.choosing import direct_codec
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import split_python
from nlm_lightning.evaluation.row_disclosure import Disclosure
from nlm_lightning.evaluation.rows import evaluate_rows
from nlm_lightning.readers.tables.typed_table import read_typed
from tests.harness import leave_charts_blank
from tests.ordered import QUICK, customers, trained
from tests.people import IDENTIFIERS, visits

pytestmark = pytest.mark.usefixtures("few_trees")


@pytest.fixture(autouse=True)
def no_charts(monkeypatch):
    leave_charts_blank(monkeypatch.setattr)


def read(frame, **settings):
    return read_typed(frame, DataConfig(label="none", **settings))


def disclosure(samples, table):
    return Disclosure.of(samples, table.columns, table.values, table.people and table.people.numbers)


def with_new_last_column(values):
    return torch.cat([values[:, :-1], values[:, -1:].roll(1) + 0.001], 1)


def test_no_real_identifier_is_in_the_samples_or_the_run(nlm):
    """Samples have stand-ins in their place, and neither the files nor the messages have a real one."""
    real = visits()
    real.to_csv("visits.csv", index=False)
    brief = [f"{key}={value}" for key, value in (QUICK | {"train.updates": 10}).items()]
    said = nlm("fit", "data.path=visits.csv", "out=run", *brief).err + nlm("evaluate", "run").out
    nlm("sample", "run", "--n", 1000, "--out", "run/samples.csv")

    written = {path.name: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}
    assert {"model.safetensors", "report.html", "evaluation.json"} <= set(written)
    everything = b"\n".join([said.encode(), *written.values()])
    secrets = set(real[IDENTIFIERS].to_numpy().flat)
    assert [secret for secret in secrets if secret.encode() in everything] == []

    samples = pd.read_csv("run/samples.csv")
    assert list(samples) == list(real) and set(samples.city) == set(real.city)
    assert samples.patient.str.fullmatch(r"P-\d{5}").all() and samples.patient.is_unique
    assert samples.salary.isin(real.salary).mean() < 0.02
    assert "54 to train on, 6 held out" in said and "Samples are new" in said

    model = nlm_lightning.load("run")
    assert model.sample_frame(5).patient.tolist() == samples.patient[:5].tolist()
    assert not set(model.sample_frame(5, seed=1).patient) & set(samples.patient[:5])
    refusal = nlm("sample", "run", "--given", "patient=P-11111", "--out", "one.csv", expect=2).err
    assert "data.kinds=patient:category" in refusal


@pytest.mark.parametrize("kinds", [[], ["patient:category"]])
def test_the_verdict_sees_people_who_are_copied_in_part(kinds):
    """The samples are real patients with other amounts, so none is a training row."""
    split = split_python(visits(), None, DataConfig(kinds=kinds), all_columns=True)
    train = split.train
    samples = with_new_last_column(train.values)
    codec = direct_codec(train, 0)
    found = evaluate_rows(samples, codec, train.values, split.held_out.values, train_people=train.people.numbers)
    assert found.copies.samples == 0 and found.disclosure.partial.share > 0.95
    assert found.verdict().word == "copying" and "one person" in found.verdict().reason


def test_other_people_of_the_same_kind_are_no_copies():
    assert disclosure(read(visits(600, seed=1), drop=IDENTIFIERS).values, read(visits())).notes() == []


def test_rows_that_are_copied_in_part_are_seen_without_a_column_of_people():
    table = read(customers(400).assign(other=customers(400, 1).spend))
    assert "copied in part" in disclosure(with_new_last_column(table.values), table).sign_of_copying()


def test_copied_categories_are_seen_and_categories_that_are_mixed_up_are_no_copies():
    answers = np.random.default_rng(0).choice(list("abcdefgh"), (100, 5))
    table = read(pd.DataFrame(answers, columns=list("vwxyz")))
    mixed_up = torch.stack([column.roll(7 * at) for at, column in enumerate(table.values.T)], 1)
    assert "copied in part" in disclosure(with_new_last_column(table.values), table).sign_of_copying()
    assert disclosure(mixed_up, table).sign_of_copying() is None


def test_a_rare_value_is_named_by_its_column_even_if_its_one_holder_has_many_rows():
    """The value itself is not named, and so little of it does not make the samples copies."""
    frame = visits()
    frame.loc[frame.patient == frame.patient[0], "diagnosis"] = "kuru"
    table = read(frame)
    samples = table.values + torch.tensor([0, 500, 0, 0.5])
    found = disclosure(samples, table)
    assert found.as_dict()["rare_values"] == {"share": pytest.approx(1 / 60), "columns": {"diagnosis": 1}}
    assert "one person, in diagnosis" in found.notes()[0] and "kuru" not in found.notes()[0]
    assert found.sign_of_copying() is None


@pytest.mark.parametrize("shops", [1, 4])
def test_falling_on_a_grid_of_dates_is_no_copying(shops):
    random = np.random.default_rng(0)
    days = pd.bdate_range("2020-01-01", periods=400).repeat(shops)
    frame = pd.DataFrame({"day": days, "year": days.year, "shop": np.resize(list("abcd")[:shops], len(days))})
    real, new = (read(frame.assign(sales=random.normal(size=len(days)))) for _ in range(2))
    assert disclosure(new.values, real).notes() == []


def test_a_long_tail_of_postcodes_is_named_but_is_no_copying():
    random = np.random.default_rng(0)
    table = read(
        pd.DataFrame({"postcode": [f"A{n} 1B" for n in random.integers(0, 600, 600)], "x": random.random(600)})
    )
    found = disclosure(table.values + torch.tensor([0, 1e-4]), table)
    assert found.rare.share > 0.3 and found.sign_of_copying() is None


def test_the_attacks_score_is_the_area_under_the_curve():
    members = torch.arange(40.0) % 7
    strangers = torch.arange(30.0) % 9
    expected = roc_auc_score([0] * 40 + [1] * 30, torch.cat([members, strangers]))
    assert membership(members, strangers).auc == pytest.approx(expected)
    assert membership(members, strangers[:4]) is None


def test_membership_inference_exposes_a_model_that_is_overfit_on_purpose():
    """The columns are independent, so all that the network can learn is its rows."""
    random = np.random.default_rng(0)
    pd.DataFrame(random.choice(list("abcdefgh"), (1100, 8)), columns=list("stuvwxyz")).to_csv("table.csv", index=False)
    settings = {"data__path": "table.csv", "data__held_out": 100, "train__patience": None}
    trained(None, "overfit", data__size=40, train__updates=60, train__learning_rate=0.05, **settings)
    trained(None, "modest", train__updates=1, **settings)
    overfit = nlm_lightning.evaluate("overfit")
    modest = nlm_lightning.evaluate("modest", n=200)
    assert overfit["measures"]["membership"]["value"] > 0.95
    assert overfit["measures"]["membership_from_samples"]["value"] > 0.75
    assert overfit["verdict"] == "copying" and "which rows were trained on" in overfit["reason"]
    for attack in ("membership", "membership_from_samples"):
        assert modest["measures"][attack]["value"] == pytest.approx(0.5, abs=0.1)
    assert modest["verdict"] == "generalising" and "trained on" not in modest["reason"]
