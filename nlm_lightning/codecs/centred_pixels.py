"""One neuron for each pixel, measured from the mean picture. It also keeps the pictures' power spectrum."""

import math
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import BLOCK
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.ram import rows_at_once

# The root mean square of the currents, whatever the pictures' contrast.
SPREAD = 0.5
# Pictures that are all alike have no spread and no power, and both are divided by.
LEAST_CONTRAST = 1e-3
LEAST_POWER = 1e-6


class Waves:
    """An orthonormal basis of pictures: the cosines of the discrete cosine transform, in each of some colours."""

    def __init__(self, shape: tuple[int, ...], colours: Tensor) -> None:
        """`colours` is an orthogonal matrix, with a colour in each row."""
        self.down = _cosines(shape[0]).to(colours)
        self.across = torch.kron(_cosines(shape[1]).to(colours), colours.contiguous())

    def amplitudes(self, currents: Tensor) -> Tensor:
        return (self.down @ (self._as_lines(currents) @ self.across.T)).flatten(1)

    def currents(self, amplitudes: Tensor) -> Tensor:
        return (self.down.T @ (self._as_lines(amplitudes) @ self.across)).flatten(1)

    def _as_lines(self, rows: Tensor) -> Tensor:
        return rows.unflatten(1, (len(self.down), len(self.across)))


class CentredPixelCodec(PixelCodec):
    """A current is (pixel − mean) / unit. `power` is the variance of the currents along each of the `Waves`."""

    kind = "centred-pixels"
    mean: Tensor
    unit: Tensor
    colours: Tensor
    power: Tensor

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self.register_buffer("mean", torch.zeros(self.size))
        self.register_buffer("unit", torch.ones(()))
        self.register_buffer("colours", torch.eye(math.prod(shape[2:])))
        self.register_buffer("power", torch.ones(self.size))

    @classmethod
    def fitted(cls, pictures: Tensor) -> "CentredPixelCodec":
        """Measure the pictures' mean, their contrast, their principal colours and their power spectrum."""
        codec = cls(tuple(pictures.shape[1:]))
        blocks = pictures.split(rows_at_once(codec.size, BLOCK))
        for block in blocks:
            codec.mean += block.flatten(1).sum(0)
        codec.mean /= len(pictures)

        covariance = torch.zeros_like(codec.colours, dtype=torch.float64)
        for block in blocks:
            pixels = codec.encode(block).view(-1, len(codec.colours)).double()
            covariance += pixels.T @ pixels
        contrast = (covariance.trace() / pictures.numel()).sqrt()
        codec.unit.copy_(contrast.clamp(min=LEAST_CONTRAST) / SPREAD)
        codec.colours.copy_(torch.linalg.eigh(covariance).eigenvectors.T)

        waves = Waves(codec.shape, codec.colours)
        squares = torch.zeros(codec.size)
        for block in blocks:
            squares += waves.amplitudes(codec.encode(block)).square().sum(0)
        codec.power.copy_(squares / len(pictures)).clamp_(min=LEAST_POWER)
        return codec

    def encode(self, values: Tensor) -> Tensor:
        return (values.flatten(1).float() - self.mean).div_(self.unit)

    def decode(self, currents: Tensor) -> Tensor:
        return (currents.float() * self.unit + self.mean).clamp_(0, 1).unflatten(1, self.shape)

    def arguments(self) -> dict[str, Any]:
        return {"shape": self.shape}


def _cosines(length: int) -> Tensor:
    """The matrix of the orthonormal discrete cosine transform, of type II."""
    steps = torch.arange(length, dtype=torch.float64)
    cosines = torch.cos(math.pi * steps[:, None] * (steps + 0.5) / length)
    return cosines / cosines.norm(dim=1, keepdim=True)
