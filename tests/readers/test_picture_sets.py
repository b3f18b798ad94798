import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image, ImageFile
from PIL.PngImagePlugin import Blend, Disposal

from nlm_lightning import ram
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split
from nlm_lightning.errors import UserError
from nlm_lightning.readers.cues_and_masks import read_cues
from tests.harness import digits

IMAGES = digits(12)[0]
BY_FOLDER = [f"{'aé'[index % 2]}/{index}.png" for index in range(12)]
NUMBERED = [f"0000{index // 6}/img{index}.png" for index in range(12)]


def write(root, names=BY_FOLDER, images=IMAGES):
    for name, image in zip(names, images, strict=True):
        Path(root, name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(Path(root, name))
    return root


def pack(root, rename=str):
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(Path(root).rglob("*.*"), reverse=True):
            archive.writestr(rename(path.relative_to(root).as_posix()), path.read_bytes())
    return "a.zip"


def read(path, **settings):
    return load_split(DataConfig(path=str(path), held_out=0, **settings)).train


def as_bytes(values):
    return [bytes((image * 255).round().byte().numpy()) for image in values]


def classes_by_picture(examples):
    return dict(zip(as_bytes(examples.values), [examples.classes[label] for label in examples.labels], strict=True))


@pytest.fixture
def decodings(monkeypatch):
    """One entry for each time that Pillow decodes pixels."""
    calls, load = [], ImageFile.ImageFile.load
    monkeypatch.setattr(ImageFile.ImageFile, "load", lambda self: calls.extend(self.tile[:1]) or load(self))
    return calls


@pytest.mark.parametrize("rename", [str, "top/{}".format, "./{}".format, lambda name: name.replace("/", "\\")])
@pytest.mark.parametrize("names", [BY_FOLDER, ["loose.png", *BY_FOLDER[1:]]])
def test_an_archive_is_read_as_its_folder_is(rename, names):
    path = pack(write("a", names), rename)
    with zipfile.ZipFile(path, "a") as archive:
        for litter in ("__MACOSX/top/a/0.png", ".hidden/0.png", "._0.png"):
            archive.writestr(litter, b"junk")
    for settings in ({}, {"size": 5}):
        packed, unpacked = read(path, **settings), read("a", **settings)
        assert (packed.fingerprint, packed.classes) == (unpacked.fingerprint, unpacked.classes)
    cues = [read_cues(Path(source), (28, 28), None, DataConfig()).values for source in (path, "a")]
    assert torch.equal(*cues)


def test_an_archive_is_not_opened_for_each_picture(monkeypatch):
    path, opened, original = pack(write("a")), [], zipfile.ZipFile
    monkeypatch.setattr(zipfile, "ZipFile", lambda file: opened.append(file) or original(file))
    assert len(read(path)) == 12 and len(opened) <= 2


@pytest.mark.parametrize("source", [str, pack, lambda root: pack(root, "top/{}".format)])
def test_labels_come_from_dataset_json(source):
    labels = Path(write("a", NUMBERED), "dataset.json")
    pairs = [[name, index % 3] for index, name in enumerate(NUMBERED)]
    labels.write_text(json.dumps({"labels": pairs[::-1]}), encoding="utf-8-sig")
    assert classes_by_picture(read(source("a"))) == {image.tobytes(): str(i % 3) for i, image in enumerate(IMAGES)}
    labels.write_text('{"labels": null}')
    assert read(source("a")).labels is None
    labels.write_text('{"labels": {"background": 0}}')  # Another tool's.
    assert read(source("a")).classes == ["00000", "00001"]
    for content in (json.dumps({"labels": pairs[1:]}), '{"labels": [['):
        labels.write_text(content)
        with pytest.raises(UserError, match=r"dataset\.json.*data\.label=none"):
            read(source("a"))


@pytest.mark.parametrize(("suffix", "complaint"), [("bmp", "Unpacking"), ("png", "Holding")])
def test_an_archive_that_would_not_fit_is_refused_before_any_decoding(suffix, complaint, monkeypatch, decodings):
    path = pack(write("a", [f"{index}.{suffix}" for index in range(3)], np.zeros((3, 300, 300), np.uint8)))
    monkeypatch.setattr(ram, "available", lambda: 200_000)
    with pytest.raises(UserError, match=f"{complaint}.*GB is free"):
        read(path)
    assert not decodings


def test_encrypted_and_damaged_archives_are_refused():
    content = Path(pack(write("a"))).read_bytes()
    flags = content.index(b"PK\x01\x02") + 8
    for spoilt, complaint in (
        (content[:flags] + b"\x01" + content[flags + 1 :], "encrypted"),
        (content[:-40], "cut short"),
        (content[:100] + bytes(20) + content[120:], r"é/9\.png"),
    ):
        Path("a.zip").write_bytes(spoilt)
        with pytest.raises(UserError, match=complaint):
            read("a.zip")


@pytest.mark.parametrize("source", [str, pack])
def test_damaged_pictures_are_all_named_or_skipped(source):
    write("a")
    for index, kept in ((2, 0), (5, 20), (9, 120)):
        path = Path("a", BY_FOLDER[index])
        path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(UserError, match=r"a/2.png, é/5.png, é/9.png.\n.*data.skip_damaged"):
        read(source("a"))
    whole = {image.tobytes(): "aé"[index % 2] for index, image in enumerate(IMAGES) if index not in (2, 5, 9)}
    for size in (None, 9):
        found = read(source("a"), skip_damaged=True, size=size)
        assert classes_by_picture(found) == whole
        assert "a/2.png, é/5.png, é/9.png" in found.notes[-1]


def test_nothing_is_left_when_all_are_damaged():
    path = Path(write("a", ["0.png"], IMAGES[:1]), "0.png")
    path.write_bytes(path.read_bytes()[:120])
    with pytest.raises(UserError, match=r"0\.png"):
        read("a", skip_damaged=True)


@pytest.mark.parametrize(
    ("shades", "background"), [([255], 0), ([240], 0), ([0], 1), ([128], 1), ([0, 255], 0.5), ([255] + [90] * 23, 1)]
)
def test_shapes_survive_their_background(shades, background):
    sprites = np.stack([digits(24)[0]] * 4, -1)
    sprites[..., :3] = np.resize(shades, 24)[:, None, None, None]
    np.save("a.npy", sprites)
    opacity = sprites[..., 3] / 255
    expected = sorted((sprites[..., 0] / 255 * opacity + background * (1 - opacity)).mean((1, 2)))
    for path in (write("a", [f"{index}.png" for index in range(24)], sprites), "a.npy"):
        found = read(path)
        np.testing.assert_allclose(found.values.flatten(1).mean(1).sort().values, expected, atol=1e-5)
        assert f"laid on {['black', 'grey', 'white'][int(2 * background)]}" in " ".join(found.notes)


def test_a_set_without_variation_is_refused_but_one_picture_is_not():
    np.save("a.npy", IMAGES[[0] * 12])
    for path in (write("a", images=IMAGES[[0] * 12]), "a.npy"):
        with pytest.raises(UserError, match="nothing to learn"):
            read(path)
        assert len(read(path, size=1)) == 1
    assert len(read("a/a/0.png")) == 1


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.gif", {}), ("a.webp", {"lossless": True}), ("a.png", {}), ("a.apng", {"default_image": True})],
)
def test_each_frame_is_a_picture_and_is_decoded_once(name, options, decodings):
    first, *rest = map(Image.fromarray, [255 - IMAGES[0], *IMAGES] if "default_image" in options else IMAGES)
    first.save(name, save_all=True, append_images=rest, **options)
    found = read(name)
    assert len(decodings) <= 14
    assert sorted(as_bytes(found.values)) == sorted(image.tobytes() for image in IMAGES)
    assert "Each frame" in found.notes[-1]
    assert set(as_bytes(read(name, size=3).values)) < set(as_bytes(found.values))


