"""Filters that sum up a signal's past in a few traces, finely for the last bins and coarsely for earlier ones."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from nlm_lightning.analysis.subsets import fixed_order

# How many windows a filter is fitted to, and how many values it may hold while it is.
MOST_WINDOWS = 4096
VALUES_AT_ONCE = 1 << 22
# Whitening magnifies no mixture of traces whose variance is below this share of the mean.
LEAST_VARIANCE = 1e-4


class Window(NamedTuple):
    """Some bins of a signal for each example, newest first: (examples, lags, channels).

    `is_inside` is false for the bins that would lie before the trial's start. Their values mean nothing.
    """

    values: Tensor
    is_inside: Tensor

    @classmethod
    def at(cls, signal: Tensor, rows: Tensor, times: Tensor, lags: Tensor) -> "Window":
        """Look back from some `rows` of a signal. `times` are their places in their trials."""
        earlier = (rows[:, None] - lags).clamp_(min=0)
        values = signal.index_select(0, earlier.flatten()).view(len(rows), len(lags), signal.shape[1])
        return cls(values, times[:, None] >= lags)

    @classmethod
    def before_start(cls, examples: int, lags: int, channels: int, device: torch.device) -> "Window":
        values = torch.zeros(examples, lags, channels, device=device)
        return cls(values, torch.zeros(examples, lags, dtype=torch.bool, device=device))

    def after(self, newest: Tensor) -> "Window":
        """The window one bin later."""
        values = torch.cat([newest[:, None].to(self.values), self.values[:, :-1]], 1)
        is_inside = torch.cat([torch.ones_like(self.is_inside[:, :1]), self.is_inside[:, :-1]], 1)
        return Window(values, is_inside)

    def rows(self, which: Tensor) -> "Window":
        return Window(self.values[which], self.is_inside[which])


def tents(knots: list[int], places: Tensor) -> Tensor:
    """A row for each knot, which is 1 there and falls in straight lines to 0 at its neighbours. Columns add up to 1."""
    at = torch.tensor(knots, dtype=torch.float32)
    places = places.float().clamp(knots[0], knots[-1])
    before = (torch.bucketize(places, at, right=True) - 1).clamp_(max=len(knots) - 2)
    progress = (places - at[before]) / (at[before + 1] - at[before])
    heights = torch.zeros(len(knots), len(places))
    heights.scatter_(0, before[None], 1 - progress[None])
    return heights.scatter_(0, before[None] + 1, progress[None])


def lag_tents(lags: int) -> Tensor:
    """The first three lags have a tent each. After those, each tent is twice as wide as the one before."""
    doubling = [3 * 2**power for power in range(lags.bit_length())]
    knots = [knot for knot in (0, 1, 2, *doubling) if knot < lags]
    # A last knot just beyond the window has no tent, so that the filter fades to 0 there.
    return tents([*knots, lags], torch.arange(lags))[:-1]


class Filter(nn.Module):
    """Turns a window into traces, which have a mean of 0, a variance of about 1, and little correlation in time.

    The traces are laid out as (tents, channels). Before a trial's start, a signal counts as being at its mean.
    With `compresses`, a tent's sum s is taken as log(1 + s). Each further spike then adds less than the one before,
    which keeps a neuron that excites itself from running away.
    """

    tents: Tensor
    mean: Tensor
    spread: Tensor
    centres: Tensor
    slopes: Tensor
    whitening: Tensor

    def __init__(self, lags: int, channels: int, compresses: bool = False) -> None:
        super().__init__()
        self.lags = lags
        self.channels = channels
        self.compresses = compresses
        self.register_buffer("tents", lag_tents(lags))
        count = len(self.tents)
        self.size = count * channels
        self.register_buffer("mean", torch.zeros(channels))
        self.register_buffer("spread", torch.ones(channels))
        self.register_buffer("centres", torch.zeros(count, channels))
        self.register_buffer("slopes", torch.ones(count, channels))
        self.register_buffer("whitening", torch.eye(count))

    def forward(self, window: Window) -> Tensor:
        traces = self._levels(self._sums(window)).sub_(self.centres).div_(self.spread)
        return (self.whitening @ traces).flatten(1)

    def _sums(self, window: Window) -> Tensor:
        """The signal under each tent, as (examples, tents, channels). Unless it is compressed, it is centred."""
        inside = self.tents * window.is_inside[:, None]
        values = window.values.to(inside.dtype)
        if not self.compresses:
            return torch.bmm(inside, values - self.mean)
        return torch.bmm(inside, values).addcmul_((self.tents - inside).sum(2, keepdim=True), self.mean)

    def _levels(self, sums: Tensor) -> Tensor:
        return (1 + sums).log2() if self.compresses else sums

    def fit(self, signal: Tensor, times: Tensor, mean: Tensor, spread: Tensor) -> None:
        """Centre the traces, and whiten them in time with one mixture of the tents for all channels."""
        self.mean = mean.float()
        self.spread = spread.float()
        rows = fixed_order(len(signal))[:MOST_WINDOWS]
        blocks = rows.split(max(1, VALUES_AT_ONCE // (self.lags * self.channels)))
        lags = torch.arange(self.lags)
        sums = torch.cat([self._sums(Window.at(signal, block, times[block], lags)) for block in blocks])
        levels = self._levels(sums)
        self.centres = levels.mean(0)
        if self.compresses:
            self.slopes = (self._levels(sums + 1) - levels).mean(0)
        traces = ((levels - self.centres) / self.spread).transpose(0, 1).flatten(1).double()
        covariance = traces @ traces.T / traces.shape[1]
        # Each trace loses what the more recent ones predict of it, and is then scaled.
        floor = LEAST_VARIANCE * self.tents.double().square().sum(1)
        factor = torch.linalg.cholesky(covariance + torch.diag(floor))
        self.whitening = torch.linalg.inv(factor).float().contiguous()

    def by_lag(self, couplings: Tensor) -> Tensor:
        """Turn couplings from the traces, (targets, traces), into those from the signal: (lags, targets, channels)."""
        by_tent = self.whitening.T @ couplings.reshape(len(couplings), -1, self.channels)
        return torch.einsum("kl,tkc->ltc", self.tents, by_tent * self.slopes / self.spread)
