"""Models of recordings, from the command line and from Python, on data whose law is known."""

import json
import shutil
from pathlib import Path

import lightning
import numpy as np
import pandas
import pytest
import torch

import nlm_lightning
from nlm_lightning.cli.main import main
from nlm_lightning.evaluation.recordings import verdicts
from tests.harness import assert_same_run, blank_chart, final_state, succeed, team
from tests.in_time.made_up import LAGGED, NOISE, autoregression, least_squares, wired_spikes

AXES = ["data.time_axis=1", "data.neuron_axis=2"]
SMALL = ["network.hidden=8", "network.history=6", "train.updates=300"]


def trained(data, *settings):
    """A model from a plain Trainer, which writes no report."""
    reading = dict(word.removeprefix("data.").split("=") for word in settings if word.startswith("data."))
    config = nlm_lightning.configure(overrides=[word for word in settings if not word.startswith("data.")])
    machine = nlm_lightning.LangevinMachine(config)
    trainer = lightning.Trainer(max_epochs=1, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(machine, datamodule=nlm_lightning.ArrayDataModule(data, reading=reading))
    return machine.model


@pytest.fixture(scope="module")
def wired(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wired")
    np.save(folder / "spikes.npy", wired_spikes(40, 200))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nlm_lightning.jobs.report.rendered", blank_chart)
        assert main(["fit", f"data.path={folder}/spikes.npy", *AXES, *SMALL, f"out={folder}/run"]) == 0
    return folder / "run"


def bits_by_definition(spikes):
    """The true law's gain over the mean rates: with the shared cause summed out, and with each neuron by itself."""
    y = spikes.astype(float)
    before = np.pad(y[:, :, 0], ((0, 0), (2, 0)))

    def log_coin(logit, fired):
        return -np.logaddexp(0, -logit * (2 * fired - 1))

    first = log_coin(-2, y[..., 0]) + log_coin(-2 + 2 * before[:, 1:-1], y[..., 1])
    first += log_coin(-1 - 2 * before[:, :-2], y[..., 2])
    on, off = np.exp(log_coin(1.5, y[..., 3:])), np.exp(log_coin(-3.5, y[..., 3:]))
    together = np.log(0.2 * on.prod(2) + 0.8 * off.prod(2))
    apart = np.log(0.2 * on + 0.8 * off).sum(2)
    rates = y.mean((0, 1))
    reference = log_coin(np.log(rates / (1 - rates)), y).sum()
    return [((first + pair).sum() - reference) / y.sum() / np.log(2) for pair in (together, apart)]


def test_the_wiring_is_found_with_its_signs_and_lags(wired):
    found = nlm_lightning.analyze(wired, "couplings").data["couplings"].numpy()
    assert found.shape == (6, 5, 5)
    assert found[0, 1, 0] > 1 and found[1, 2, 0] < -1
    found[0, 1, 0] = found[1, 2, 0] = 0
    assert np.abs(found).max() < 0.4


def test_bits_per_spike_are_those_of_the_true_law(wired, nlm):
    """The user's own file is laid out in another way than the training data."""
    fresh = wired_spikes(20, 200, seed=1)
    np.save("fresh.npy", fresh.transpose(2, 0, 1))
    words = ["--against", "fresh.npy", "data.neuron_axis=0", "data.time_axis=2"]
    found = json.loads(nlm("evaluate", wired, *words, "--json").out)
    whole, from_past = bits_by_definition(fresh)
    assert found["bits_per_spike"] == pytest.approx(whole, abs=0.03)
    assert found["bits_per_spike_from_past"] == pytest.approx(from_past, abs=0.03)
    assert found["baselines"]["coupled GLM"]["bits_per_spike"]["value"] == pytest.approx(from_past, abs=0.03)
    assert found["verdict"] == "generalising" and found["strongest_baseline"]["outcome"] == "loses"
    assert found["lag_1_r"] > 0.85 and found["rate_ratio"] == pytest.approx(1, abs=0.08)


def test_trials_that_were_trained_on_are_noticed(wired, nlm):
    assert "was trained on" in nlm("evaluate", wired, "--against", wired.parent / "spikes.npy", "--n", 2).err


def test_free_runs_are_written_and_go_on_from_a_start(wired, nlm):
    nlm("sample", wired, "--n", 3, "--bins", 40, "--out", "trains.npy")
    nlm("sample", wired, "--n", 3, "--bins", 40, "--out", "trains.csv")
    trains = np.load("trains.npy")
    assert trains.shape == (3, 40, 5)
    assert np.array_equal(pandas.read_csv("trains.csv").to_numpy()[:, 2:], trains.reshape(-1, 5))
    np.save("start.npy", trains[:, :25])
    nlm("sample", wired, "--n", 3, "--bins", 15, "--start", "start.npy", "--out", "rest.npy")
    assert np.array_equal(np.load("rest.npy"), trains[:, 25:])

    model = nlm_lightning.load(wired)
    assert torch.equal(model.sample(1, bins=40)[0], torch.from_numpy(trains[0]))
    after_a_spike = model.sample(500, bins=1, start=[[0] * 5] * 6 + [[1, 0, 0, 0, 0]])
    assert float(after_a_spike[:, 0, 1].float().mean()) == pytest.approx(0.5, abs=0.1)


def test_held_out_neurons_are_predicted_from_the_past_and_from_their_own_bin(wired, nlm):
    fresh = wired_spikes(6, 100, seed=2)
    np.save("fresh.npy", fresh)
    names = nlm_lightning.load(wired).codec.columns.names
    nlm("restore", wired, "fresh.npy", "--neurons", f"{names[1]},{names[3]}", "--out", "rates.npy")
    rates = np.load("rates.npy")
    assert np.array_equal(rates[..., [0, 2, 4]], fresh[..., [0, 2, 4]])
    assert rates[:, 1:, 1][fresh[:, :-1, 0] == 1].mean() == pytest.approx(0.5, abs=0.08)
    assert rates[..., 3][fresh[..., 4] == 1].mean() == pytest.approx(0.72, abs=0.08)
    assert rates[..., 3][fresh[..., 4] == 0].mean() == pytest.approx(0.065, abs=0.03)
    draws = np.load("rates-draws.npy")
    assert draws.shape == (8, 6, 100, 5)
    assert draws[..., 3][:, fresh[..., 4] == 1].mean() == pytest.approx(0.72, abs=0.15)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["sample", "--inputs", "film.npy", "--out", "x.npy"], "without a stimulus"),
        (["sample", "--label", "1", "--out", "x.npy"], "no label"),
        (["sample", "--start", "film.npy", "--out", "x.npy"], "has 5 neurons"),
        (["restore", "film.npy", "--out", "x.npy"], "--neurons"),
        (["score", "film.npy"], "one by one"),
        (["analyze", "mixing"], "couplings"),
        (["evaluate", "--validation"], "--against"),
        (["evaluate", "--filling"], "recording"),
    ],
)
def test_what_a_recording_cannot_do_is_refused(wired, nlm, words, said):
    np.save("film.npy", np.eye(30, 4)[None])
    assert said in nlm(words[0], wired, *words[1:], expect=2).err
    assert not Path("x.npy").exists()


