"""Decoding one picture file to what it shows, however it was saved."""

import contextlib
import lzma
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import torch
from PIL import ExifTags, Image, ImageOps, TiffImagePlugin
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.ram import require
from nlm_lightning.readers import corrections
from nlm_lightning.readers.pictures.frames import frame_numbers, frames

SUFFIXES = (".png", ".apng", ".jpg", ".jpeg", ".jfif", ".tif", ".tiff", ".bmp", ".webp", ".gif", ".pgm", ".ppm")
FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "PPM")
QUARTER_TURNS = (5, 6, 7, 8)
UNPACKING_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
DAMAGE = (*UNPACKING_DAMAGE, ValueError, SyntaxError, TypeError, LookupError, struct.error)
WHITE_IS_ZERO = 0

# Pillow opens 16 bits with white at zero in only one of the two byte orders.
TiffImagePlugin.OPEN_INFO.setdefault((TiffImagePlugin.MM, WHITE_IS_ZERO, (1,), 1, (16,), ()), ("I;16B", "I;16B"))


class DamagedPicture(Exception):
    """Its message is the reason. These are gathered, so that the user hears of all at once."""


class PictureFile(NamedTuple):
    """A file on disk or in an archive. `open` is told whether more than its header will be read."""

    path: Path
    open: Callable[[bool], IO[bytes]]


class Page(NamedTuple):
    """One picture: a file, a page of a TIFF stack or a frame. Its size is after any rotation that its header names."""

    file: PictureFile
    number: int
    size: tuple[int, int]

    @property
    def path(self) -> Path:
        return self.file.path


class Pixels(NamedTuple):
    """(H, W) if grey, or else (H, W, 3). `white` is `None` where the format has no fixed scale.

    `with_opacity` is the (H, W, 4) in [0, 1] that was laid on the background, if any of it is transparent.
    If the file has white at zero, the `values` are `inverted_from` minus its numbers.
    """

    values: Tensor
    white: float | None
    with_opacity: Tensor | None = None
    inverted_from: float | None = None


def pages(file: PictureFile) -> list[Page]:
    """The pictures in a file, from its headers alone."""
    found = []
    with _opened(file, whole=False) as picture:
        if picture.format == "TIFF":  # Pillow turns a TIFF's size by itself.
            for number in frame_numbers(picture):
                picture.seek(number)
                found.append(Page(file, number, (picture.height, picture.width)))
            return found
        # A PNG's own `getexif` decodes all of it, in case the rotation comes last.
        turned = Image.Image.getexif(picture).get(ExifTags.Base.Orientation) in QUARTER_TURNS
        size = picture.size if turned else (picture.height, picture.width)
        return [Page(file, number, size) for number in frame_numbers(picture)]


def decode(file: PictureFile, numbers: Sequence[int], background: float, least_side: int | None) -> Iterator[Pixels]:
    """The pixels of the file's pages `numbers`, which must rise, with what is transparent laid on `background`.

    `least_side` lets a large JPEG be decoded at a fraction of its size, which is faster.
    """
    with _opened(file, whole=True) as opened:
        if least_side:
            opened.draft(None, (8 * least_side, 8 * least_side))
        _require_room(opened, file)
        for frame in frames(opened, numbers):
            _require_room(frame, file)
            yield _pixels(ImageOps.exif_transpose(frame), background, _has_white_at_zero(frame))


def _has_white_at_zero(frame: Image.Image) -> bool:
    if not isinstance(frame, TiffImagePlugin.TiffImageFile) or not corrections.are_on():
        return False
    return bool(frame.tag_v2.get(TiffImagePlugin.PHOTOMETRIC_INTERPRETATION) == WHITE_IS_ZERO)


def _require_room(picture: Image.Image, file: PictureFile) -> None:
    if picture.width * picture.height > 1e6:
        require(56 * picture.width * picture.height, f"Decoding {file.path}", "Shrink the file.")


def _pixels(picture: Image.Image, background: float, has_white_at_zero: bool) -> Pixels:
    if picture.mode.startswith(("I", "F")):
        values = torch.from_numpy(np.asarray(picture).astype(np.float32))
        if not values.isfinite().all():
            raise DamagedPicture("it has pixels that are NaN or infinite")
        top = None
        if has_white_at_zero:  # Pillow turns only 8 bits and fewer the right way round.
            top = 1 if picture.mode == "F" else 65535
            values = top - values
        # 16 bits are often only partly used, so the range is left open, except in a copy of 8 bits.
        is_copy_of_8_bits = picture.mode.startswith("I;16") and not (values % 257).any()
        return Pixels(values, 65535 if is_copy_of_8_bits else None, inverted_from=top)
    if picture.mode == "L" and not picture.has_transparency_data:
        return Pixels(torch.from_numpy(np.asarray(picture).astype(np.float32)), 255)
    rgba = torch.from_numpy(np.asarray(picture.convert("RGBA")).astype(np.float32))
    values = rgba[..., :3]
    opacity = rgba[..., 3:] / 255
    with_opacity = None
    if opacity.min() < 1:
        values = values * opacity + 255 * background * (1 - opacity)
        with_opacity = rgba.div_(255)
    is_grey = (values == values[..., :1]).all()
    return Pixels(values[..., 0] if is_grey else values, 255, with_opacity)


@contextlib.contextmanager
def _opened(file: PictureFile, whole: bool) -> Iterator[Image.Image]:
    try:
        # Given a path, Pillow maps an uncompressed TIFF, and then scrambles it if it is to be rotated.
        with (
            warnings.catch_warnings(action="ignore"),
            file.open(whole) as content,
            Image.open(content, formats=FORMATS) as picture,
        ):
            yield picture
    except UserError:
        raise
    except Image.DecompressionBombError as error:
        raise UserError(f"{file.path} would unpack to too many pixels to decode. Shrink or remove it.") from error
    except Image.UnidentifiedImageError as error:
        raise DamagedPicture("it is empty, or no picture") from error
    except DAMAGE as error:
        raise DamagedPicture(getattr(error, "strerror", None) or str(error) or "it is cut short") from error
