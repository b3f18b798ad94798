"""One neuron for each pixel."""

import math
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import Codec


class PixelCodec(Codec):
    """A pixel is a firing rate: x = atanh(2·pixel − 1), kept `clip` away from the poles.

    With `is_linear` a pixel goes in as the current x = 2·pixel − 1, as in the paper's authors' older code.
    """

    kind = "pixels"

    def __init__(self, shape: tuple[int, ...], clip: float = 0.03, is_linear: bool = False) -> None:
        super().__init__()
        self.shape = tuple(shape)
        self.size = math.prod(shape)
        self.clip = clip
        self.is_linear = is_linear

    def encode(self, values: Tensor) -> Tensor:
        signed = (2.0 * values.flatten(1)).sub_(1)
        return signed if self.is_linear else signed.clamp_(self.clip - 1, 1 - self.clip).atanh_()

    def decode(self, currents: Tensor) -> Tensor:
        return ((torch.tanh(currents) + 1) / 2).float().unflatten(1, self.shape)

    def arguments(self) -> dict[str, Any]:
        arguments: dict[str, Any] = {"shape": self.shape, "clip": self.clip}
        if self.is_linear:
            arguments["is_linear"] = True
        return arguments
