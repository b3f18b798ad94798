"""Pictures with white at zero, with hot pixels, and in folders for training and tests."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split
from nlm_lightning.errors import UserError

PHOTOMETRIC = 262
RAMP = np.linspace(0, 1, 64).reshape(8, 8)


def read(path, **settings):
    return load_split(DataConfig(path=path, held_out=0, **settings)).train


def advised_range(examples):
    low, high = re.search(r"data\.range=(\S+),(\S+)\.", " ".join(examples.notes)).groups()
    return [float(low), float(high)]


@pytest.mark.parametrize(("dtype", "top"), [("<u2", 65535), (">u2", 65535), ("<u2", 4095), ("<f4", 1), ("<f4", 255)])
def test_a_tiff_with_white_at_zero_is_no_negative(dtype, top):
    first, second = (Image.fromarray((top * ramp).astype(dtype)) for ramp in (RAMP**4, RAMP.T**4))
    first.save("a.tif", save_all=True, append_images=[second], tiffinfo={PHOTOMETRIC: 0})
    pictures = sorted(read("a.tif").values.numpy(), key=lambda picture: picture[1, 0])
    np.testing.assert_allclose(pictures, [1 - RAMP**4, 1 - RAMP.T**4], atol=1e-3)


def scenes():
    """Twelve bits, as a camera gives them."""
    return np.random.default_rng(0).integers(100, 4001, (20, 16, 16)).astype(np.uint16)


def save(stack, form):
    if form == "array":
        np.save("a.npy", stack)
        return "a.npy"
    Path("a").mkdir()
    for index, picture in enumerate(stack):
        Image.fromarray(picture).save(f"a/{index}.png")
    return "a"


FAULTS = {
    "one pixel": np.s_[3, 5, 5],
    "a cluster": np.s_[3, 5:8, 5:8],
    "in every picture": np.s_[:, 5, 5],
    "a column": np.s_[:, :, 5],
    "wandering": (np.arange(20), np.arange(20) % 16, np.arange(20) // 2),
}


@pytest.mark.parametrize("form", ["array", "files"])
@pytest.mark.parametrize("fault", FAULTS)
def test_hot_pixels_leave_the_contrast_alone(form, fault):
    """The range is that of the scenes, and the one that the note gives keeps the faults."""
    stack = scenes()
    stack[FAULTS[fault]] = 65535
    path = save(stack, form)
    examples = read(path)
    assert examples.value_range == (100, 4000)
    assert float(examples.values.mean()) == pytest.approx((stack.clip(0, 4000).mean() - 100) / 3900, abs=1e-5)
    assert read(path, range=advised_range(examples)).values.mean() == pytest.approx(stack.mean() / 65535, abs=1e-5)


def test_a_hot_pixel_is_clipped_before_resizing():
    stack = scenes()
    stack[:, 5, 5] = 65535
    mean = (stack.clip(0, 4000).mean() - 100) / 3900
    assert float(read(save(stack, "files"), resize=[4]).values.mean()) == pytest.approx(mean, abs=0.005)


def test_a_dead_pixel_leaves_the_contrast_alone():
    stack = scenes().astype(np.float32) - 2000
    stack[0, 0, 0] = -1e6
    assert read(save(stack, "array")).value_range == (-1900, 2000)


def test_bright_spots_in_every_picture_are_kept_with_a_note():
    stack = scenes()
    stack[FAULTS["wandering"]] = 30000 + 100 * np.arange(20)
    path = save(stack, "array")
    examples = read(path)
    assert examples.value_range == (0, 65535)
    assert advised_range(examples) == [100, 4000]


def test_clean_pictures_and_dots_on_black_have_no_hot_pixels():
    dots = np.zeros((20, 16, 16), np.uint16)
    dots[FAULTS["wandering"]] = 4000
    for stack, value_range in ((scenes(), (100, 4000)), (dots, (0, 4000))):
        examples = read(save(stack, "array"))
        assert examples.value_range == value_range
        assert "Far from" not in " ".join(examples.notes)


def write(folders):
    """Four pictures in each folder. The first pixel tells the folder's position."""
    for position, folder in enumerate(folders):
        Path("set", folder).mkdir(parents=True)
        for index in range(4):
            Image.fromarray(np.uint8([[position, index], [0, 255]])).save(f"set/{folder}/{index}.png")


def positions(examples):
    return (255 * examples.values[:, 0, 0]).round().int().tolist()


@pytest.mark.parametrize(
    "folders",
    [
        ("box/train", "disc/train", "box/test", "disc/test"),
        ("train/box", "train/disc", "test/box", "val/disc"),
        ("shapes/Training/box", "shapes/Training/disc", "shapes/Testing/box", "shapes/Testing/disc"),
        ("seg_train/seg_train/box", "seg_train/seg_train/disc", "seg_test/seg_test/box", "seg_test/seg_test/disc"),
        ("train/box", "train/disc", "test/unknown", "valid"),
    ],
)
def test_folders_for_tests_are_held_out_and_are_no_classes(folders):
    write(folders)
    for path in ("set", shutil.make_archive("set", "zip", "set")):
        split = load_split(DataConfig(path=path))
        assert split.train.classes == ["box", "disc"]
        assert split.train.labels.tolist() == positions(split.train)
        assert sorted(positions(split.held_out)) == [2] * 4 + [3] * 4
        assert load_split(split.settings).other_fingerprints == split.other_fingerprints


def test_the_selection_applies_within_the_folders():
    write(("train/box", "train/disc", "test/box", "test/disc"))
    split = load_split(DataConfig(path="set", classes=["disc"], size=3, held_out=2))
    assert (positions(split.train), positions(split.held_out)) == ([1] * 3, [3] * 2)
    with pytest.raises(UserError, match="only 8 such examples"):
        load_split(DataConfig(path="set", size=9))


def test_a_setting_makes_them_ordinary_folders():
    write(("train", "test"))
    train = read("set")
    assert (positions(train), train.classes) == ([0] * 4, [])
    assert "data.split_folders=false" in " ".join(train.notes)
    assert read("set", split_folders=False).classes == ["test", "train"]


def test_a_train_among_vehicles_is_a_class():
    write(("bus", "train", "test_tube"))
    assert read("set").classes == ["bus", "test_tube", "train"]
