import gzip
import io
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch
from torch.utils.serialization import config as serialization_config

from nlm_lightning import ram
from nlm_lightning.config.schema import Config, DataConfig
from nlm_lightning.data.loading import load_split
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.unused_settings import unused_in_fit
from nlm_lightning.readers.arrays import blocks
from nlm_lightning.readers.arrays.sparse_arrays import as_dense
from nlm_lightning.readers.cues_and_masks import read_cues
from nlm_lightning.readers.file_kinds import file_kind
from tests.harness import digits, idx_bytes

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")
SPIKES = (np.random.default_rng(0).random((40, 6)) < 0.3).astype(np.uint8)
TENSOR = torch.from_numpy(SPIKES)
NAMES = np.array(["rest", "go"] * 20)
ORDER = np.random.RandomState(0).permutation(40)


def read(path, **settings):
    return load_split(DataConfig(path=str(path), held_out=0, **settings)).train


def labels_of(examples):
    return [examples.classes[label] for label in examples.labels]


def save_73(path, variables):
    """As MATLAB writes it: a header of its own before the HDF5, reversed axes, and a class on each variable."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(node, field, inner)
        elif scipy.sparse.issparse(value):
            node, kind, columns = group.create_group(name), "double", value.tocsc()
            node.update(data=columns.data, ir=columns.indices.astype("u8"), jc=columns.indptr.astype("u8"))
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif (value := np.atleast_2d(value)).dtype == object:
            cells = group.file.require_group("#refs#")
            references = [[put(cells, str(len(cells)), cell).ref] for cell in value.flat]
            node, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        else:
            kind, stored = ("logical", "u1") if value.dtype == bool else ("double", "f8")
            node = group.create_dataset(name, data=value.T.astype(stored), compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def sparse(kind):
    return lambda path: scipy.sparse.save_npz(path, getattr(scipy.sparse, kind)(SPIKES * 1.0))


EXTRAS = {"rate": 50.0, "label": "a long title " * 30, "x": np.arange(6.0), "times": np.arange(40) / 50}
WAYS = {
    "4.mat": lambda path: scipy.io.savemat(path, {"s": SPIKES * 1.0}, format="4"),
    "4-sparse.mat": lambda path: scipy.io.savemat(path, {"s": scipy.sparse.csc_array(SPIKES * 1.0)}, format="4"),
    "7-logical.MAT": lambda path: scipy.io.savemat(path, {"s": SPIKES > 0}, do_compression=True),
    "5-sparse.mat": lambda path: scipy.io.savemat(path, {"s": scipy.sparse.csc_array(SPIKES > 0)}),
    "5-extras.mat": lambda path: scipy.io.savemat(path, {**EXTRAS, "Y": SPIKES}),
    "5-struct.mat": lambda path: scipy.io.savemat(path, {"data": {**EXTRAS, "inner": {"s": SPIKES}}}),
    "73.mat": lambda path: save_73(path, {**EXTRAS, "s": SPIKES}),
    "73-struct.mat": lambda path: save_73(path, {"data": {**EXTRAS, "s": SPIKES > 0}}),
    "73-sparse.mat": lambda path: save_73(path, {"s": scipy.sparse.csc_array(SPIKES * 1.0)}),
    "plain.h5": lambda path: save_hdf5(path, {"session/s": SPIKES, "rate": 50, "title": "text"}),
    "extras.npz": lambda path: np.savez(path, s=SPIKES, rate=50, title="text", times=np.arange(41)),
    **{f"{kind}_array.npz": sparse(f"{kind}_array") for kind in ("csr", "csc", "coo", "bsr", "dia")},
    "csr_matrix.npz": sparse("csr_matrix"),
    "bool.pt": lambda path: torch.save(TENSOR.bool(), path),
    "bfloat16.pth": lambda path: torch.save(TENSOR.bfloat16().requires_grad_(), path),
    "coo.pt": lambda path: torch.save(TENSOR.bool().to_sparse(), path),
    "csr.pt": lambda path: torch.save(TENSOR.float().to_sparse_csr(), path),
    "dict.pt": lambda path: torch.save({"set": {"s": TENSOR}, "rate": 50, "title": "text"}, path),
    "rows.pt": lambda path: torch.save(list(TENSOR), path),
    "old.pt": lambda path: torch.save(TENSOR, path, _use_new_zipfile_serialization=False),
}


@pytest.mark.parametrize("name", WAYS)
def test_every_format_gives_the_same_examples(name):
    np.save("a.npy", SPIKES)
    WAYS[name](name)
    expected = read("a.npy")
    assert read(name).fingerprint == expected.fingerprint
    assert read_cues(Path(name), (6,), expected.columns, DataConfig()).values.tolist() == SPIKES.tolist()


@pytest.mark.parametrize("name", ["7-logical.MAT", "73.mat", "plain.h5", "csr_array.npz", "bool.pt", "old.pt"])
def test_a_file_cut_short_is_named(name):
    WAYS[name](name)
    Path(name).write_bytes(Path(name).read_bytes()[:-30])
    with pytest.raises(UserError, match=name):
        read(name)


@pytest.mark.parametrize("name", ["5-sparse.mat", "4.mat", "73.mat", "73-sparse.mat", "coo_array.npz", "bool.pt"])
def test_what_does_not_fit_is_refused_before_it_is_read(name, monkeypatch):
    WAYS[name](name)
    monkeypatch.setattr(ram, "available", lambda: 100)
    with pytest.raises(UserError, match=r"^Reading .*GB is free"):
        read(name)


@pytest.mark.parametrize("save", [scipy.io.savemat, save_73])
def test_a_dotted_key_chooses_the_examples_and_their_own_labels(save):
    parts = {"train": {"x": 1 - SPIKES, "y": np.arange(40) % 3}, "test": {"x": SPIKES, "y": NAMES.astype(object)}}
    save("a.mat", parts)
    with pytest.raises(UserError, match=r"train\.x \(40, 6\).*data\.key"):
        read("a.mat")
    found = read("a.mat", key="test.x")
    assert (found.values.tolist(), labels_of(found)) == (SPIKES[ORDER].tolist(), NAMES[ORDER].tolist())


def test_the_test_split_does_not_get_the_labels_of_the_training_split():
    np.savez("a.npz", x_train=1 - SPIKES, y_train=NAMES[::-1], x_test=SPIKES, y_test=NAMES)
    assert labels_of(read("a.npz", key="x_test")) == NAMES[ORDER].tolist()


def test_a_pair_of_tensors_is_examples_and_labels():
    torch.save((TENSOR, torch.arange(40) % 3), "a.pt")
    assert labels_of(read("a.pt")) == [str(row % 3) for row in ORDER]


@pytest.mark.parametrize("save", [scipy.io.savemat, save_73])
@pytest.mark.parametrize("channels", [(), (1,)])
def test_matlab_counts_pictures_along_either_end(save, channels):
    images = digits(40)[0]
    save("first.mat", {"s": images})
    save("last.mat", {"s": np.moveaxis(images, 0, -1).reshape(28, 28, *channels, 40)})
    for name in ("first.mat", "last.mat"):
        torch.testing.assert_close(read(name).values, torch.from_numpy(images[ORDER]) / 255)
    assert channels or read("last.mat", shape=[28, 40]).values.shape == (28, 28, 40)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_pickled_objects_are_never_loaded():
    torch.save({"x": TENSOR, "other": Trap()}, "a.pt")
    with pytest.raises(UserError, match="only tensors are ever loaded"):
        read("a.pt")
    assert not Path("sprung").exists()


def test_a_changed_byte_in_a_tensor_is_noticed_where_there_are_checksums():
    with serialization_config.patch("save.compute_crc32", False):
        torch.save(TENSOR, "a.pt")
    assert len(read("a.pt")) == 40
    torch.save(TENSOR, "a.pt")
    Path("a.pt").write_bytes(Path("a.pt").read_bytes().replace(SPIKES.tobytes(), SPIKES[::-1].tobytes()))
    with pytest.raises(UserError, match="checksum"):
        read("a.pt")


def test_the_parts_of_a_sparse_matrix_are_never_taken_for_data():
    parts = {name: getattr(scipy.sparse.csr_array(SPIKES), name) for name in ("data", "indices", "indptr", "shape")}
    np.savez("a.npz", **parts)
    save_hdf5("a.h5", {f"matrix/{name}": part for name, part in parts.items()})
    np.savez("astray.npz", **{**parts, "indices": parts["indices"] + 99}, format="csr")
    for name in ("a.npz", "a.h5", "astray.npz"):
        with pytest.raises(UserError, match="save_npz"):
            read(name)


def test_dense_copies_are_small_and_exact():
    twice = scipy.sparse.coo_array(([1.0, 1.0], ([0, 0], [1, 1])), (1, 2))
    assert (as_dense(twice, "x").tolist(), as_dense(twice, "x").dtype) == ([[0, 2]], np.uint8)
    assert as_dense(torch.tensor([[0, -0.5]]).to_sparse(), "x").tolist() == [[0, -0.5]]
    with pytest.raises(UserError, match="GB is free"):
        as_dense(scipy.sparse.coo_array((10**8, 10**8)), "x")


def test_a_fraction_late_in_a_dataset_survives(monkeypatch):
    monkeypatch.setattr(blocks, "VALUES_PER_BLOCK", 12)
    values = SPIKES * 1.0
    assert blocks.compact_copy(values, "x").dtype == np.uint8
    values[33, 2] = 0.5
    save_hdf5("a.h5", {"s": values})
    assert read("a.h5").values.tolist() == values[ORDER].tolist()


def test_tables_are_told_from_arrays_by_content():
    Path("t.csv.gz").write_bytes(gzip.compress(b"a,b\n1,2\n"))
    Path("t.gz").write_bytes(gzip.compress(idx_bytes(SPIKES)))
    Path("t.parquet").write_bytes(b"PAR1")
    with zipfile.ZipFile("t.zip", "w") as archive:
        for name in ("t/t.csv", "__MACOSX/t/._t.csv", "t/README"):
            archive.writestr(name, "a,b\n1,2\n")
    kinds = [file_kind(Path(name)) for name in ("t.csv.gz", "t.gz", "t.parquet", "t.zip")]
    assert kinds == ["table", "array", "table", "table"]
    with tarfile.open("t.tar.gz", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"), io.BytesIO())
    with pytest.raises(UserError, match="Unpack it"):
        file_kind(Path("t.tar.gz"))


@pytest.mark.parametrize(
    ("path", "unused"),
    [("a.npy", {"key", "skip_damaged"}), ("4.mat", {"skip_damaged"}), (".", {"key", "neuron_axis", "label"})],
)
def test_settings_that_a_file_has_no_use_for_are_reported(path, unused):
    np.save("a.npy", SPIKES)
    WAYS["4.mat"]("4.mat")
    config = Config(data=DataConfig(path=path))
    reasons = unused_in_fit(config, read("a.npy"), None, on_gpu=False, opens_wandb=False)
    keys = {key.removeprefix("data.") for keys in reasons.values() for key in keys}
    assert keys & {"key", "neuron_axis", "skip_damaged", "label"} == unused
