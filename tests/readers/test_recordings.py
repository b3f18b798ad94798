from pathlib import Path

import numpy as np
import pytest
import scipy.io

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split, split_python
from nlm_lightning.errors import UserError
from nlm_lightning.readers.cues_and_masks import read_cues, read_mask
from tests.harness import digits

RANDOM = np.random.default_rng(0)
TRIALS = (RANDOM.random((5, 12, 90)) < 0.2).astype(np.uint8)
ROWS = np.array([TRIALS[trial, :, time] for trial in range(5) for time in range(90)])
DIGITS = digits(60)[0] > 127


def read(array, all_columns=True, **settings):
    np.save("a.npy", array)
    return load_split(DataConfig(path="a.npy", held_out=0, **settings), all_columns=all_columns).train


def shuffled(rows):
    return rows[np.random.RandomState(0).permutation(len(rows))].tolist()


@pytest.mark.parametrize("recording", [TRIALS, TRIALS > 0, RANDOM.poisson(0.7, TRIALS.shape) * 1.0])
@pytest.mark.parametrize("kind", ["auto", "table"])
def test_a_recording_needs_its_neuron_axis(recording, kind):
    with pytest.raises(UserError, match=r"\(5, 12, 90\).*neurons'\?\n.*data.neuron_axis.*data.kind=images"):
        read(recording, kind=kind)


def test_only_what_was_readable_before_is_read_as_before():
    assert read(TRIALS, all_columns=False).values.tolist() == shuffled(TRIALS)
    assert read(TRIALS.reshape(54, 100), all_columns=False).values.tolist() == shuffled(TRIALS.reshape(54, 10, 10))
    assert split_python(TRIALS, None, DataConfig()).train.values.tolist() == shuffled(TRIALS)
    with pytest.raises(UserError, match="neuron_axis"):
        split_python(TRIALS, None, DataConfig(), all_columns=True)
    scipy.io.savemat("a.mat", {"s": TRIALS})
    with pytest.raises(UserError, match="neuron_axis"):
        load_split(DataConfig(path="a.mat"))


@pytest.mark.parametrize(("array", "axis"), [(TRIALS, 1), (TRIALS.swapaxes(1, 2) * 1.0, 2), (ROWS.T, 0)])
def test_the_neuron_axis_becomes_the_columns(array, axis):
    found = read(array, neuron_axis=axis)
    assert found.values.tolist() == shuffled(ROWS)
    config = DataConfig(neuron_axis=axis)
    cues = read_cues(Path("a.npy"), (12,), found.columns, config).values
    assert cues.tolist() == read_mask(Path("a.npy"), cues, config).tolist() == ROWS.tolist()


def test_each_row_has_the_label_of_its_trial():
    np.save("trials.npy", [4, 3, 2, 1, 0])
    assert read(TRIALS, neuron_axis=1, label="trials.npy").labels.tolist() == shuffled(np.repeat([4, 3, 2, 1, 0], 90))


@pytest.mark.parametrize("settings", [{"neuron_axis": 3}, {"neuron_axis": 1, "kind": "images"}])
def test_an_impossible_neuron_axis_is_refused(settings):
    with pytest.raises(UserError, match="neuron_axis"):
        read(TRIALS, **settings)


@pytest.mark.parametrize(
    ("array", "settings"),
    [
        (DIGITS, {}),
        (RANDOM.random((9, 20, 28)) < 0.2, {}),
        (np.concatenate(np.split(DIGITS, 4), axis=2), {}),
        (RANDOM.random(TRIALS.shape), {}),
        (TRIALS, {"kind": "images"}),
        (TRIALS, {"resize": [8]}),
        (DIGITS.reshape(60, -1), {}),
        (DIGITS[:1].reshape(1, -1), {}),
        (DIGITS[:, 2:26:3, 2:26:3].reshape(60, -1), {}),
        (TRIALS.reshape(54, 100), {"kind": "images"}),
    ],
)
def test_pictures_stay_pictures(array, settings):
    assert read(array, **settings).columns is None


@pytest.mark.parametrize(
    "spikes",
    [
        RANDOM.random((300, 64)) < RANDOM.random(64) ** 3,
        RANDOM.random((300, 100)) < RANDOM.random((300, 1)),
        np.abs(np.arange(144) - RANDOM.integers(0, 144, (300, 1))) < 20,
        (RANDOM.random((2, 64)) < 0.5)[np.arange(300) % 2],
    ],
    ids=["unequal rates", "shared bursts", "place cells in order", "two patterns"],
)
def test_a_square_number_of_neurons_is_no_picture(spikes):
    found = read(spikes)
    assert found.values.tolist() == shuffled(spikes)
    assert any("data.kind=images" in note for note in found.notes)


def test_black_and_white_pictures_along_the_last_axis_of_a_matlab_array_are_told_from_spikes():
    scipy.io.savemat("a.mat", {"digits": np.moveaxis(DIGITS, 0, -1), "trials": TRIALS[:, :5]})
    assert load_split(DataConfig(path="a.mat", key="digits", held_out=0)).train.values.tolist() == shuffled(DIGITS)
    with pytest.raises(UserError, match=r"\(5, 5, 90\)"):
        load_split(DataConfig(path="a.mat", key="trials"))


def test_neurons_in_rows_bring_a_hint():
    assert ["neuron_axis=0" in " ".join(read(array).notes) for array in (ROWS.T, ROWS)] == [True, False]
