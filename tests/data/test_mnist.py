import gzip
import hashlib
import http.server
import threading
from functools import partial
from pathlib import Path

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.compat.uncorrected import corrected_or_not
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data import mnist
from nlm_lightning.data.mnist import FILES, load_standard
from nlm_lightning.readers import corrections
from tests.harness import digits, free_port, idx_bytes

IMAGES, LABELS = digits(50)
CONTENT = dict(zip(FILES, map(idx_bytes, (IMAGES, LABELS)), strict=True))


@pytest.fixture(autouse=True)
def small_fashion(monkeypatch):
    checksums = tuple(hashlib.md5(content).hexdigest() for content in CONTENT.values())
    monkeypatch.setitem(mnist.SOURCES, "fashion-mnist", mnist.Source("Fashion-MNIST", "FashionMNIST", checksums))


def lay_out(folder, suffix=".gz", change=lambda content: content):
    Path(folder).mkdir(parents=True)
    for name, content in CONTENT.items():
        Path(folder, name + suffix).write_bytes(change(gzip.compress(content) if suffix else content))


@pytest.fixture
def mirror(tmp_path):
    release = threading.Event()

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            release.wait(10) if self.path.startswith("/stalls") else super().do_GET()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        release.set()
        server.shutdown()


def fashion(mirror):
    return load_standard(DataConfig("fashion-mnist", "root", mirror, timeout=0.3, size=40))


def test_downloads_once(mirror):
    lay_out("good")
    assert torch.equal(fashion(f"{mirror}/good").train.values, torch.from_numpy(IMAGES[:40]) / 255)
    assert len(fashion(f"{mirror}/absent").held_out) == 10


@pytest.mark.parametrize("place", ["absent", "stalls", "cut", "wrong", "offline"])
def test_a_failed_download_keeps_nothing_and_says_what_to_put_where(mirror, place):
    lay_out("cut", change=lambda content: content[:-20])
    lay_out("wrong", change=lambda content: b"<html>Sign in to the network</html>")
    with pytest.raises(nlm.UserError, match=r"Put train-images-idx3-ubyte.gz and .* in root/FashionMNIST/raw"):
        fashion(f"http://127.0.0.1:{free_port()}" if place == "offline" else f"{mirror}/{place}")
    assert not Path("root").exists()


@pytest.mark.parametrize(
    ("folder", "suffix"), [("root/FashionMNIST/raw", ".gz"), ("root/FashionMNIST/raw", ""), ("root", ".gz")]
)
def test_files_on_disk_are_used_and_nothing_is_written_beside_them(folder, suffix, mirror):
    lay_out(folder, suffix)
    before = sorted(Path("root").rglob("*"))
    assert fashion(mirror).train.labels.tolist() == LABELS[:40].tolist()
    assert sorted(Path("root").rglob("*")) == before


@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_a_truncated_file_is_named(suffix, mirror):
    lay_out("root", suffix, lambda content: content[:-9])
    with pytest.raises(nlm.UserError, match="train-images-idx3-ubyte"):
        fashion(mirror)


def test_the_package_has_the_papers_digits():
    split = nlm.MNISTDataModule().split
    assert (split.train.values.shape, len(split.held_out), split.train.classes) == (
        (10_000, 28, 28),
        2000,
        ["1", "3", "6"],
    )
    assert sorted(load_standard(DataConfig(per_class=1)).train.labels.tolist()) == list(range(10))


def test_more_than_the_package_has_is_not_made_up_from_it(mirror):
    with pytest.raises(nlm.UserError, match="Could not download MNIST"):
        load_standard(DataConfig(mirror=mirror, size=2000))


@pytest.mark.parametrize(
    "settings",
    [{"classes": [1, 3, 6], "size": 10_000}, {"size": 500}, {"per_class": 2}, {"classes": [3, 7], "size": 150}],
)
def test_the_package_gives_what_the_whole_of_mnist_would(settings, full_data):
    whole, packaged = (load_standard(DataConfig(root=root, **settings)) for root in (str(full_data), "nowhere"))
    assert whole.source != packaged.source
    assert whole.train.fingerprint == packaged.train.fingerprint
    assert torch.equal(
        whole.held_out.values[: len(packaged.held_out) // 2], packaged.held_out.values[: len(packaged.held_out) // 2]
    )


def test_the_real_fashion_mnist_passes_its_check(full_data, monkeypatch, caplog):
    monkeypatch.undo()
    monkeypatch.setattr(mnist.log, "warning", pytest.fail)
    assert len(nlm.FashionMNISTDataModule(full_data).split.train.classes) == 10


def test_with_no_size_the_held_out_images_come_from_all_over_the_file_unless_the_run_is_old():
    lay_out("root")
    config = DataConfig("fashion-mnist", "root")
    pictures = torch.from_numpy(IMAGES) / 255

    def places(examples):
        return [int((pictures - one).abs().sum((1, 2)).argmin()) for one in examples.values]

    split = load_standard(config)
    assert sorted(places(split.train) + places(split.held_out)) == list(range(50))
    assert min(places(split.held_out)) < 25

    with corrections.turned_off():
        fingerprint = load_standard(config).train.fingerprint
    resumed = corrected_or_not(partial(load_standard, config), fingerprint, lambda: None)
    assert places(resumed.held_out) == list(range(45, 50))
