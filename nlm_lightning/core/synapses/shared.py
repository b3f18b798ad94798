"""Shared synapses: one small filter that is repeated over a map of neurons, as in a convolution."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.grad import conv2d_weight

from nlm_lightning.core.synapses.base import Synapses, added

# On a CPU, torch's transposed convolution onto so few channels is several times slower than it need be.
FEW_CHANNELS = 4


class Filtering(NamedTuple):
    """How a `fine` map of neurons is wired to a coarse one. Maps are (height, width, channels), as pictures are.

    Each place of the coarse map lies over every `stride`th place of the fine one, and is wired to a square of that
    `side` around it. The synapses run from fine to coarse, or the other way if they are `transposed`. With `radius`,
    the square's corners beyond it are absent. Without `onto_itself`, so is each channel's centre tap onto itself.
    """

    fine: tuple[int, int, int]
    coarse_channels: int
    side: int
    stride: int = 1
    transposed: bool = False
    radius: float | None = None
    onto_itself: bool = True

    @property
    def coarse(self) -> tuple[int, int, int]:
        height, width, _ = self.fine
        return math.ceil(height / self.stride), math.ceil(width / self.stride), self.coarse_channels

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """That of the weights. It is torch's layout with the channels last."""
        return self.coarse_channels, self.side, self.side, self.fine[2]

    def taps(self) -> Tensor:
        """Which of the weights are synapses."""
        exists = torch.ones(self.shape, dtype=torch.bool)
        centre = self.side // 2
        if self.radius is not None:
            offsets = torch.arange(self.side) - centre
            exists &= (offsets[:, None].square() + offsets.square() <= self.radius**2)[:, :, None]
        if not self.onto_itself:
            exists[:, centre, centre].fill_diagonal_(False)
        return exists


class Shared(Synapses):
    """A shared synapse learns the sum of what each of its copies would, so its rule is not local in space."""

    kind = "shared"

    def __init__(self, filtering: Filtering, weights: Tensor) -> None:
        if filtering.side % 2 == 0 or weights.shape != filtering.shape:
            raise ValueError(f"a filter has an odd side, and weights of shape {filtering.shape}")
        self.filtering = filtering
        self.weights = weights
        self._absent = {torch.device("cpu"): ~filtering.taps()}
        self.is_complete = bool(filtering.taps().all())
        self.sources = math.prod(filtering.coarse if filtering.transposed else filtering.fine)
        self.targets = math.prod(filtering.fine if filtering.transposed else filtering.coarse)

    def drive(self, rates: Tensor, bias: Tensor | None = None, out: Tensor | None = None) -> Tensor:
        return added(self._spread(rates) if self.filtering.transposed else self._gather(rates), bias, out)

    def feed_back(self, errors: Tensor, out: Tensor | None = None) -> Tensor:
        return self._gather(errors) if self.filtering.transposed else self._spread(errors)

    def learn(self, errors: Tensor, rates: Tensor) -> Tensor:
        """The result is valid only for the synapses that exist."""
        if not len(errors):
            return torch.zeros_like(self.weights)
        filtering = self.filtering
        fine, coarse = (errors, rates) if filtering.transposed else (rates, errors)
        correlations: Tensor = conv2d_weight(
            _as_maps(fine, filtering.fine),
            self._filters.shape,
            _as_maps(coarse, filtering.coarse),
            filtering.stride,
            filtering.side // 2,
        )
        return correlations.permute(0, 2, 3, 1).contiguous()

    def matrix(self) -> Tensor:
        return self.drive(torch.eye(self.sources).to(self.weights)).T.contiguous()

    def layout(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        return {}, self.filtering._asdict()

    def restrict(self, values: Tensor) -> Tensor:
        if values.device not in self._absent:
            self._absent[values.device] = self._absent[torch.device("cpu")].to(values.device)
        return values.masked_fill(self._absent[values.device], 0.0)

    @property
    def count(self) -> int:
        height, width, _ = self.filtering.coarse
        return height * width * self.weights.numel()

    @property
    def _filters(self) -> Tensor:
        return self.weights.permute(0, 3, 1, 2)

    def _gather(self, fine: Tensor) -> Tensor:
        filtering = self.filtering
        maps = _as_maps(fine, filtering.fine)
        return _as_rows(functional.conv2d(maps, self._filters, None, filtering.stride, filtering.side // 2), fine)

    def _spread(self, coarse: Tensor) -> Tensor:
        filtering = self.filtering
        if filtering.stride > 1 and filtering.fine[2] <= FEW_CHANNELS:
            return self._spread_by_patches(coarse)
        # The last rows and columns of the fine map may lie beyond the last place of the coarse one.
        beyond = [(length - 1) % filtering.stride for length in filtering.fine[:2]]
        maps = _as_maps(coarse, filtering.coarse)
        spread = functional.conv_transpose2d(maps, self._filters, None, filtering.stride, filtering.side // 2, beyond)
        return _as_rows(spread, coarse)

    def _spread_by_patches(self, coarse: Tensor) -> Tensor:
        """Each coarse place gets its whole patch of the fine map from one ordinary convolution."""
        filtering = self.filtering
        stride = filtering.stride
        reach = math.ceil(filtering.side // 2 / stride)
        side = 2 * reach + 1
        before = stride * reach - filtering.side // 2
        after = stride * side - filtering.side - before
        padded = functional.pad(self.weights, (0, 0, before, after, before, after))
        by_offset = padded.reshape(filtering.coarse_channels, side, stride, side, stride, -1).flip(1, 3)
        filters = by_offset.permute(2, 4, 5, 0, 1, 3).flatten(0, 2)
        patches = functional.conv2d(_as_maps(coarse, filtering.coarse), filters, padding=reach)

        rows, columns, _ = filtering.coarse
        height, width, channels = filtering.fine
        tiled = patches.permute(0, 2, 3, 1).unflatten(3, (stride, stride * channels)).transpose(2, 3)
        fine = tiled.reshape(len(patches), rows * stride, columns * stride, channels)[:, :height, :width]
        return fine.reshape(*coarse.shape[:-1], height * width * channels)


def _as_maps(rows: Tensor, shape: tuple[int, int, int]) -> Tensor:
    return rows.reshape(-1, *shape).permute(0, 3, 1, 2)


def _as_rows(maps: Tensor, like: Tensor) -> Tensor:
    return maps.permute(0, 2, 3, 1).reshape(*like.shape[:-1], math.prod(maps.shape[1:]))
