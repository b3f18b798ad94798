"""Spike times from sorters, NWB files, tables and lists."""

import sys
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split, split_python
from nlm_lightning.data.source_files import files_read_at
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.stored_arrays import as_cells
from nlm_lightning.readers.recordings.reading import read_recording

RANDOM = np.random.default_rng(0)
RATE = 30_000
# Every third spike is exactly on the edge of a bin of 20 ms, which is 600 samples.
SAMPLES = np.sort([*RANDOM.integers(0, 4 * RATE, 400), *(600 * np.arange(200))])
SECONDS = SAMPLES / RATE
UNITS = RANDOM.integers(0, 4, len(SAMPLES))
IDS = np.array([2, 7, 10, 31])
LISTS = [SECONDS[np.equal(UNITS, unit)] for unit in range(4)]
COUNTS = np.zeros((200, 4), int)
np.add.at(COUNTS, (SAMPLES // 600, UNITS), 1)


def read(source, **settings):
    return read_recording(source, DataConfig(**{"bin": 0.02, **settings}))


@pytest.fixture
def sorted_folder():
    folder = Path("sorted")
    folder.mkdir()
    np.save(folder / "spike_times.npy", SAMPLES.astype(np.uint64)[:, None])
    np.save(folder / "spike_clusters.npy", IDS[UNITS])
    np.save(folder / "spike_templates.npy", UNITS * 0)
    return folder


def test_a_sorters_folder_asks_for_what_it_lacks(sorted_folder):
    for path in ("sorted", "sorted/spike_times.npy"):
        with pytest.raises(UserError, match=r"(?s)Set data\.bin.*Set data\.sampling_rate"):
            load_split(DataConfig(path=path))
        assert read(path, sampling_rate=RATE).values.tolist() == COUNTS.tolist()


def test_a_sorters_folder_gives_the_rate_and_the_noise(sorted_folder):
    parameters = "open('ran', 'w')\r\ndat_path = 'C:\\Users\\x.bin'\r\n# sample_rate = 1\r\nsample_rate = 30000.\r\n"
    (sorted_folder / "params.py").write_text(parameters)
    (sorted_folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n2\tgood\n7\tnoise\n10\tmua\n99\tgood\n")
    examples = read("sorted")
    assert examples.columns.names == ["2", "10", "31"]
    assert examples.values.tolist() == COUNTS[:, [0, 2, 3]].tolist()
    assert any("noise: 7" in note for note in examples.notes)
    assert not Path("ran").exists()
    assert sorted_folder / "params.py" in files_read_at(sorted_folder / "spike_times.npy")


def test_every_way_of_listing_spikes_gives_the_same_counts():
    frame = pd.DataFrame({"Cluster ID": UNITS, "spike_time": SECONDS, "amplitude": 1.5})
    frame.to_csv("a.csv", index=False)
    pd.DataFrame({"time (ms)": SAMPLES / 30, "neuron": UNITS}).to_csv("ms.csv", sep=";", decimal=",", index=False)
    np.savetxt("bare.txt", np.c_[UNITS, SECONDS])
    np.savez("a.npz", time=SECONDS.astype(np.float32), unit=UNITS)
    np.savez("samples.npz", spike_times=SAMPLES, spike_clusters=UNITS, fs=RATE)
    np.savez("units.npz", *LISTS)
    scipy.io.savemat("a.mat", {"spikes": as_cells(LISTS, (1, 4))})
    with h5py.File("a.h5", "w") as file:
        file["units/spike_times"] = np.concatenate(LISTS)
        file["units/spike_times_index"] = np.cumsum([len(times) for times in LISTS])
    files = ["a.csv", "ms.csv", "bare.txt", "a.npz", "samples.npz", "units.npz", "a.mat", "a.h5"]
    wide = pd.DataFrame({name: pd.Series(times) for name, times in zip("wxyz", LISTS, strict=True)})
    objects = [
        frame.sample(frac=1),
        wide,
        wide.to_numpy().T,
        LISTS,
        dict(zip("wxyz", LISTS, strict=True)),
        np.c_[SECONDS, UNITS],
    ]
    for source in files + objects:
        assert read(source).values.tolist() == COUNTS.tolist(), source


@pytest.mark.parametrize("all_columns", [False, True])
def test_spike_times_are_never_rows_unless_the_user_insists(all_columns):
    np.save("list.npy", SECONDS)
    np.save("pairs.npy", np.c_[SAMPLES, UNITS])
    np.savez("a.npz", time=SECONDS, unit=UNITS)
    np.savetxt("list.txt", np.concatenate(LISTS))
    pd.DataFrame({"time": SECONDS, "unit": [f"cell {unit}" for unit in UNITS]}).to_csv("a.csv", index=False)
    for path in ("list.npy", "pairs.npy", "a.npz", "list.txt", "a.csv"):
        with pytest.raises(UserError, match=r"spike times\. Set data\.bin"):
            load_split(DataConfig(path=path), all_columns=all_columns)
    assert len(load_split(DataConfig(path="a.csv", kinds=["time:real"]), all_columns=all_columns).train) == 540
    ordinary = [
        RANDOM.normal(size=600),
        np.arange(600) / 7,
        pd.DataFrame({"time": SECONDS, "unit": UNITS, "cost": 2.5}),
    ]
    for data in ordinary:
        assert len(split_python(data, None, DataConfig(), all_columns=all_columns).train) == 540


def test_a_table_that_may_be_of_spikes_gets_a_note():
    frame = pd.DataFrame({"time": SECONDS, "unit": UNITS, "cost": 2.5})
    assert any("set data.bin" in line for line in split_python(frame, None, DataConfig()).describe())
    frame.loc[3, "time"] = np.nan
    assert "Skipped 1 row without a time." in read(frame).notes


def test_times_that_are_not_seconds_are_questioned():
    for times in (SAMPLES, SAMPLES / 30):
        with pytest.raises(UserError, match=r"Set data\.sampling_rate"):
            read({"time": times, "unit": UNITS})
    with pytest.raises(UserError, match=r"Shorten data\.bin"):
        read(SECONDS, bin=3)
    with pytest.raises(UserError, match="does not seem to be one spike"):
        read(pd.DataFrame({"time": SECONDS, "unit": UNITS, "count": 2}))


def test_times_may_start_far_from_zero():
    assert read([times + 1_700_000_000 for times in LISTS]).values.tolist() == COUNTS.tolist()


def test_a_stimulus_starts_at_time_zero_or_at_the_first_bin():
    late = [times + 10 for times in LISTS]
    for stimulus in (np.arange(705), np.arange(500, 700)):
        np.save("s.npy", stimulus)
        assert read(late, inputs="s.npy").timeline.stimulus.flatten().tolist() == list(range(500, 700))


def test_trials_count_from_their_own_start_or_run_on():
    trials, within = np.divmod(SAMPLES, 12_000)
    relative = read(pd.DataFrame({"t": within / RATE - 0.1, "unit": UNITS, "trial": trials}), inputs="trial-time")
    running_on = pd.DataFrame({"t": SECONDS, "unit": UNITS, "trial": trials})
    grid = [[within[np.equal(trials, trial) & np.equal(UNITS, unit)] for unit in range(4)] for trial in range(10)]
    for examples in (relative, read(running_on), read(grid, neuron_axis=1, sampling_rate=RATE)):
        assert (examples.values.tolist(), examples.timeline.lengths) == (COUNTS.tolist(), (20,) * 10)
    with pytest.raises(UserError, match="when each trial began"):
        read(running_on, inputs="trial-time")


def test_units_are_chosen_by_name_and_a_later_file_may_lack_one():
    np.savez("a.npz", time=SECONDS, unit=IDS[UNITS])
    config = DataConfig(path="a.npz", bin=0.02, keep=["31", "7", "8"])
    with pytest.raises(UserError, match="has no neuron 8"):
        load_split(config)
    whole = load_split(config, hold_out=False).train
    assert (whole.columns.names, whole.values.tolist()) == (["7", "31"], COUNTS[:, [1, 3]].tolist())


def test_an_nwb_file_gives_its_units_trials_and_series(monkeypatch):
    pynwb = pytest.importorskip("pynwb")
    content = pynwb.NWBFile("made up", "a", datetime(2020, 1, 1, tzinfo=UTC))
    for unit, times in zip(IDS.tolist(), LISTS, strict=True):
        observed = [[0.0, 0.11], [0.2, 4.0]] if unit == 7 else [[0.0, 4.0]]
        content.add_unit(id=unit, spike_times=times, obs_intervals=observed)
    content.add_unit(id=40, spike_times=[], obs_intervals=[[0.0, 4.0]])
    content.add_trial(0.0, 1.0)
    content.add_trial(2.1, 2.71)
    traces = RANDOM.normal(size=(50, 3)).astype(np.float32)
    content.add_acquisition(pynwb.TimeSeries(name="traces", data=traces, unit="au", rate=25.0, conversion=2.0))
    with pynwb.NWBHDF5IO("a.nwb", "w") as io:
        io.write(content)

    examples = read("a.nwb")
    assert examples.columns.names == ["2", "7", "10", "31", "40"]
    assert examples.timeline.lengths == (5, 40, 30)
    assert examples.values[:, :4].tolist() == COUNTS[np.r_[:5, 10:50, 105:135]].tolist()
    series = read("a.nwb", bin=None, time_axis=0, key="acquisition/traces")
    assert (series.values.tolist(), series.timeline.bin_seconds) == ((2 * traces).tolist(), 0.04)
    with pytest.raises(UserError, match=r"Set data\.bin"):
        load_split(DataConfig(path="a.nwb"))
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(UserError, match=r"nlm-lightning\[nwb\]"):
        read("a.nwb")
