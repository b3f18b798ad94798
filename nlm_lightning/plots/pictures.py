"""Images laid out side by side, pixel for pixel."""

import io
import math
from collections.abc import Sequence

import torch
from PIL import Image
from torch import Tensor

GRID = 64  # Samples in a picture of them.
GAP = 1
GAP_SHADE = 0.25
SIDE = 640


def mosaic(images: Tensor, columns: int) -> Tensor:
    """(n, H, W) or (n, H, W, C) images in [0, 1] as one (H, W) or (H, W, 3) image."""
    if images.ndim == 4 and images.shape[3] != 3:
        images = images.mean(3)
    count, height, width, *colour = images.shape
    rows = math.ceil(count / columns)
    sheet = torch.full((rows * (height + GAP) - GAP, columns * (width + GAP) - GAP, *colour), GAP_SHADE)
    for index, image in enumerate(images):
        row, column = divmod(index, columns)
        top = row * (height + GAP)
        left = column * (width + GAP)
        sheet[top : top + height, left : left + width] = image
    return sheet


def grid(images: Tensor, side: int = SIDE) -> Image.Image:
    """The images in a grid that is as square as can be, enlarged to about `side` pixels."""
    return _enlarged(mosaic(images, math.ceil(math.sqrt(len(images)))), side)


def paired_rows(upper: Tensor, lower: Tensor, columns: int = 8) -> Image.Image:
    """Each of `upper` above its partner in `lower`, with a white band between pairs of rows."""
    columns = min(columns, len(upper))
    whole = len(upper) // columns * columns
    rows = zip(upper[:whole].split(columns), lower[:whole].split(columns), strict=True)
    bands = [mosaic(torch.cat(pair), columns) for pair in rows]
    margin = torch.ones(max(1, upper.shape[1] // 8), *bands[0].shape[1:])
    parts = [bands[0]]
    for band in bands[1:]:
        parts += [margin, band]
    return _enlarged(torch.cat(parts))


def as_picture(image: Tensor) -> Image.Image:
    """An image in [0, 1] as an 8-bit picture."""
    return Image.fromarray((image.clamp(0, 1) * 255).round().to(torch.uint8).numpy())


def png(picture: Image.Image) -> bytes:
    content = io.BytesIO()
    picture.save(content, "PNG")
    return content.getvalue()


def gif(frames: Sequence[Image.Image], milliseconds: int = 80) -> bytes:
    """The bytes of a GIF that loops, and rests on its last frame."""
    content = io.BytesIO()
    durations = [milliseconds] * (len(frames) - 1) + [1500]
    frames[0].save(content, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return content.getvalue()


def _enlarged(sheet: Tensor, side: int = SIDE) -> Image.Image:
    picture = as_picture(sheet)
    factor = max(1, round(side / max(picture.size)))
    return picture.resize((picture.width * factor, picture.height * factor), Image.Resampling.NEAREST)
