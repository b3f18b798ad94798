"""The coder of a column of numbers, dates or times: narrow bins in order, and one for each common value."""

from dataclasses import dataclass

import numpy as np
import torch

from nlm_lightning.codecs.cells.binning import find_bins, find_slots
from nlm_lightning.codecs.cells.coder import Coder, Located
from nlm_lightning.codecs.cells.resolution import find_grid, strays
from nlm_lightning.core.readouts.groups import Choice, Scale

END_OF_AXIS = 8.0
MOST_DEVIATIONS = 4.0


@dataclass(frozen=True, eq=False)
class Numbers(Coder):
    """Bin k holds the values of the grid from `lows[k]` to `highs[k]`, all alike.

    `grid` is a step and its decimals. A point mass `is_apart` from the axis of the rest. Slots begin at `starts`.
    """

    lows: np.ndarray
    highs: np.ndarray
    is_apart: np.ndarray
    starts: np.ndarray
    grid: np.ndarray

    @classmethod
    def fitted(cls, column: np.ndarray, slots: int) -> "Numbers":
        """Cuts the column's values, without its strays, into bins, and the bins into about that many slots."""
        known = column[~np.isnan(column) & ~strays(column)]
        distinct, counts = np.unique(known, return_counts=True)
        grid = find_grid(distinct)
        bins = find_bins(distinct, counts, grid)
        empty = np.array([np.isnan(column).sum()])
        parts = (bins.counts, empty, bins.lows, bins.highs, bins.is_apart, find_slots(bins, slots), np.array(grid))
        return cls(*(part.astype(np.float64) for part in parts))

    @property
    def _step(self) -> float:
        return self.grid[0]

    @property
    def _sizes(self) -> np.ndarray:
        """How many values each bin holds. Without a grid, its width."""
        widths = self.highs - self.lows
        step = self._step
        return np.asarray((widths / step).round() + 1 if step else np.where(widths > 0, widths, 1.0))

    def group(self) -> Choice:
        return self.scale()

    def scale(self) -> Scale:
        """The axis is in normal scores. A code sends its score, and its value in standard deviations."""
        on_axis = torch.from_numpy(self.counts * (1 - self.is_apart))
        below = torch.nn.functional.pad(on_axis.cumsum(0), (1, 0))
        below = below / below[-1]
        edges = torch.special.ndtri(below).clamp(-END_OF_AXIS, END_OF_AXIS)
        scores = torch.where(on_axis > 0, torch.special.ndtri((below[:-1] + below[1:]) / 2), 0.0)
        middles = (self.lows + self.highs) / 2
        middles = (middles - np.average(middles, weights=self.counts)) / (np.ptp(middles) or 1)
        deviations = torch.from_numpy(middles / (np.sqrt(np.average(middles**2, weights=self.counts)) or 1))
        signals = torch.stack([scores, deviations.clamp(-MOST_DEVIATIONS, MOST_DEVIATIONS)])
        starts = torch.from_numpy(self.starts).long()
        if self.empty:
            edges = torch.cat([edges, edges[-1:]])
            starts = torch.cat([starts, starts[-1:] + 1])
            signals = torch.nn.functional.pad(signals, (0, 1))
        return Scale(torch.from_numpy(self.shares), edges, starts, signals)

    def locate_known(self, values: np.ndarray) -> Located:
        """Outside all bins, a value's share also falls with its distance, so that wilder ones are odder."""
        codes = np.searchsorted((self.highs[:-1] + self.lows[1:]) / 2, values)
        if not self._step:  # Bins touch, and a common value between two of them is its own.
            exact = np.searchsorted(self.lows, values).clip(max=len(self.lows) - 1)
            codes = np.where(self.highs[exact] == values, exact, codes)
        beyond = np.maximum(self.lows[codes] - values, values - self.highs[codes])
        is_unseen = beyond > self._step / 2
        reach = np.maximum(self.highs - self.lows, np.ptp([self.lows[0], self.highs[-1]]) / len(self.lows) or 1.0)
        distance = np.where(is_unseen, beyond, 0.0) / reach[codes]
        return Located(codes, -np.log(self._sizes[codes]) - 2 * np.log1p(distance), is_unseen)

    def position_of(self, values: np.ndarray) -> np.ndarray:
        """A value outside all bins gets the nearest position."""
        codes = self.locate_known(values).codes
        offsets = values.clip(self.lows[codes], self.highs[codes]) - self.lows[codes]
        if self._step:  # In the middle of its own stretch, where rounding cannot move it into the next.
            offsets = (offsets / self._step).round() + 0.5
        return np.asarray(np.minimum(codes + offsets / self._sizes[codes], np.nextafter(codes + 1.0, 0)))

    def value_at(self, positions: np.ndarray) -> np.ndarray:
        codes = positions.astype(np.int64)
        step = self._step
        if not step:
            return np.asarray(self.lows[codes] + (positions - codes) * (self.highs - self.lows)[codes])
        return self.on_grid(self.lows[codes] + np.floor((positions - codes) * self._sizes[codes]) * step)

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """The nearest values with the column's resolution."""
        step, decimals = self.grid
        if not step:
            return values
        origin = self.lows[0]
        nearest = origin + ((values - origin) / step).round() * step
        return np.round(nearest, int(decimals)) + 0.0  # Adding zero turns -0 into 0.

    def span(self, lowest: float, highest: float) -> tuple[float, float]:
        """Returns the positions of the values in a closed range."""
        step = self._step
        sizes = self._sizes
        if step:
            slack = 1e-6 + 1e-7 * np.abs(self.lows).clip(max=1e5 * step) / step  # For values that were float32.
            before = np.ceil((lowest - self.lows) / step - slack) / sizes
            through = (np.floor((highest - self.lows) / step + slack) + 1) / sizes
        else:
            if lowest == highest and self.lows[0] <= lowest <= self.highs[-1]:
                codes, _, is_unseen = self.locate_known(np.array([lowest]))
                start = float(codes[0])
                return (start, start) if is_unseen[0] else (start, start + 1)
            is_wide = self.highs > self.lows
            before = np.where(is_wide, (lowest - self.lows) / sizes, lowest > self.lows)
            through = np.where(is_wide, (highest - self.lows) / sizes, highest >= self.lows)
        return float(before.clip(0, 1).sum()), float(through.clip(0, 1).sum())
