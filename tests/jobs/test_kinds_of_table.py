"""Tables that trouble generators, each with its right result. No setting is needed; these only make the runs brief."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import torch

import nlm_lightning
from nlm_lightning.config.loading import configure
from tests.ordered import QUICK, customers, trained

pytestmark = pytest.mark.usefixtures("few_trees")
BRIEF = [f"{key}={value}" for key, value in QUICK.items()]
N = 1500


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def imitate(nlm):
    def run(columns, *words):
        pd.DataFrame(columns).to_csv("table.csv", index=False)
        said = nlm("fit", "data.path=table.csv", "out=run", *BRIEF, *words).err
        nlm("sample", "run", "--n", 3000, "--out", "samples.csv")
        return pd.read_csv("samples.csv"), said

    return run


@pytest.mark.draws_charts
def test_skewed_mostly_zero_and_counted_columns_and_one_outlier(imitate, random):
    """Each column keeps its shape and its relations, and the outlier is reported and spoils nothing."""
    risk = random.random(N).round(3)
    level = random.normal(50, 5, N)
    real = pd.DataFrame(
        {
            "income": random.lognormal(10, 1, N).round(2),
            "risk": risk,
            "claim": (random.gamma(2, 800, N) * (random.random(N) < 0.28 * risk)).round(2),
            "visits": random.poisson(3, N),
            "member": random.integers(0, 2, N),
            "reading": np.where(np.arange(N) == 700, 999_999, level.round(1)),
            "other": (level + random.normal(0, 2.5, N)).round(1),
        }
    )
    rows, said = imitate(real)
    assert rows.income.min() > 0 and rows.income.median() == pytest.approx(real.income.median(), rel=0.05)
    assert (rows.claim == 0).mean() == pytest.approx((real.claim == 0).mean(), abs=0.03) and rows.claim.min() == 0
    assert (rows.claim[rows.risk > 0.5] > 0).mean() > 2 * (rows.claim[rows.risk < 0.5] > 0).mean()
    assert rows.visits.dtype == "int64" and rows.visits.min() == 0 and set(rows.member) == {0, 1}
    assert rows.reading.between(35, 65).mean() > 0.9 and rows.reading.corr(rows.other, "spearman") > 0.8
    assert "reading in row 702 (999999" in said and "flag: member; whole: visits" in said


def test_clusters_and_a_tight_relation(imitate, random):
    """Samples fall into the three clusters by their shares, and stay near the line u = 2t."""
    centres = np.array([[0, 0], [10, 0], [5, 8.5]])
    points = centres[random.choice(3, N, p=[0.5, 0.3, 0.2])] + random.normal(0, 0.5, (N, 2))
    t = random.normal(50, 12, N)
    columns = {"x": points[:, 0], "y": points[:, 1], "t": t, "u": 2 * t + random.normal(size=N)}
    rows, _ = imitate(pd.DataFrame(columns).round(3), "train.updates=500")
    distances = np.linalg.norm(rows[["x", "y"]].to_numpy()[:, None] - centres, axis=2)
    assert (distances.min(1) < 1.7).mean() > 0.95
    assert np.bincount(distances.argmin(1)) / len(rows) == pytest.approx([0.5, 0.3, 0.2], abs=0.04)
    assert (rows.u - 2 * rows.t).std() < 1.5


@pytest.mark.draws_charts
def test_dates_times_units_and_slips_of_the_hand(imitate, random):
    """Cells come back in their own formats, slips are reported, and shipping follows ordering."""
    ordered = pd.Timestamp("2021-01-01") + pd.to_timedelta(random.integers(0, 900, N), "D")
    columns = {
        "order_id": np.arange(N) + 5000,
        "ordered": ordered.strftime("%Y%m%d"),
        "shipped": (ordered + pd.to_timedelta(random.integers(1, 30, N), "D")).strftime("%d.%m.%Y"),
        "at": [
            f"{hour:02}:{minute:02}"
            for hour, minute in zip(random.integers(8, 18, N), 15 * random.integers(0, 4, N), strict=True)
        ],
        "weight": [f"{value:.1f} kg" for value in random.normal(70, 9, N)],
        "plan": ["BASIC", *random.choice(["basic", "pro"], N - 1)],
        "spend": ["#DIV/0!", *random.gamma(3, 9, N - 1).round(2)],
    }
    rows, said = imitate(columns, "train.updates=600")
    assert list(rows) == list(columns)[1:] and all(word in said for word in ("order_id", "#DIV/0!", "BASIC"))
    delay = pd.to_datetime(rows.shipped, format="%d.%m.%Y") - pd.to_datetime(rows.ordered.astype(str), format="%Y%m%d")
    assert (delay.dt.days > 0).mean() > 0.9 and set(rows.plan) == {"basic", "pro"}
    assert (
        rows["at"].str.fullmatch(r"(0[89]|1[0-7]):(00|15|30|45)").all()
        and rows.weight.str.fullmatch(r"\d+\.\d kg").all()
    )


@pytest.mark.draws_charts
def test_a_wide_table_keeps_its_spreads_and_correlations_and_stops_early(imitate, random):
    real = pd.DataFrame(random.normal(size=(120, 5)) @ random.normal(size=(5, 100)) + random.normal(size=(120, 100)))
    real = real.round(2).add_prefix("g")
    rows, said = imitate(real, "train.updates=3000", "train.patience=50")
    assert (rows.std() / real.std()).median() == pytest.approx(1, abs=0.15)
    assert (rows.corr() - real.corr()).abs().to_numpy().mean() < 0.1 and rows.merge(real).empty
    assert int(re.search(r"Stopped at update (\d+), because", said)[1]) < 1000


@pytest.mark.draws_charts
def test_empty_cells_are_as_frequent_in_frames_and_absent_from_arrays():
    """A cell is empty where the real ones are, and a frame's columns keep their types."""
    real = customers().assign(spend=lambda rows: rows.spend.mask(rows.plan == "plus"), nothing=np.nan, always="x")
    model = trained(real.astype({"plan": "category", "seats": "int8"}))
    rows = model.sample_frame(2000)
    assert (rows.spend.isna() == (rows.plan == "plus")).mean() > 0.98 and rows.nothing.isna().all()
    assert (rows.plan.dtype, rows.seats.dtype, set(rows.always)) == ("category", "int8", {"x"})
    assert model.sample(2000)[:, :3].isfinite().all()
    assert (model.sample_frame(200, given={"spend": None}).plan == "plus").mean() > 0.95


