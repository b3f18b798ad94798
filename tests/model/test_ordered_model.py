"""A trained table model as its users meet it: frames, conditions, filling and likelihoods."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

import nlm_lightning
from nlm_lightning import UserError, restore
from nlm_lightning.cli.main import main
from nlm_lightning.codecs.frames import as_frame
from tests.ordered import QUICK, customers, trained


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    customers().to_csv(folder / "customers.csv", index=False)
    words = [f"{key}={value}" for key, value in QUICK.items()]
    assert main(["fit", f"data.path={folder}/customers.csv", f"out={folder}/run", "data.label=plan", *words]) == 0
    return folder / "run"


@pytest.fixture(scope="module")
def model(run):
    return nlm_lightning.load(run)


@pytest.fixture(scope="module")
def free(model):
    """So many rows that keeping those that meet a condition gives its distribution."""
    return model.sample_frame(200_000, seed=5)


def distance(one, other):
    """The total variation between two sets of rows, with spend in tens."""
    shares = [rows.assign(spend=rows.spend // 20).value_counts(normalize=True) for rows in (one, other)]
    return shares[0].sub(shares[1], fill_value=0).abs().sum() / 2


def test_a_frame_has_all_columns_and_an_array_the_numeric_ones(model):
    frame, real = model.sample_frame(2000, seed=1), customers()
    assert frame.dtypes.to_dict() == real.dtypes.to_dict() and list(frame) == list(real)
    assert (frame[frame.plan == "pro"].support == "phone").mean() > 0.98
    assert (frame.spend - 10 * frame.seats).std() < 1.3 * (real.spend - 10 * real.seats).std()
    numbers, labels = model.sample_with_labels(2000, seed=1)
    assert np.array_equal(numbers, frame[["seats", "renews", "spend"]].astype(float)) and labels == list(frame.plan)
    assert model.classes == pytest.approx({"basic": 0.5, "plus": 0.3, "pro": 0.2}, abs=0.03)
    assert model.sample(500, label="pro")[:, 0].mean() == pytest.approx(4.8, abs=0.3)
    pd.testing.assert_frame_equal(model.sample_frame(50, seed=1), frame[:50])


def test_draw_keeps_to_its_label(model):
    rows, labels = model.draw(range(400), model.steps, label="pro")
    frame = as_frame(model.codec.columns, rows)
    assert set(frame.plan) == set(labels) == {"pro"} and frame.seats.mean() == pytest.approx(4.8, abs=0.3)
    with pytest.raises(UserError, match="no label gold"):
        model.draw(range(4), model.steps, label="gold")


@pytest.mark.parametrize(
    ("given", "query"),
    [
        ({"support": "phone"}, "support == 'phone'"),
        ({"spend": (30, 39.5), "renews": True}, "30 <= spend <= 39.5 and renews"),
        ({"seats": (None, 1), "plan": "plus"}, "seats <= 1 and plan == 'plus'"),
        ({"spend": (55, None)}, "spend >= 55"),
    ],
)
def test_given_rows_are_those_of_free_sampling_that_meet_the_condition(model, free, given, query):
    rows = model.sample_frame(8000, given=given)
    assert len(rows.query(query)) == 8000 and distance(rows, free.query(query)) < 0.04
    assert distance(rows, free) > 0.3


def test_one_value_of_a_late_column_tells_on_the_early_ones(model, free):
    rows = model.sample_frame(3000, given={"spend": 47.25})
    assert set(rows.spend) == {47.25} and distance(rows, free.query("46.5 <= spend <= 48")) < 0.06


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"plan": "gold"}, "impossible. The training rows have basic, plus, pro"),
        ({"spend": (500, 600)}, "impossible. The training rows have values from"),
        ({"seats": 2.5}, "impossible"),
        ({"seats": (4, 2)}, "lower end"),
        ({"seats": None}, "impossible"),
        ({"plan": "pro", "support": "mail"}, "too rare"),
        ({"seats": 0, "spend": (60, 70)}, "too rare"),
        ({"plan": ("basic", "pro")}, "one value"),
        ({"seat": 1}, "Did you mean seats"),
        ({"spend": "much"}, "not a usable number"),
    ],
)
def test_a_condition_that_cannot_be_met_says_why(model, given, message):
    with pytest.raises(UserError, match=message):
        model.sample_frame(10, given=given)


def test_the_verb_takes_conditions_and_writes_each_format(nlm, run, model):
    for name in ("rows.csv", "rows.parquet", "rows.npy", "rows.png"):
        nlm("sample", run, "--n", 30, "--given", "renews=true", "--given", "seats=2..3", "--out", name)
    expected = model.sample_frame(30, given={"renews": True, "seats": (2, 3)})
    pd.testing.assert_frame_equal(pd.read_csv("rows.csv"), expected)
    pd.testing.assert_frame_equal(pd.read_parquet("rows.parquet"), expected)
    assert np.array_equal(np.load("rows.npy")[:, 2], expected.spend)
    assert "COLUMN=VALUE" in nlm("sample", run, "--given", "seats", "--out", "a.csv", expect=2).err
    assert "no effect" in nlm("sample", run, "--steps", 5, "--out", "a.csv").err


def test_filled_cells_are_those_of_free_sampling_that_match_the_known_ones(model, free):
    cues = pd.DataFrame({"who": ["a", "b"], "plan": [None, "plus"], "support": ["chat", None], "seats": [4, None]})
    cues = cues.assign(renews=[None, False]).set_index(pd.Index([7, 3]))
    restored, rows = restore(model, cues, draws=200), model.codec.read_rows(cues, may_lack=True)
    draws = model.sampler.fill(rows, rows.isnan(), 1000, 0).draws
    for row, query in enumerate(("support == 'chat' and seats == 4", "plan == 'plus' and not renews")):
        expected = free.query(query)
        assert distance(as_frame(model.codec.columns, draws[:, row]), expected) < 0.07
        best, spread = restored.best.iloc[row], restored.spread.iloc[row]
        assert best.plan == expected.plan.mode()[0] and best.spend == pytest.approx(expected.spend.mean(), abs=0.4)
        assert spread.spend == pytest.approx(expected.spend.std(), rel=0.05)
        assert spread.plan == pytest.approx((expected.plan != best.plan).mean(), abs=0.02)
    assert list(restored.best.who) == ["a", "b"] and list(restored.best.index) == [7, 3]


def test_the_verb_fills_a_file_and_leaves_its_known_cells_as_they_were(nlm, run):
    Path("gaps.csv").write_text("id,spend,plan,seats,support,renews\n007,58.100,,,phone,\n008,,gold,0,?,False\n")
    assert "gold" in nlm("restore", run, "gaps.csv", "--out", "filled.csv").err
    first, second = (line.split(",") for line in Path("filled.csv").read_text().splitlines()[1:])
    assert first == ["007", "58.100", "pro", "5", "phone", "True"]
    assert second[2:4] == ["gold", "0"] and 4 < float(second[1]) < 14 and second[4] in ("mail", "chat")
    assert np.load("filled-draws.npy").shape == (8, 2, 3) and pd.read_csv("filled-spread.csv").spend[0] == 0
    Path("mask.csv").write_text("0,1,0,0,0,0\n0,0,0,0,0,0\n")
    nlm("restore", run, "filled.csv", "--mask", "mask.csv", "--out", "again.parquet")
    again = pd.read_parquet("again.parquet")
    assert again.spend[0] != 58.1 and again.spend[1] == float(second[1]) and list(again.plan) == ["pro", "gold"]


def test_a_frame_keeps_its_names_spellings_and_known_values(nlm, run, model):
    rows = customers(4).assign(spend=[39, 40, 41, 12], seats=[3.5, 3, 3, 0], note=[1.5, np.nan, 2, 3])
    mask = pd.DataFrame({"spend": [True, False, False, False], "plan": [False, True, False, False]})
    best = restore(model, rows, mask).best
    assert 35 < best.spend[0] < 50 and best.spend[0] % 1 and best.plan[1] in model.classes
    pd.testing.assert_frame_equal(best[2:], rows[2:].astype({"spend": float}))
    unnamed = pd.DataFrame(customers(3).astype(str).to_numpy()).mask(np.eye(3, 5, 2) > 0)
    filled = restore(model, unnamed).best
    assert list(filled) == list(range(5)) and filled[3][1] in ("True", "False") and float(filled[4][2]) > 0

    rows.assign(spend=[np.nan, 40, 41, 12]).to_parquet("gaps.parquet")
    nlm("restore", run, "gaps.parquet", "--out", "filled.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("filled.parquet")[1:], pd.read_parquet("gaps.parquet")[1:])


def test_an_array_of_numbers_is_filled_as_before(model):
    rows = torch.tensor([[5, 1, torch.nan], [torch.nan, 0, 7.123]], dtype=torch.float64)
    best, spread, draws = restore(model, rows, labels=["pro", "basic"])
    assert 54 < best[0, 2] < 62 and best[1].tolist() == [0, 0, 7.123] and spread[0, 2] > 2 and draws.shape == (8, 2, 3)
    assert torch.equal(restore(model, best, torch.tensor([True, False, False])).best, best)


def test_a_rows_likelihood_is_the_frequency_with_which_it_is_sampled():
    model = trained(customers().drop(columns="spend").assign(seats=lambda rows: rows.seats.mask(rows.index % 9 == 0)))
    seen = model.sample_frame(200_000).value_counts(dropna=False, normalize=True)
    chances = model.log_likelihood(seen.index.to_frame(index=False), draws=200).exp().numpy()
    assert np.abs(chances - seen.to_numpy()).sum() / 2 < 0.01 and chances.sum() == pytest.approx(1, abs=0.005)


def test_odd_rows_are_found_in_the_users_own_file(nlm, run, model):
    rows = customers(300, seed=9)
    rows.loc[40, ["plan", "support"]], rows.loc[77, "spend"], rows.loc[200, "plan"] = ("pro", "mail"), 9000, "gold"
    rows.to_csv("new.csv", index=False)
    found = json.loads(nlm("analyze", run, "likelihood", "--against", "new.csv", "--json", "--out", "study").out)
    assert set(found["oddest_rows"][:4]) >= {42, 79, 202} and "lower bound" in found["it_is"]
    logs = model.log_likelihood(pl.from_pandas(rows))
    saved = json.loads(Path("study/likelihood.json").read_text())
    assert saved["nats_per_example"] == pytest.approx(float(logs.mean())) and saved["summary"] == found
    assert saved["stderr"] == pytest.approx(float(logs.std()) / 300**0.5)


@pytest.mark.parametrize("study", ["spectrum", "jacobian", "mixing", "fixed-points", "trajectory"])
def test_a_study_of_dynamics_says_that_there_are_none(nlm, run, study):
    assert "makes no sense for an ordered network" in nlm("analyze", run, study, expect=2).err


def test_a_saved_model_and_a_checkpoint_sample_alike(run, model):
    model.save("model.safetensors")
    checkpoint = max((run / "checkpoints").glob("*.ckpt"))
    others = nlm_lightning.load("model.safetensors"), nlm_lightning.load(checkpoint)
    for other in (*others, nlm_lightning.LangevinMachine.load_from_checkpoint(checkpoint).model):
        pd.testing.assert_frame_equal(other.sample_frame(40), model.sample_frame(40))


def test_evaluate_sets_the_samples_between_its_references(nlm, run):
    customers(1200, seed=3).to_parquet("test.parquet")
    found = json.loads(nlm("evaluate", run, "--against", "test.parquet", "--json").out)
    independent, real = (found["references"][name]["detection"] for name in ("independent", "real"))
    assert found["detection"] < 0.65 and independent > 0.9 and abs(real - 0.5) < 0.06 and found["detection_n"] == 1200
    assert found["verdict"] == "generalising" and abs(found["copies"]["samples"] - found["copies"]["held_out"]) < 0.05
    assert "were trained on" in nlm("analyze", run, "likelihood", "--against", run.parent / "customers.csv").err
    said = nlm("evaluate", run).out
    assert all(part in said for part in ("independent columns", "nearest training row", "pairs.png"))
    errors = json.loads(nlm("evaluate", run, "--filling", "--json").out)
    assert errors["model"] < 0.6 * errors["mean"]
