"""Bringing images to the size and colours that the settings ask for."""

import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig

LUMINANCE = (0.299, 0.587, 0.114)


def target_shape(shape: tuple[int, ...], config: DataConfig) -> tuple[int, ...]:
    sides = (config.resize[0], config.resize[-1]) if config.resize else shape[:2]
    return (*sides, *(() if config.grey else shape[2:]))


def resized(images: Tensor, config: DataConfig) -> Tensor:
    """A stack of (H, W) or (H, W, C) images in [0, 1], after `data.grey` and `data.resize`."""
    if config.grey and images.ndim == 4:
        images = (images @ images.new_tensor(LUMINANCE)).clamp(0, 1) if images.shape[3] == 3 else images.mean(3)
    shape = target_shape(tuple(images.shape[1:]), config)
    if shape == images.shape[1:] or not len(images):
        return images.reshape(len(images), *shape)
    planes = images[:, None] if images.ndim == 3 else images.movedim(3, 1).contiguous()
    planes = torch.nn.functional.interpolate(planes, shape[:2], mode="bilinear", antialias=True).clamp_(0, 1)
    return planes[:, 0] if images.ndim == 3 else planes.movedim(1, 3).contiguous()