def test_other_models_refuse_what_is_for_recordings(tiny_run, nlm):
    assert "recording in time" in nlm("sample", tiny_run, "--bins", 5, "--out", "x.npy", expect=2).err
    assert "recording in time" in nlm("analyze", tiny_run, "couplings", expect=2).err
    np.save("rows.npy", wired_spikes(1, 100)[0])
    assert "data.time_axis" in nlm("fit", "--config", "recording", "data.path=rows.npy", expect=2).err


def test_independent_counts_have_nothing_to_learn(nlm):
    np.save("noise.npy", np.random.default_rng(0).poisson(0.3, (20, 100, 6)))
    nlm("fit", "data.path=noise.npy", *AXES, "train.updates=200", "train.patience=30", "out=run")
    found = nlm_lightning.evaluate("run")
    assert abs(found["bits_per_spike"]) < 0.03 and found["verdict"] == "nothing to learn"
    assert nlm_lightning.load("run").sample(20).max() > 1


def test_runs_that_die_out_or_run_away_are_named(wired):
    codec = nlm_lightning.load(wired).codec
    real = torch.from_numpy(wired_spikes(2, 100))
    assert verdicts.on_free_runs(list(real), list(real), codec) is None
    assert verdicts.on_free_runs(list(torch.ones_like(real)), list(real), codec).word == "runs away"
    assert verdicts.on_free_runs(list(torch.zeros_like(real)), list(real), codec).word == "dies out"


