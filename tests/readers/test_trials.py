"""Recordings that come in bins: their axes, their padding, their stimulus and their split."""

import itertools
import tracemalloc
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch

from nlm_lightning.compat.tables import split_as_trained
from nlm_lightning.config.loading import configure
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split, split_python
from nlm_lightning.data.source_files import data_files
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.stored_arrays import as_cells
from nlm_lightning.readers.recordings.reading import read_recording
from nlm_lightning.readers.recordings.stimulus import read_stimulus
from tests.readers.test_array_formats import save_73

RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.poisson(0.8, (11, 40, 6))
LENGTHS = (40, 25, 31, 12, 40, 18, 22, 35, 9, 27, 30)
RAGGED = [trial[:length] for trial, length in zip(COUNTS, LENGTHS, strict=True)]
STIMULUS = RANDOM.normal(size=(11, 40, 3)).astype(np.float32)
AXES = {"time_axis": 1, "neuron_axis": 2}


def read(source, **settings):
    return read_recording(source, DataConfig(**settings))


def assert_trials(examples, trials):
    assert examples.timeline.lengths == tuple(map(len, trials))
    assert np.array_equal(examples.values, np.concatenate(trials))


def padded(fill):
    return np.stack([np.pad(trial * 1.0, ((0, 40 - len(trial)), (0, 0)), constant_values=fill) for trial in RAGGED])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_every_fifth_trial_is_held_out_in_any_order_of_axes(order):
    np.save("a.npy", COUNTS.transpose(order) * 1.0)
    split = load_split(DataConfig(path="a.npy", time_axis=order.index(1), neuron_axis=order.index(2), held_out=3))
    assert_trials(split.held_out, COUNTS[[4, 9]])
    assert_trials(split.train, np.delete(COUNTS, [4, 9], 0))
    assert split.train.values.dtype == torch.uint8
    assert not split.train.timeline.is_cut
    assert load_split(split.settings).held_out.fingerprint == split.held_out.fingerprint


def test_axes_are_implied_or_asked_for():
    assert_trials(read(COUNTS[0].T, time_axis=1), COUNTS[:1])
    assert read(COUNTS[0].T, neuron_axis=0, bin=0.5).timeline.bin_seconds == 0.5
    assert read(COUNTS[0], time_axis=0, sampling_rate=25).timeline.bin_seconds == 0.04
    assert_trials(read(COUNTS[:10].reshape(2, 5, 40, 6), time_axis=2, neuron_axis=3), COUNTS[:10])
    assert_trials(read(COUNTS.tolist(), **AXES), COUNTS)
    with pytest.raises(UserError, match="neuron_axis: 0 for 11, 2 for 6 neurons"):
        read(COUNTS, time_axis=1)
    with pytest.raises(UserError, match="time_axis: 0 for 40, 1 for 6 bins"):
        read(COUNTS[0], bin=0.02)
    with pytest.raises(UserError, match="Which axis of a trial is time"):
        read(list(COUNTS), time_axis=1)
    with pytest.raises(UserError, match="do not rise"):
        read(list(STIMULUS[..., 0]), bin=0.02)


@pytest.mark.parametrize("fill", [np.nan, -1, 255, "masked"])
def test_padding_is_not_data(fill):
    array = np.ma.masked_equal(padded(77).astype(int), 77) if fill == "masked" else padded(fill)
    assert_trials(read(array, **AXES), RAGGED)


def test_zeros_are_padding_only_if_the_neurons_could_not_be_so_silent():
    assert_trials(read(padded(0), **AXES), RAGGED)
    sparse = RANDOM.random((30, 60, 3)) < 0.01
    assert_trials(read(sparse, **AXES), sparse)
    falls_silent = COUNTS * (np.arange(40) < 20)[:, None]
    assert_trials(read(falls_silent, **AXES), falls_silent)


@pytest.mark.parametrize("fill", [np.nan, -1])
def test_independent_rows_lose_their_padding_but_an_earlier_run_keeps_it(fill):
    np.save("a.npy", padded(fill))
    config = DataConfig(path="a.npy", neuron_axis=2, held_out=0)
    assert sorted(load_split(config).train.values.tolist()) == sorted(np.concatenate(RAGGED).tolist())
    fingerprint = load_split(config, screen=False).train.fingerprint
    assert len(split_as_trained(config, fingerprint, True, False).train) == 11 * 40