@pytest.mark.draws_charts
def test_a_column_of_very_many_categories_is_pooled_with_a_note(imitate, random):
    towns = np.char.add("town ", np.minimum(random.zipf(1.2, 6000), 700).astype(str))
    rows, said = imitate({"town": towns, "x": random.integers(0, 2, 6000)}, "train.updates=20")
    assert "the rarest share one: town" in said and set(rows.town) <= set(towns) and rows.town.nunique() > 200


def patterns_with_flips(random, n=1500):
    patterns = random.random((4, 30)) < 0.4
    return patterns, (patterns[random.integers(0, 4, n)] ^ (random.random((n, 30)) < 0.03)).astype(np.uint8)


@pytest.mark.draws_charts
def test_zeros_and_ones_choose_the_spikes_preset_and_come_back(nlm, random):
    """Samples are zeros and ones, and nearly all are within three flips of one of the four patterns."""
    patterns, rows = patterns_with_flips(random)
    np.save("rows.npy", rows)
    assert "preset spikes" in nlm("fit", "data.path=rows.npy", "out=run", *BRIEF, "train.updates=600").err
    samples = nlm_lightning.load("run").sample(3000).numpy()
    assert set(samples.flat) == {0, 1} and ((samples[:, None] != patterns).sum(2).min(1) <= 3).mean() > 0.9
    assert "covariance r" in nlm("evaluate", "run").out and Path("run/analysis/rasters.png").exists()
    assert configure("run/config.yaml").network.ordered


def test_every_container_of_the_same_spikes_gives_the_same_network(nlm, random):
    """Dense and sparse arrays, and files of numpy, scipy, MATLAB and torch, give equal couplings."""
    _, rows = patterns_with_flips(random, 60)
    np.save("a.npy", rows)
    scipy.sparse.save_npz("b.npz", scipy.sparse.csr_array(rows))
    scipy.io.savemat("c.mat", {"spikes": rows.astype(float)})
    torch.save(torch.from_numpy(rows).bool(), "d.pt")
    networks = [trained(scipy.sparse.csc_matrix(rows), "e", train__updates=3).network]
    for name in ("a.npy", "b.npz", "c.mat", "d.pt"):
        nlm("fit", f"data.path={name}", f"out={name[0]}", *BRIEF, "train.updates=3")
        networks.append(nlm_lightning.load(name[0]).network)
    assert all(torch.equal(network.J, networks[0].J) for network in networks) and networks[0].outgoing.any()


def test_labelled_trials_and_sparse_rows_can_be_scored(nlm, random):
    np.savez("trials.npz", spikes=random.random((6, 5, 40)) < 0.2, labels=np.arange(6) % 2)
    nlm("fit", "data.path=trials.npz", "data.neuron_axis=1", "out=run", *BRIEF, "train.updates=3")
    assert "n 240" in nlm("analyze", "run", "likelihood", "--against", "trials.npz", "data.neuron_axis=1").out
    _, rows = patterns_with_flips(random, 40)
    model = trained(rows, "plain", train__updates=3)
    assert torch.equal(model.log_likelihood(scipy.sparse.csr_array(rows)), model.log_likelihood(rows))
