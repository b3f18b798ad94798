"""Bringing images into [0, 1], and to the size and colours that the settings ask for."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.ram import require

LUMINANCE = (0.299, 0.587, 0.114)
MOST_VALUES = 200_000
# Ranges that images are saved in. Values that fill less than an eighth of one were not saved in it.
USUAL_RANGES = ((0, 1), (-1, 1), (0, 255), (0, 65535))


class Range(NamedTuple):
    """The values that are black and white."""

    low: float
    high: float

    def unit(self, values: Tensor) -> Tensor:
        """The values in float32, with black at 0 and white at 1. Those beyond are clipped."""
        return values.double().sub(self.low).div_(self.high - self.low).clamp_(0, 1).float()

    def describe(self, lowest: float, highest: float) -> str:
        """A note for the user on how values from `lowest` to `highest` are read."""
        clipped = ", clipping the rest" if lowest < self.low or highest > self.high else ""
        chosen = f"{self.low:g} is black and {self.high:g} is white{clipped}"
        return f"Values run from {lowest:g} to {highest:g}: {chosen} (data.range)."


def usual_range(lowest: float, highest: float) -> Range | None:
    """The first of `USUAL_RANGES` that images with these extremes could have been saved in."""
    for low, high in USUAL_RANGES:
        slack = 1e-3 * (high - low)
        fits = low - slack <= lowest and highest <= high + slack
        fills_enough = high == 1 or highest > high / 8
        if fits and fills_enough:
            return Range(low, high)
    return None


def choose_range(lowest: float, highest: float, config: DataConfig) -> Range:
    """`data.range` if it is set, or else a usual range that fits, or else the extremes themselves."""
    if config.range:
        return Range(*config.range)
    if usual := usual_range(lowest, highest):
        return usual
    return Range(lowest, highest if highest > lowest else lowest + 1)


def target_shape(shape: tuple[int, ...], config: DataConfig) -> tuple[int, ...]:
    """The shape that an image of `shape` has after `data.resize` and `data.grey`."""
    sides = (config.resize[0], config.resize[-1]) if config.resize else shape[:2]
    channels = () if config.grey else shape[2:]
    return (*sides, *channels)


def reserve(count: int, shape: tuple[int, ...], name: object, config: DataConfig) -> Tensor:
    """Room for a stack of images, unless they are too many to hold, or very large without the user's having said so."""
    values = math.prod(shape)
    if values > MOST_VALUES and not config.resize:
        size = " × ".join(map(str, shape))
        raise UserError(f"{name} has images of {size}, over the limit of {MOST_VALUES:,} values. Add data.resize=32.")
    require(4 * count * values, f"Holding {count:,} images from {name}", "Lower data.size or data.resize.")
    return torch.empty(count, *shape)


def resized(images: Tensor, config: DataConfig) -> Tensor:
    """A stack of (H, W) or (H, W, C) images after `data.grey` and `data.resize`, which crops rather than stretches."""
    if config.grey and images.ndim == 4:
        images = images @ images.new_tensor(LUMINANCE) if images.shape[3] == 3 else images.mean(3)
    shape = target_shape(tuple(images.shape[1:]), config)
    if shape == images.shape[1:] or not len(images):
        return images.reshape(len(images), *shape)
    images = _centre_crop(images, shape[0], shape[1])
    planes = images[:, None] if images.ndim == 3 else images.movedim(3, 1)
    planes = torch.nn.functional.interpolate(planes.contiguous(), shape[:2], mode="bilinear", antialias=True)
    return planes[:, 0] if images.ndim == 3 else planes.movedim(1, 3).contiguous()


def _centre_crop(images: Tensor, height: int, width: int) -> Tensor:
    """The largest middle part of the images that has the proportions of `height` to `width`."""
    zoom = min(images.shape[1] / height, images.shape[2] / width)
    for axis, side in ((1, height), (2, width)):
        length = max(1, round(side * zoom))
        images = images.narrow(axis, (images.shape[axis] - length) // 2, length)
    return images