def test_an_array_for_each_trial():
    cells = as_cells([trial.T * 1.0 for trial in RAGGED], (11, 1))
    scipy.io.savemat("cells.mat", {"trials": cells, "rate": 50})
    scipy.io.savemat("struct.mat", {"session": {"trials": cells}})
    records = np.array(list(enumerate(cells.flat)), [("id", object), ("spikes", object)])
    scipy.io.savemat("records.mat", {"dat": records})
    save_73("new.mat", {"trials": cells})
    np.savez("a.npz", *RAGGED, depth=np.arange(6))
    torch.save([torch.from_numpy(trial) for trial in RAGGED], "a.pt")
    Path("arrays").mkdir()
    Path("tables").mkdir()
    with h5py.File("a.h5", "w") as file:
        for number, trial in enumerate(RAGGED):
            file[f"trial{number}/spikes"] = trial
            np.save(f"arrays/trial_{number}.npy", trial)
            np.savetxt(f"tables/trial_{number}.csv", trial, "%d", ",")
            np.save(f"arrays/stimulus_{number}.npy", STIMULUS[number, : len(trial)].repeat(9, 1))
    assert Path("arrays/trial_3.npy") in data_files(DataConfig(path="arrays"))
    for source in ("cells.mat", "struct.mat", "records.mat", "new.mat"):
        assert_trials(read(source, time_axis=1, neuron_axis=0), RAGGED)
    frames = [pd.DataFrame(trial).assign(time=np.arange(len(trial)) / 10) for trial in RAGGED]
    for source in (RAGGED, frames, "a.npz", "a.pt", "a.h5", "arrays", "tables"):
        assert_trials(read(source, time_axis=0), RAGGED)
    assert_trials(read(RAGGED, **AXES), RAGGED)
    assert_trials(read(RAGGED, bin=0.1), RAGGED)


def test_a_gap_cuts_a_trial_and_both_parts_stay_on_one_side():
    array = COUNTS * 1.0
    array[4, 10:13, 2] = np.nan
    array[..., 5] = np.nan
    split = split_python(array, None, DataConfig(**AXES))
    assert_trials(split.held_out, [COUNTS[4, :10, :5], COUNTS[4, 13:, :5], COUNTS[9, :, :5]])
    assert "cut at 1 gap" in " ".join(split.describe())
    with pytest.raises(UserError, match="trial 4 of the given data has one before bin 13"):
        read(array, inputs="trial-time", **AXES)
    array[:7, :, 1] = np.nan
    with pytest.raises(UserError, match="neurons that have most: 1, 2"):
        read(array, **AXES)


@pytest.mark.parametrize(
    ("array", "dtype"),
    [
        (COUNTS > 0, torch.uint8),
        (COUNTS / 2, torch.float32),
        (COUNTS + 90, torch.float32),
        (COUNTS * 10, torch.float32),
    ],
)
def test_counts_are_told_from_signals(array, dtype):
    examples = read(array, **AXES)
    assert examples.values.dtype == dtype
    assert_trials(examples, array)


def test_values_that_cannot_be_learnt_are_refused():
    for value, message in ((300, "Shorten the bins"), (np.inf, "infinite")):
        array = COUNTS * 1.0
        array[3, 3, 3] = value
        with pytest.raises(UserError, match=message):
            read(array, **AXES)
    with pytest.raises(UserError, match="nothing to learn"):
        split_python(COUNTS * 0, None, DataConfig(**AXES))


def test_a_table_of_bins_keeps_its_names_and_is_cut_where_its_time_jumps():
    frame = pd.DataFrame(COUNTS[0], columns=list("abcdef"))
    frame.insert(0, "Time (ms)", np.arange(40) * 20)
    frame.drop(index=[17, 18]).to_csv("a.csv")
    examples = read("a.csv", time_axis=0, drop=["f"])
    assert_trials(examples, [COUNTS[0, :17, :5], COUNTS[0, 19:, :5]])
    assert (examples.columns.names, examples.timeline.bin_seconds) == (list("abcde"), 0.02)
    trials = pd.concat(pd.DataFrame(trial).assign(trial=number) for number, trial in enumerate(RAGGED))
    assert_trials(read(trials, time_axis=0), RAGGED)
    frame.iloc[:, 1:].T.to_csv("rows.csv", header=False)
    assert read("rows.csv", time_axis=1, keep=["b", "d"]).values.tolist() == COUNTS[0][:, [1, 3]].tolist()


