"""The verdict on rows, for samples whose nature is known."""

import pytest
import torch

from nlm_lightning.analysis.row_baselines import strongest_baseline
from nlm_lightning.analysis.uncertainty import stderrs_from_parts
from nlm_lightning.codecs.choosing import direct_codec
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import split_python
from nlm_lightning.evaluation.rows import evaluate_rows
from tests.harness import normal
from tests.ordered import customers


def test_new_rows_pass_and_copies_and_shuffled_columns_do_not():
    frame = customers(1200).assign(
        noise=lambda rows: (rows.index * 7919 % 1201).astype(float), more=customers(1200, 1).spend
    )
    split = split_python(frame, None, DataConfig(size=400), all_columns=True)
    train, (held_out, new), codec = split.train.values, split.held_out.values.chunk(2), direct_codec(split.train, 0)
    nudged = train + torch.tensor([0, 0, 0, 0, 0.01, 0, 0])
    shuffled = torch.stack([column.roll(at) for at, column in enumerate(new.T)], 1)
    verdicts = [evaluate_rows(rows, codec, train, held_out).verdict()[0] for rows in (new, train, nudged, shuffled)]
    assert verdicts == ["generalising", "copying", "copying", "separated"]


def test_one_telling_column_decides_where_rows_are_too_few_for_the_trees():
    spikes = (normal(40, 3) > 1).numpy()
    train = split_python(spikes.astype(float), None, DataConfig(kind="table")).train
    smeared = train.values + 0.4 * normal(len(train), 3, seed=1)
    word, reason = evaluate_rows(smeared, direct_codec(train, 0), None, train.values).verdict()
    assert word == "separated" and "alone" in reason


@pytest.mark.parametrize(("expected", "columns"), [("trees", 4), ("copula", 40), ("bernoulli_mixture", 12)])
def test_the_strongest_baseline_keeps_the_values_and_their_correlations(expected, columns):
    rows = (normal(1500, columns) + 1.5 * normal(1500, 1, seed=1)).double()
    if expected == "bernoulli_mixture":
        rows = (rows > 1).double()
    else:
        rows[::10, 0] = torch.nan
    name, drawn = strongest_baseline(rows, 3000)
    assert name == expected and torch.isin(drawn[:, 1], rows[:, 1]).all()
    assert float(drawn.isnan().double().mean()) == pytest.approx(float(rows.isnan().double().mean()), abs=0.01)
    assert (drawn[:, 1:].T.corrcoef() - rows[:, 1:].T.corrcoef()).abs().mean() < 0.04


def test_parts_give_the_standard_error_of_a_difference_of_means():
    def difference(real, generated):
        return {"mean": float(real.mean() - generated.mean()), "none": None}

    found = stderrs_from_parts(difference, normal(400), 2 * normal(900, seed=1), parts=4, repeats=100)
    assert found == {"mean": pytest.approx((1 / 400 + 4 / 900) ** 0.5, rel=0.15)}
