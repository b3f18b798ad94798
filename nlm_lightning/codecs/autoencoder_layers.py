"""The autoencoder's two halves, dense or convolutional. Pixels go in and come out flat, channels last."""

import math

import torch
from torch import Tensor, nn

from nlm_lightning.core.products import Linear


def autoencoder_layers(
    shape: tuple[int, ...], latents: int, width: int, channels: int
) -> tuple[nn.Sequential, nn.Sequential]:
    """Encoder and decoder, each with a hidden layer of `width` and, if `channels` is not 0, two convolutions."""
    if not channels:
        return _dense(math.prod(shape), width, latents), _dense(latents, width, math.prod(shape))
    colours, coarse = math.prod(shape[2:]), (math.ceil(shape[0] / 4), math.ceil(shape[1] / 4), 2 * channels)
    below, right = -shape[0] % 4, -shape[1] % 4
    encoder = nn.Sequential(
        *(_ToPlanes((*shape[:2], colours)), nn.ZeroPad2d((0, right, 0, below))),
        *(nn.Conv2d(colours, channels, 4, stride=2, padding=1), nn.ReLU()),
        *(nn.Conv2d(channels, 2 * channels, 4, stride=2, padding=1), nn.ReLU()),
        *(_ToRows(), *_dense(math.prod(coarse), width, latents)),
    )
    decoder = nn.Sequential(
        *(*_dense(latents, width, math.prod(coarse)), nn.ReLU(), _ToPlanes(coarse)),
        *(nn.ConvTranspose2d(2 * channels, channels, 4, stride=2, padding=1), nn.ReLU()),
        nn.ConvTranspose2d(channels, colours, 4, stride=2, padding=1),
        *(nn.ZeroPad2d((0, -right, 0, -below)), _ToRows()),
    )
    for half in (encoder, decoder):
        half.to(memory_format=torch.channels_last)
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
