import gzip
import io
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from PIL import Image

import nlm_lightning as nlm
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.datamodules import ArrayDataModule
from nlm_lightning.data.loading import load_split
from tests.harness import digits, idx_bytes

IMAGES, LABELS = digits(12)
ORDER = np.random.RandomState(0).permutation(12)
EXPECTED = torch.from_numpy(IMAGES[ORDER]) / 255
LAYOUTS = {
    "shaped": lambda a: a,
    "flat": lambda a: a.reshape(12, -1),
    "first": lambda a: a[:, None],
    "last": lambda a: a[..., None],
    "grey as colour": lambda a: np.stack([a] * 3, 1),
    "fortran": np.asfortranarray,
}
STORAGE = [
    ("u1", 0, 255),
    ("i2", 0, 255),
    ("u2", 0, 65535),
    ("i4", 0, 255),
    ("f4", 0, 1),
    ("f8", -1, 1),
    ("f4", 0, 255),
]


def read(path, **settings):
    return load_split(DataConfig(path=str(path), held_out=0, **settings)).train


def npy(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


@given(
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(STORAGE),
    st.sampled_from("<>"),
    st.sampled_from(["npy", "npz", "idx", "idx.gz"]),
)
def test_any_type_order_and_layout_gives_the_same_images(layout, storage, order, suffix):
    kind, low, high = storage
    values = low + IMAGES / 255 * (high - low)
    array, path = (
        LAYOUTS[layout]((values if kind[0] == "f" else values.round()).astype(order + kind)),
        Path(f"a.{suffix}"),
    )
    if suffix == "npz":
        np.savez_compressed(path, anything=array)
    else:
        content = npy(array) if suffix == "npy" or kind == "u2" else idx_bytes(array)
        path.write_bytes(gzip.compress(content) if suffix.endswith("gz") and kind != "u2" else content)
    train = read(path)
    torch.testing.assert_close(train.values, EXPECTED)
    assert f"{low} is black and {high} is white" in train.notes[-1]


def test_colour_and_a_range_of_ones_own():
    array = np.random.default_rng(0).uniform(10, 20, (12, 3, 5, 6))
    np.save("a.npy", array)
    expected = torch.from_numpy(array[ORDER] / 40).float().movedim(1, 3)
    torch.testing.assert_close(read("a.npy", range=[0, 40]).values, expected)


def test_labels_come_from_the_archive_a_file_or_the_idx_sibling():
    np.savez("a.npz", images=IMAGES, labels=LABELS, extra=[1])
    np.save("a.npy", IMAGES)
    np.save("hot.npy", np.eye(10)[LABELS])
    Path("t-images-idx3-ubyte").write_bytes(idx_bytes(IMAGES))
    Path("t-labels-idx1-ubyte").write_bytes(idx_bytes(LABELS))
    for train in (read("a.npz"), read("a.npy", label="hot.npy"), read("t-images-idx3-ubyte")):
        assert [int(train.classes[label]) for label in train.labels] == LABELS[ORDER].tolist()


def test_a_matrix_of_measurements_is_a_table():
    measurements = np.random.default_rng(0).normal(50, 90, (12, 64))
    np.save("a.npy", measurements)
    table = read("a.npy")
    assert len(table.columns.names) == 64
    assert table.values.tolist() == measurements[ORDER].tolist()


def test_tensors_and_datasets():
    tensors = torch.utils.data.TensorDataset(torch.from_numpy(IMAGES)[:, None] / 255, torch.from_numpy(LABELS))
    pictures = [(Image.fromarray(image), int(label)) for image, label in zip(IMAGES, LABELS, strict=True)]
    for arguments in ((tensors,), (pictures,), (torch.from_numpy(IMAGES), LABELS)):
        train = nlm.ArrayDataModule(*arguments, reading={"held_out": 0}).split.train
        torch.testing.assert_close(train.values, EXPECTED)
        assert [int(train.classes[label]) for label in train.labels] == LABELS[ORDER].tolist()


def spoilt(value):
    array = IMAGES / 255
    array[7, 3, 3] = value
    return npy(array)


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("a.npy", b"", "is empty"),
        ("a.npy", npy(IMAGES)[:-1], "cut short"),
        ("a.npy", npy(IMAGES).replace(b"(12, 28, 28), }      ", b"(12000000, 28, 28), }"), "header claims"),
        ("a.npy", npy(np.array([{}, 1])), "pickled"),
        ("a.npy", npy(np.zeros((0, 4))), "is empty"),
        ("a.npy", npy(np.zeros((4, 4), complex)), "complex"),
        ("a.npy", npy(np.zeros((4, 3, 8, 3))), "data.channels"),
        ("a.npy", spoilt(np.nan), "NaN in example 7"),
        ("a.npy", spoilt(np.inf), "infinite value in example 7"),
        ("a.npz", b"PK\x03\x04 and no more", "Cannot read"),
        ("a.idx", b"\0\0\x08\x03" + b"\xff" * 12, "header claims"),
        ("a.pt", b"anything", "torch.save"),
        ("a.mat", b"1 2 3\n4 5 6\n", "save -v7"),
        ("a.pkl", b"anything", "not read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_named(name, content, complaint):
    Path(name).write_bytes(content)
    with pytest.raises(nlm.UserError, match=complaint) as raised:
        read(name)
    assert name in str(raised.value)


@given(
    st.sampled_from([npy, idx_bytes]),
    st.lists(st.tuples(st.integers(0, 90), st.integers(0, 255)), max_size=3),
    st.integers(0, 300),
)
@example(npy, [], 0)
@example(idx_bytes, [(40, 7)], 0)
def test_a_fuzzed_file_is_refused_or_gives_the_pixels_that_it_holds(encode, changes, cut):
    whole = encode(IMAGES[:3, 11:17, 11:17])
    content = bytearray(whole)
    for position, byte in changes:
        content[position] = byte
    content = content[: len(content) - cut % 3 * cut // 2]
    Path("fuzzed").write_bytes(content)
    try:
        found = read("fuzzed")
    except nlm.UserError:
        assert content != whole
        return
    stored = np.load("fuzzed").flatten().tolist() if encode is npy else content[16:]
    assert sorted((found.values * 255).round().flatten().tolist()) == sorted(stored)


def test_names_in_an_array_of_objects_are_labels():
    names = np.array(["b", "a"] * 10, dtype=object)
    assert ArrayDataModule(digits(20)[0], names).split.train.classes == ["a", "b"]