@pytest.mark.parametrize(("disposal", "left"), [(Disposal.OP_NONE, 0), (Disposal.OP_BACKGROUND, 255)])
def test_frames_are_drawn_over_those_before(disposal, left):
    layers = np.zeros((2, 4, 4, 4), np.uint8)
    layers[0, :, :2, 3], layers[1, :, 1:3, 3] = 255, 102
    first, second = map(Image.fromarray, layers)
    first.save("a.png", save_all=True, append_images=[second], blend=Blend.OP_OVER, disposal=disposal)
    last = read_cues(Path("a.png"), (4, 4), None, DataConfig()).values[1, 0]
    assert (255 * last).round().tolist() == [left, min(left, 153), 153, 255]


def test_a_photographs_preview_is_no_frame():
    Image.fromarray(IMAGES[0]).save("a.mpo", save_all=True, append_images=[Image.fromarray(IMAGES[1])])
    (picture,) = read(shutil.move("a.mpo", "a.jpg")).values
    np.testing.assert_allclose(picture, IMAGES[0] / 255, atol=0.2)  # JPEG is lossy.


def test_a_rotation_after_the_pixels_of_a_png_is_honoured():
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(IMAGES[0, :, :20])).save("a.png", exif=exif)
    content = Path("a.png").read_bytes()
    start, end = content.index(b"eXIf") - 4, content.index(b"IDAT") - 4
    Path("a.png").write_bytes(content[:start] + content[end:-12] + content[start:end] + content[-12:])
    assert torch.equal((read("a.png").values[0] * 255).round(), torch.from_numpy(IMAGES[0, :, :20]).float())
