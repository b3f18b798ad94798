"""A run that was begun before a correction goes on finding its own examples."""

import h5py
import numpy as np
import pytest
import torch
from PIL import Image

from nlm_lightning.compat.tables import split_as_trained
from nlm_lightning.compat.uncorrected import NOTE, corrected_or_not
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.readers.examples import Examples

ORDER = np.random.RandomState(0).permutation(10)


def as_trained(path, fingerprint):
    def read():
        return split_as_trained(DataConfig(path=path), fingerprint, hold_out=False, all_columns=True)

    return corrected_or_not(read, fingerprint, lambda: None).train


def packed():
    stored = np.arange(20, dtype=np.int16).reshape(10, 2) ** 2
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", data=stored).attrs.update(scale_factor=0.1, _FillValue=4)
    return "a.h5", stored[ORDER].astype(np.float64)


def spins():
    stored = np.random.default_rng(0).choice([-1, 1], (10, 64))
    np.save("a.npy", stored)
    return "a.npy", (stored[ORDER] > 0).reshape(10, 8, 8).astype(np.float32)


def raster():
    stored = np.random.default_rng(0).integers(0, 2, (10, 1001))
    np.save("a.npy", stored)
    return "a.npy", stored[ORDER].astype(np.float64)


def negative():
    Image.fromarray(np.uint16([[0, 65535], [0, 0]])).save("a.tif", tiffinfo={262: 0})
    return "a.tif", np.float32([[[0, 1], [0, 0]]])


@pytest.mark.parametrize("make", [packed, spins, raster, negative])
def test_the_fingerprint_brings_back_the_earlier_reading(make):
    path, as_it_was_read = make()
    fingerprint = Examples(torch.from_numpy(as_it_was_read)).fingerprint
    train = as_trained(path, fingerprint)
    assert train.fingerprint == fingerprint
    assert (NOTE in train.notes) == (make is not raster)


def test_other_data_is_read_with_the_corrections():
    path, _ = negative()
    train = as_trained(path, "that of other data")
    assert train.values.tolist() == [[[1, 0], [1, 1]]]