@pytest.mark.parametrize(("bins", "blocks"), [(50_000, 50), (7_000, 20), (200, 10)])
def test_one_recording_is_split_in_blocks(bins, blocks):
    clock = np.arange(bins)[:, None] + 0.5
    split = split_python(clock, None, DataConfig(time_axis=0))
    groups = clock.reshape(blocks // 5, 5, -1, 1)
    assert_trials(split.held_out, groups[:, 4])
    assert_trials(split.train, groups[:, :4].reshape(blocks // 5, -1, 1))
    assert split.train.timeline.is_cut
    assert_trials(split_python(clock, None, DataConfig(time_axis=0, held_out=0)).train, [clock])


def test_trial_time_needs_several_trials_and_never_cuts_them():
    config = DataConfig(inputs="trial-time", **AXES)
    assert_trials(split_python(COUNTS[:3], None, config).held_out, COUNTS[2:3])
    with pytest.raises(UserError, match="needs several trials"):
        split_python(COUNTS[:1], None, config)


@pytest.mark.parametrize(
    ("saved", "expected"),
    [
        (STIMULUS, STIMULUS),
        (STIMULUS.transpose(2, 0, 1), STIMULUS),
        (STIMULUS[..., 0], STIMULUS[..., :1]),
        (STIMULUS[0], STIMULUS[[0] * 11]),
        (STIMULUS[0, :, 0], STIMULUS[[0] * 11, :, :1]),
    ],
)
def test_the_stimulus_follows_its_bins(saved, expected):
    np.save("s.npy", saved)
    config = DataConfig(time_axis=2, neuron_axis=0, inputs="s.npy")
    split = split_python(padded(np.nan).transpose(2, 0, 1), None, config)
    assert np.array_equal(split.held_out.timeline.stimulus, np.concatenate([expected[4], expected[9, :27]]))


def test_a_stimulus_that_is_unclear_or_does_not_fit_is_refused():
    config = DataConfig(time_axis=1, neuron_axis=0, inputs="s.npy")
    cases = [(STIMULUS[..., 0].T, "several ways"), (STIMULUS[0, :39], "up to 40 bins"), (STIMULUS * np.nan, "empty")]
    for stimulus, message in cases:
        np.save("s.npy", stimulus)
        with pytest.raises(UserError, match=message):
            read_recording(COUNTS.T, config)
    with pytest.raises(UserError, match="for a recording in time"):
        split_python(COUNTS, None, replace(config, time_axis=None))


def test_a_stimulus_is_read_for_a_trained_model():
    pd.DataFrame({"time": np.arange(40) / 50, "light": np.arange(40) % 3}).to_csv("s.csv", index=False)
    assert read_stimulus("s.csv", 1).tolist() == [[[bin % 3] for bin in range(40)]]
    assert np.array_equal(read_stimulus(STIMULUS, 3), STIMULUS)
    assert read_stimulus(STIMULUS[..., 0], 1).shape == (11, 40, 1)
    with pytest.raises(UserError, match="has 2 channels"):
        read_stimulus(STIMULUS, 2)


def test_the_stimulus_is_a_path_like_that_of_the_data():
    np.save("a.npy", COUNTS)
    np.save("s.npy", STIMULUS)
    config = configure(overrides={"data": {"path": "a.npy", "inputs": "s.npy", **AXES}}).data
    assert list(data_files(config)) == [Path("a.npy").absolute(), Path("s.npy").absolute()]
    assert configure(overrides={"data": {"inputs": "trial-time", **AXES}}).data.inputs == "trial-time"


def test_a_raster_is_never_copied_in_a_wide_type():
    raster = np.tile(COUNTS * 1.0, (4, 20, 10))
    tracemalloc.start()
    split_python(raster, None, DataConfig(**AXES))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * raster.size
