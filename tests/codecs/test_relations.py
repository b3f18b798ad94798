"""Numbers that nearly determine each other: which are found, how they are coded, and what a network makes of them."""

import numpy as np
import pandas as pd
import pytest
import torch

from nlm_lightning import load, restore
from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.codecs.cells.numbers import Numbers
from nlm_lightning.codecs.cells.related import Related
from nlm_lightning.codecs.cells.relations import Role
from nlm_lightning.codecs.cells.rulers import Ruler
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.readers.tables.typed_table import read_typed
from tests.ordered import trained


def plots(n=1000):
    """The area comes before its sides, and the age has nothing to do with either."""
    random = np.random.default_rng(0)
    length = random.uniform(5, 60, n).round(1)
    width = random.uniform(5, 40, n).round(1)
    area = (length * width * random.lognormal(0, 0.02, n)).round(1)
    return pd.DataFrame({"area": area, "length": length, "width": width, "age": random.normal(40, 9, n).round()})


def codecs(frame):
    table = read_typed(frame, DataConfig(label="none"))
    plain = CellCodec.fitted(table.values, table.columns)
    return plain, plain.with_relations(table.values), table.values


def determined(codec):
    pairs = zip(codec.columns.names, codec.coders, strict=True)
    return [name for name, coder in pairs if isinstance(coder, Related) and len(coder.edges)]


def misfit(codec, values, target):
    """The typical distance of a column's place on its axis from the best weighted sum of the others' first signals."""
    codes = codec.encode(values).long().T
    group = codec.order.index(codec.columns.names.index(target))
    scale = getattr(codec.readouts.groups[group], "scale", codec.readouts.groups[group])
    places = ((scale.edges[:-1] + scale.edges[1:]) / 2)[codes[group]].numpy()
    signals = [sent[0, own].numpy() for sent, own in zip(codec.readouts.sent[:group], codes, strict=False)]
    terms = np.stack([np.ones(len(places)), *signals], 1)
    return np.median(np.abs(places - terms @ np.linalg.lstsq(terms, places, rcond=None)[0]))


def test_a_product_is_drawn_after_its_factors_and_is_linear_in_what_they_send():
    frame = plots()
    _, codec, values = codecs(frame)
    assert determined(codec) == ["area"]
    assert codec.order[-1] == 0
    assert type(codec.coders[3]) is Numbers
    median_noise = 0.675 * 0.02 / np.log(frame.area).std()
    assert misfit(codec, values, "area") == pytest.approx(median_noise, rel=0.2)


@pytest.mark.parametrize("unit", [1.0, 1e-30, 1e30])
def test_a_sum_is_linear_in_what_its_terms_send(unit):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"income": random.gamma(5, 10, 1000), "cost": random.uniform(0, 90, 1000)})
    frame["profit"] = frame.income - frame.cost
    _, codec, values = codecs(frame * unit)
    (last,) = determined(codec)
    assert misfit(codec, values, last) < 0.01


def test_a_relation_is_found_in_spite_of_gaps_zeros_slips_and_a_rate_for_each_category():
    frame = plots()
    frame["zone"] = np.resize(["north", "south", "west"], len(frame))
    frame["area"] *= frame.zone.map({"north": 1, "south": 3, "west": 9})
    frame.loc[::20, "length"] = np.nan
    frame.loc[1::25, "area"] = np.nan
    frame.loc[2::15, ["width", "area"]] = 0
    frame.loc[3, "area"] = 1e9
    _, codec, values = codecs(frame)
    assert determined(codec) == ["area"]
    codes = codec.encode(values).long().T
    field = codec.readouts.resting_field()[:, None].expand(-1, len(frame))
    assert all(part.isfinite().all() for part in codec.readouts.respond(field, codes))
    assert torch.equal(codec.decode(codec.positions(values)).isnan(), values.isnan())


def test_loose_ties_shared_zeros_and_numbers_that_follow_a_category_leave_the_codec_as_it_is():
    random = np.random.default_rng(0)
    has_claim = random.random(1000) < 0.1
    grade = random.integers(0, 8, 1000)
    size = random.normal(size=1000)
    columns = {
        "size": size,
        "loose": size + random.normal(0, 0.6, 1000),
        "claim": has_claim * random.uniform(90, 110, 1000),
        "fee": has_claim * random.uniform(9, 11, 1000),
        "grade": np.array(list("abcdefgh"))[grade],
        "hours": grade + random.normal(0, 0.1, 1000),
        "pay": grade + random.normal(0, 0.1, 1000),
    }
    plain, codec, _ = codecs(pd.DataFrame(columns))
    assert codec is plain


def test_a_short_list_of_prices_keeps_its_ranks():
    listed = np.random.default_rng(0).choice([1.69, 1.75, 1.79, 1.86, 1.99, 2.09], 500)
    plain, codec, _ = codecs(pd.DataFrame({"net": listed, "gross": (1.2 * listed).round(2)}))
    assert codec is plain


def test_the_counts_lose_their_chance_scatter():
    column = np.random.default_rng(0).uniform(0, 100, 3000).round(2)

    def distance_from_even(coder):
        sizes = coder.highs - coder.lows + 0.01
        return np.abs(coder.shares - sizes / sizes.sum()).sum() / 2

    assert distance_from_even(Numbers.fitted(column, 8)) > 0.08
    assert distance_from_even(Related.with_role(column, 8, Role(Ruler()))) < 0.05


def test_a_heap_keeps_its_share_and_gets_room_around_its_value():
    random = np.random.default_rng(0)
    column = np.append(random.uniform(0, 100, 2940).round(2), [50.0] * 60)
    coder = Related.with_role(column, 8, Role(Ruler(), Ruler(), noise=0.1))
    (heap,) = coder.locate(np.array([50.0])).codes
    assert coder.shares[heap] == pytest.approx(0.02, rel=0.1)
    low, high = coder.edges[heap : heap + 2] * column.std() + column.mean()
    assert low < 49.5 < 50.5 < high


def test_a_rare_value_is_not_given_away():
    random = np.random.default_rng(0)
    column = random.lognormal(8, 1, 2000).round(2)
    coder = Related.with_role(column, 8, Role(Ruler(10.0), Ruler(10.0), noise=0.001))
    codes = random.choice(len(coder.shares), 20_000, p=coder.shares)
    assert np.isin(coder.decode(codes + random.random(20_000)), column).mean() < 0.01


def test_a_saved_model_keeps_a_product_in_samples_conditions_and_filled_cells(few_trees):
    frame = plots()
    model = trained(frame, train__updates=250)

    def error(rows):
        return np.log(rows.area / rows.length / rows.width).abs().median()

    assert error(model.sample_frame(500)) < 0.025  # The noise alone gives 0.0135.
    assert error(model.sample_frame(100, given={"area": (400, 500)})) < 0.025
    assert error(restore(model, frame[:20].assign(width=np.nan)).best) < 0.025
    broken = frame[:50].assign(area=(frame.area[:50] * 0.75).round(1))
    assert (model.log_likelihood(frame[:50]) > model.log_likelihood(broken)).all()


def test_the_command_that_began_a_run_without_relations_resumes_it_without(nlm, few_trees):
    plots(100).to_csv("plots.csv", index=False)
    words = ("fit", "data.path=plots.csv", "out=run", "network.hidden=2", "monitor.samples=8")
    nlm(*words, "train.updates=2", "network.relations=false")
    assert "from update 2" in nlm(*words, "train.updates=3").err
    assert not determined(load("run").codec)
