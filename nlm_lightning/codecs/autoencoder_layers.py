"""The autoencoder's two halves, dense or convolutional. Pixels go in and come out flat, channels last."""

import math

import torch
from torch import Tensor, nn

from nlm_lightning.core.products import Linear


def autoencoder_layers(
    shape: tuple[int, ...], latents: int, width: int, channels: int
) -> tuple[nn.Sequential, nn.Sequential]:
    """Build an encoder and a decoder, each with a hidden layer of `width`.

    If `channels` is not 0, each also has two convolutions.
    """
    if channels:
        return _convolutional_layers(shape, latents, width, channels)
    pixels = math.prod(shape)
    return _dense(pixels, width, latents), _dense(latents, width, pixels)


def _convolutional_layers(
    shape: tuple[int, ...], latents: int, width: int, channels: int
) -> tuple[nn.Sequential, nn.Sequential]:
    rows, columns = shape[:2]
    colours = math.prod(shape[2:])
    # Each convolution halves the picture, so its sides are padded to multiples of 4.
    pad_below = -rows % 4
    pad_right = -columns % 4
    coarse_shape = (math.ceil(rows / 4), math.ceil(columns / 4), 2 * channels)
    coarse_size = math.prod(coarse_shape)
    encoder = nn.Sequential(
        _ToPlanes((rows, columns, colours)),
        nn.ZeroPad2d((0, pad_right, 0, pad_below)),
        nn.Conv2d(colours, channels, 4, stride=2, padding=1),
        nn.ReLU(),
        nn.Conv2d(channels, 2 * channels, 4, stride=2, padding=1),
        nn.ReLU(),
        _ToRows(),
        *_dense(coarse_size, width, latents),
    )
    decoder = nn.Sequential(
        *_dense(latents, width, coarse_size),
        nn.ReLU(),
        _ToPlanes(coarse_shape),
        nn.ConvTranspose2d(2 * channels, channels, 4, stride=2, padding=1),
        nn.ReLU(),
        nn.ConvTranspose2d(channels, colours, 4, stride=2, padding=1),
        nn.ZeroPad2d((0, -pad_right, 0, -pad_below)),  # Negative padding crops.
        _ToRows(),
    )
    encoder.to(memory_format=torch.channels_last)
    decoder.to(memory_format=torch.channels_last)
    return encoder, decoder


def _dense(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(Linear(inputs, width), nn.ReLU(), Linear(width, outputs))


class _ToPlanes(nn.Module):
    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.shape = shape

    def forward(self, rows: Tensor) -> Tensor:
        return rows.unflatten(1, self.shape).permute(0, 3, 1, 2)


class _ToRows(nn.Module):
    def forward(self, planes: Tensor) -> Tensor:
        return planes.permute(0, 2, 3, 1).flatten(1)