def test_a_network_that_excites_itself_is_reset_and_says_so(wired, caplog):
    model = nlm_lightning.load(wired)
    model.network.J[:5, model.network.size : model.network.size + 5] += 2
    with caplog.at_level("WARNING", "nlm_lightning"):
        assert float(model.sample(4, bins=100).float().mean()) < 0.7
    assert "started again from the mean" in caplog.text
    model.codec.coder.farthest.fill_(torch.inf)
    assert float(model.sample(4, bins=100).float().mean()) > 0.85


def test_a_stimulus_drives_the_counts_also_when_it_is_new():
    """The rate is 2 in the bin after a flash, and 0.1 otherwise."""
    random = np.random.default_rng(0)
    flashes = random.random((20, 150)) < 0.15
    spikes = random.poisson(np.where(np.roll(flashes, 1, 1), 2.0, 0.1)[..., None].repeat(2, 2))
    np.save("flashes.npy", flashes[..., None])
    model = trained(spikes, *AXES, *SMALL, "data.inputs=flashes.npy")
    one_flash = np.arange(14) == 9
    psth = model.sample(400, inputs=one_flash).float().mean((0, 2))
    assert float(psth[10]) == pytest.approx(2, abs=0.3) and float(psth[[6, 7, 8, 9, 11, 12]].max()) < 0.2


def test_the_time_in_the_trial_gives_the_psth():
    rates = 0.05 + 0.6 * np.exp(-(((np.arange(40) - 25) / 3) ** 2))
    spikes = np.random.default_rng(0).random((100, 40, 2)) < rates[:, None]
    model = trained(spikes, *AXES, *SMALL, "data.inputs=trial-time")
    psth = model.sample(200, bins=80).float().mean((0, 2)).numpy()
    assert np.corrcoef(psth, np.tile(rates, 2))[0, 1] > 0.95


def test_a_continuous_signal_recovers_its_autoregression(nlm):
    """The channels have units of their own, and the couplings are in those units."""
    scales = np.array([1, 10, 0.1])
    np.save("traces.npy", 5 + autoregression(10_000) * scales)
    words = ["data.path=traces.npy", "data.time_axis=0", "network.hidden=4", "network.history=4", "train.updates=600"]
    assert "recording-recurrent" in nlm("fit", *words, "out=run").err
    couplings = nlm_lightning.analyze("run", "couplings").data["couplings"].numpy() * scales / scales[:, None]
    assert couplings == pytest.approx(np.concatenate([LAGGED, 0 * LAGGED]), abs=0.15)
    lagged, noise = least_squares(nlm_lightning.load("run").sample(200, bins=60).numpy()[:, 10:] / scales)
    assert lagged == pytest.approx(LAGGED, abs=0.1) and noise == pytest.approx(NOISE, abs=0.12)


def test_noise_that_channels_share_is_learned_though_the_past_tells_nothing():
    random = np.random.default_rng(0)
    noise = random.standard_normal((3000, 6)) + random.standard_normal((3000, 1))
    settings = ["network.hidden=2", "network.history=2", "train.updates=200", "train.patience=50"]
    drawn = trained(noise, "data.time_axis=0", *settings).sample(250, bins=12).flatten(0, 1)
    assert np.cov(drawn.T) == pytest.approx(np.eye(6) + 1, abs=0.35)


def test_without_the_onsager_term_a_signals_hidden_neurons_learn_from_their_own_errors():
    settings = ["data.time_axis=0", "network.hidden=2", "network.history=2", "train.updates=3", "train.patience=null"]
    settings.append("dynamics.onsager=false")
    models = [trained(autoregression(100), *settings, f"train.hidden_error={error}") for error in ("own", "onsager")]
    assert torch.equal(models[0].network.J, models[1].network.J)


@pytest.mark.parametrize("signal", [False, True])
def test_resuming_is_exact_and_two_processes_train_the_same_network(nlm, signal):
    np.save("data.npy", autoregression(150).reshape(10, 15, 3) if signal else wired_spikes(10, 15))
    words = ["fit", "data.path=data.npy", *AXES, *SMALL, "train.updates=12", "train.checkpoint_every=6"]
    words += ["train.batch_size=32", "trainer.precision=64-true"]
    words += [] if signal else ["train.evidence=1"]
    jobs = team(2, *words, "out=two")
    nlm(*words, "out=whole")
    shutil.copytree("whole", "resumed")
    max(Path("resumed/checkpoints").glob("update-*.ckpt")).unlink()
    assert "from update 6" in nlm(*words, "out=resumed").err
    assert_same_run("whole", "resumed")
    succeed(jobs)
    torch.testing.assert_close(final_state("two"), final_state("whole"), atol=1e-5, rtol=1e-5)
