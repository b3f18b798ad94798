"""Arrays whose shape misleads: spins that fill a square, neurons by bins, and a matrix beside a MATLAB object."""

import io
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import nlm_lightning
from nlm_lightning import ram
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split
from nlm_lightning.errors import UserError
from nlm_lightning.readers.tables.conversions import as_array
from tests.harness import digits


def chains(count, length):
    """Neighbours are correlated at 0.6."""
    flips = np.random.default_rng(0).choice(np.int8([1, -1]), (count, length), p=[0.8, 0.2])
    flips[::2, 0] *= -1
    return flips.cumprod(1, dtype=np.int8)


def read(path, **settings):
    return load_split(DataConfig(path=path, held_out=0, **settings), all_columns=True).train


def as_set(rows):
    return sorted(np.asarray(rows, dtype=float).tolist())


@pytest.mark.parametrize("shape", [(64,), (8, 8), (2, 4, 8), (30,)])
@pytest.mark.parametrize("dtype", [np.int8, np.float64])
def test_spins_are_rows_of_flags(shape, dtype):
    spins = chains(200, np.prod(shape))
    np.save("a.npy", spins.reshape(200, *shape).astype(dtype))
    train = read("a.npy")
    assert train.is_binary
    assert as_set(as_array(train.values, train.columns)) == as_set(spins)


def test_the_notes_name_the_setting_that_decides_between_spins_and_pictures():
    """Chains are taken for spins and digits for pictures, and the advice reverses each guess."""
    np.save("spins.npy", chains(200, 64))
    assert "data.kind=images" in " ".join(read("spins.npy").notes)
    assert read("spins.npy", kind="images").values.shape == (200, 8, 8)
    np.save("digits.npy", np.where(digits(50)[0] > 127, 1, -1))
    pictures = read("digits.npy")
    assert pictures.values.shape == (50, 28, 28)
    assert "data.kind=table" in " ".join(pictures.notes)
    assert read("digits.npy", kind="table").is_binary


def test_a_model_of_spins_has_their_correlation(nlm, few_trees):
    with h5py.File("a.h5", "w") as file:
        file["samples"] = chains(1500, 8)
    nlm("fit", "data.path=a.h5", "out=run", "train.updates=400", "network.hidden=16", "monitor.samples=8")
    samples = nlm_lightning.load("run").sample(2000).numpy()
    assert set(samples.flat) == {-1, 1}
    assert (samples[:, 1:] * samples[:, :-1]).mean() == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("bins", [3000, 2500])
def test_a_long_raster_asks_for_its_axis(bins):
    raster = (np.random.default_rng(0).random((6, bins)) < 0.1).astype(np.uint8)
    scipy.io.savemat("a.mat", {"raster": raster})
    with pytest.raises(UserError, match=r"data\.neuron_axis: 0 for 6, .*data\.time_axis"):
        read("a.mat")
    assert as_set(read("a.mat", neuron_axis=0).values) == as_set(raster.T)
    assert read("a.mat", neuron_axis=0, time_axis=1).values.tolist() == raster.T.tolist()
    assert read("a.mat", neuron_axis=1).values.shape == (6, bins)


def test_an_array_too_wide_for_the_memory_asks_for_its_axis(nlm, monkeypatch):
    np.save("traces.npy", np.random.default_rng(0).normal(size=(6, 1200)))
    monkeypatch.setattr(ram, "available", lambda: 10**8)
    words = ("inspect", "traces.npy", "--config", "table-recurrent")
    refused = nlm(*words, expect=2)
    assert "data.neuron_axis=0" in refused.out and "data.neuron_axis=0" in refused.err
    assert "1,200 rows of 6 columns" in nlm(*words, "data.neuron_axis=0").out


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matlab_object(name, matlab_class):
    """A variable of the opaque class, which SciPy cannot write."""
    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    handle += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, text) for text in (name, b"MCOS", matlab_class))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, handle))


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_matrix_is_read_from_among_matlab_objects(is_compressed):
    """The objects before and after it are skipped by name, and refused if they are asked for."""
    matrix = np.random.default_rng(0).normal(size=(20, 3))
    saved = io.BytesIO()
    scipy.io.savemat(saved, {"X": matrix}, do_compression=is_compressed)
    objects = [matlab_object(b"subject", b"string"), matlab_object(b"day", b"datetime")]
    if is_compressed:
        objects = [struct.pack("<II", 15, len(packed)) + packed for packed in map(zlib.compress, objects)]
    header = saved.getvalue()[:128]
    Path("a.mat").write_bytes(header + objects[0] + saved.getvalue()[128:] + objects[1])
    train = read("a.mat")
    assert as_set(train.values) == as_set(matrix)
    assert "Skipped the arrays subject, day." in train.notes
    with pytest.raises(UserError, match=r"subject in a\.mat is a MATLAB object"):
        read("a.mat", key="subject")
