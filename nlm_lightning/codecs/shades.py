"""A readout group for each pixel, after a few for the picture's outline."""

import math
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import BLOCK, ReadoutCodec
from nlm_lightning.core.readouts.groups import FIRST_SLOT, Choice, Flag, Scale, Shade
from nlm_lightning.core.readouts.readouts import Readouts

BINS = 64
SLOTS = 8
END_OF_AXIS = 8.0
# Of the hidden neurons, these wake while the outline is drawn. The rest go to the pixels that vary.
OUTLINE_SHARE = 0.4
DEMANDS_IN_ALL = 1_000_000
UNSEEN_COUNT = 0.5


class ShadeCodec(ReadoutCodec):
    """Pixels are rounded to `levels` values, and drawn row by row.

    The outline is the picture's scores on the data's first principal components, each in bins of equal counts. It
    is drawn first, so that the pixels agree on one shape. Nothing is decoded from it.
    """

    kind = "shades"
    counts: Tensor
    demands: Tensor
    axes: Tensor
    borders: Tensor

    def __init__(self, shape: tuple[int, ...], levels: int, outline: int) -> None:
        super().__init__()
        self.shape = tuple(shape)
        self.levels = levels
        self.outline = outline
        pixels = math.prod(shape)
        self.register_buffer("counts", torch.zeros(pixels, levels, dtype=torch.int64))
        self.register_buffer("demands", torch.zeros(outline + pixels, dtype=torch.int64))
        self.register_buffer("axes", torch.zeros(outline, pixels, dtype=torch.float64))
        # Each bin's middle, and the borders between them, in turn.
        self.register_buffer("borders", torch.zeros(outline, 2 * BINS - 1, dtype=torch.float64))
        self.register_load_state_dict_post_hook(ShadeCodec._make_readouts)

    @classmethod
    def fitted(cls, values: Tensor, levels: int, outline: int) -> "ShadeCodec":
        """Count each pixel's levels, find the outline, and share out the hidden neurons."""
        pixels = values[0].numel()
        codec = cls(tuple(values.shape[1:]), levels, min(outline, pixels, len(values) - 1))
        for part in values.split(BLOCK):
            rounded = codec._levels_of(part).T
            codec.counts.scatter_add_(1, rounded, torch.ones_like(rounded))
        shares = codec.counts.double() / len(values)
        brightness = torch.linspace(0, 1, levels, dtype=torch.float64)
        mean = shares @ brightness
        spreads = (shares @ brightness.square() - mean.square()).clamp(min=1e-12).sqrt()
        demands = (1 - OUTLINE_SHARE) * spreads / spreads.sum()
        if codec.outline:
            codec._fit_outline(values, mean)
            demands = torch.cat([demands.new_full((codec.outline,), OUTLINE_SHARE / codec.outline), demands])
        codec.load_state_dict(codec.state_dict() | {"demands": (demands * DEMANDS_IN_ALL).ceil().long()})
        return codec

    def _fit_outline(self, values: Tensor, mean: Tensor) -> None:
        parts = values.split(BLOCK)
        centred = (self._levels_of(part).double() / (self.levels - 1) - mean for part in parts)
        scatter = sum(part.T @ part for part in centred)
        axes = torch.linalg.eigh(scatter).eigenvectors.T.flip(0)[: self.outline]
        self.axes = axes * axes.gather(1, axes.abs().argmax(1, keepdim=True)).sign()
        scores = torch.cat([self._scores(self._levels_of(part)) for part in parts], 1).sort().values
        ranks = (torch.arange(1, 2 * BINS) * (len(values) - 1) / (2 * BINS)).long()
        # Midway between two pictures, where rounding moves neither into another bin.
        self.borders = (scores[:, ranks] + scores[:, ranks + 1]) / 2

    def _make_readouts(self, _: object) -> None:
        """They follow from the buffers, so they are made whenever those are loaded."""
        counts = self.counts.double() + UNSEEN_COUNT / self.levels
        shares = counts / counts.sum(1, keepdim=True)
        pixel_group = Flag if self.levels == 2 else Shade
        groups: list[Choice] = [*map(_scale, self.borders[:, ::2]), *map(pixel_group, shares)]
        self.readouts = Readouts(groups, self.demands.tolist())
        self.size = self.readouts.size

    def _levels_of(self, values: Tensor) -> Tensor:
        return (values.flatten(1).clamp(0, 1) * (self.levels - 1)).round().long()

    def _scores(self, rounded: Tensor) -> Tensor:
        """Of the rounded picture, so that the outline is a function of what the pixels fire."""
        return self.axes @ rounded.T.double() / (self.levels - 1)

    def locate(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        codes = torch.empty(len(values), len(self.readouts))
        borders = self.borders[:, 1::2].contiguous()
        for part, own in zip(values.split(BLOCK), codes.split(BLOCK), strict=True):
            rounded = self._levels_of(part)
            own[:, self.outline :] = rounded
            own[:, : self.outline] = torch.searchsorted(borders, self._scores(rounded)).T
        return codes, torch.zeros(len(values), dtype=torch.float64), torch.zeros(len(values), 1, dtype=torch.bool)

    def decode(self, currents: Tensor) -> Tensor:
        return (currents[:, self.outline :].cpu().floor() / (self.levels - 1)).float().unflatten(1, self.shape)

    def arguments(self) -> dict[str, Any]:
        return {"shape": self.shape, "levels": self.levels, "outline": self.outline}


def most_neurons(pixels: int, levels: int, outline: int) -> int:
    return pixels * (1 if levels == 2 else 2) + min(outline, pixels) * (FIRST_SLOT + SLOTS)


def _scale(middles: Tensor) -> Scale:
    """The axis is in normal scores. A bin sends its score, and its middle in standard deviations."""
    scores = torch.special.ndtri(torch.linspace(0, 1, 2 * BINS + 1, dtype=torch.float64))
    deviations = (middles - middles.mean()) / middles.std().clamp(min=1e-6)
    edges = scores[::2].clamp(-END_OF_AXIS, END_OF_AXIS)
    starts = torch.arange(0, BINS + 1, BINS // SLOTS)
    return Scale(torch.full_like(middles, 1 / BINS), edges, starts, torch.stack([scores[1::2], deviations]))
