from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import nlm_lightning as nlm
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split
from tests.harness import digits

IMAGES, LABELS = digits(20)
IMAGES = IMAGES[:, :, 4:24]  # Not square, so that a rotation shows.


def turned(image, path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(image)).save(path, exif=exif)


def with_palette(image, path):
    picture = Image.fromarray(255 - image).convert("P")
    picture.putpalette([255 - level for level in range(256) for _ in "rgb"])
    picture.save(path)


def in_mode(mode, **options):
    return lambda image, path: Image.fromarray(image).convert(mode).save(path, **options)


WAYS = {
    "{}.PNG": in_mode("L"),
    "é ü {}.bmp": in_mode("L"),
    "{}.rgba.png": in_mode("RGBA"),
    "{}.la.png": in_mode("LA"),
    "{}.webp": in_mode("RGB", lossless=True),
    "{}.palette.png": with_palette,
    "{}.turned.png": turned,
    "{}.turned.tiff": turned,
    "{}.16.png": lambda image, path: Image.fromarray(image.astype("<u2") * 257).save(path),
    "{}.16.tif": lambda image, path: Image.fromarray((image.astype("u2") * 257).astype(">u2")).save(path),
    "{}.float.tif": lambda image, path: Image.fromarray(image / np.float32(255)).save(path),
}


def write(root, name="{}.png", save=WAYS["{}.PNG"], images=IMAGES):
    for index, image in enumerate(images):
        folder = Path(root, "odd" if LABELS[index] % 2 else "even")
        folder.mkdir(parents=True, exist_ok=True)
        save(image, folder / name.format(index if name == "{}.png" else 99 - index))
    return root


def read(path, **settings):
    return load_split(DataConfig(path=str(path), **settings))


def test_pictures_are_read_with_their_labels():
    train = load_split(DataConfig(path=write("a")), hold_out=False).train
    found = {
        bytes((image * 255).round().byte().numpy()): train.classes[c]
        for image, c in zip(train.values, train.labels, strict=True)
    }
    assert found == {
        image.tobytes(): "odd" if label % 2 else "even" for image, label in zip(IMAGES, LABELS, strict=True)
    }


@pytest.mark.parametrize("name", WAYS)
def test_however_they_were_saved_they_are_the_same_data(name):
    assert read(write("b", name, WAYS[name])).train.fingerprint == read(write("a")).train.fingerprint


def test_dim_pictures_are_not_brightened_by_being_saved_in_16_bits():
    deep, plain = write("b", "{}.16.png", WAYS["{}.16.png"], IMAGES // 9), write("a", images=IMAGES // 9)
    assert read(deep).train.fingerprint == read(plain).train.fingerprint


def test_litter_is_skipped_and_reported():
    clean = read(write("a")).train.fingerprint
    for name in (".DS_Store", "odd/._1.png", "even/Thumbs.db", "notes.txt", "__MACOSX/odd/1.png"):
        Path("a", name).parent.mkdir(parents=True, exist_ok=True)
        Path("a", name).write_bytes(b"\0junk")
    Path("a/odd/loop").symlink_to("..")
    split = read("a")
    assert split.train.fingerprint == clean
    assert "Skipped 5" in split.describe()[-1]


def test_colour_grey_and_sizes_can_mix_with_resize():
    write("a")
    Image.new("RGB", (90, 50), (255, 0, 0)).save("a/odd/red.jpg", quality=100)
    with pytest.raises(nlm.UserError, match=r"red.jpg is 50 × 90.*\n.*data.resize"):
        read("a")
    values = read("a", resize=[6, 8], held_out=0).train.values
    assert values.shape == (21, 6, 8, 3)
    assert ((values - torch.tensor([1.0, 0, 0])).abs().amax((1, 2, 3)) < 0.01).sum() == 1
    assert read("a", resize=[6], grey=True).train.values.shape[1:] == (6, 6)


def test_a_tiff_stack_is_many_pictures():
    first, *rest = map(Image.fromarray, IMAGES)
    first.save("stack.tif", save_all=True, append_images=rest)
    found = (read("stack.tif", held_out=0).train.values * 255).round().byte().numpy()
    assert found.shape == IMAGES.shape
    assert sorted(image.tobytes() for image in found) == sorted(image.tobytes() for image in IMAGES)


@pytest.mark.parametrize("kept", [0, 20, 120])
def test_a_damaged_picture_is_named(kept):
    path = Path(write("a"), "odd", "0.png")
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(nlm.UserError, match=r"odd/0\.png"):
        read("a")
