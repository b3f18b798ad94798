"""What an HDF5 file's attributes and filters say about its numbers."""

import sys

import h5py
import numpy as np
import pytest

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.examples_and_labels import read_arrays

NAN = np.nan


def save(stored, fillvalue=None, **attributes):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", data=stored, fillvalue=fillvalue).attrs.update(attributes)


def read(tmp_path, **settings):
    array, _, notes = read_arrays(tmp_path / "a.h5", DataConfig(**settings))
    return array, " ".join(notes)


@pytest.mark.parametrize(
    ("stored", "attributes", "meant"),
    [
        (np.int16([35, -32767, 1000]), {"_FillValue": -32767, "scale_factor": np.float32(0.01)}, [0.35, NAN, 10]),
        (np.uint8([0, 3, 9]), {"scale_factor": [0.5], "add_offset": [273.15]}, [273.15, 274.65, 277.65]),
        (np.uint8([0, 3, 9]), {"_FillValue": np.uint8(0)}, [NAN, 3, 9]),
        (np.float32([1.5, 1e20, 2]), {"missing_value": 1e20}, [1.5, NAN, 2]),
        (np.int32([-1, -2, 4]), {"missing_value": [-1, -2]}, [NAN, NAN, 4]),
        (np.int16([-99, 20, 4]), {"missing_value": "-99", "scale_factor": "0.1"}, [NAN, 2, 0.4]),
        (np.int16([-5, 20, 101]), {"valid_range": np.int16([0, 100]), "scale_factor": 2.0}, [NAN, 40, NAN]),
        (np.int16([-5, 20, 60]), {"valid_range": [0.0, 100.0], "scale_factor": 2.0}, [NAN, 40, NAN]),
        (np.int8([-1, -56, 4]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [NAN, 200, 4]),
        (np.int16([-999, 0, 4]), {"fillvalue": -999}, [NAN, 0, 4]),
        (np.int16([9999, 0, 4]), {"fillvalue": 9999}, [NAN, 0, 4]),
        (np.uint8([255, 0, 4]), {"fillvalue": 255}, [255, 0, 4]),
    ],
)
def test_the_numbers_mean_what_the_file_says(tmp_path, stored, attributes, meant):
    save(stored, **attributes)
    values, notes = read(tmp_path)
    np.testing.assert_array_equal(values, meant)
    assert ("data.unpack" in notes) == (stored.tolist() != meant)
    np.testing.assert_array_equal(read(tmp_path, unpack=False)[0], stored)


def test_each_column_may_have_its_own_scale(tmp_path):
    save(np.int16([[1, 2], [3, 4]]), scale_factor=[10, 0.5])
    assert read(tmp_path)[0].tolist() == [[10, 1], [30, 2]]
    save(np.int16([[1, 2], [3, 4]]), scale_factor=[1, 2, 3])
    with pytest.raises(UserError, match=r"data\.unpack=false"):
        read(tmp_path)
    assert read(tmp_path, unpack=False)[0].tolist() == [[1, 2], [3, 4]]


def test_a_scale_of_no_convention_is_named_and_not_applied(tmp_path):
    save(np.int16([100, 200]), Scale=100, offset=0)
    values, notes = read(tmp_path)
    assert values.tolist() == [100, 200]
    assert "not applied: Scale." in notes


def test_a_recordings_fill_values_are_not_bins():
    trials = np.random.default_rng(0).poisson(0.5, (4, 20, 3)).astype(np.int16)
    trials[0, 12:] = 99
    save(trials, _FillValue=np.int16(99))
    train = load_split(DataConfig(path="a.h5", time_axis=1, neuron_axis=2, held_out=0)).train
    assert list(train.timeline.lengths) == [12, 20, 20, 20]
    assert train.values.sum() == trials[trials != 99].sum()


def test_pictures_with_fill_values_can_be_read_as_a_table():
    maps = np.random.default_rng(0).integers(100, 900, (10, 4, 5)).astype(np.int16)
    maps[:, 0, 0] = -9999
    save(maps, _FillValue=np.int16(-9999))
    with pytest.raises(UserError, match=r"(?s)marks as missing.*data\.kind=table"):
        load_split(DataConfig(path="a.h5"))
    rows = load_split(DataConfig(path="a.h5", kind="table"), all_columns=True).train.values
    assert rows.isnan().all(0).tolist() == [True] + [False] * 19


@pytest.mark.parametrize(
    ("number", "advice"), [(32015, "Zstandard.*pip install hdf5plugin"), (511, "HDF5_PLUGIN_PATH")]
)
def test_a_missing_filter_is_named(tmp_path, monkeypatch, number, advice):
    if h5py.h5z.filter_avail(number):
        pytest.skip("the filter is installed")
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset(
            "data", (4, 2), "f8", chunks=(4, 2), compression=number, allow_unknown_filter=True
        )
        dataset.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(UserError, match=f"compressed with the HDF5 filter.*{advice}"):
        read(tmp_path)
