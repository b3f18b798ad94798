"""Finding the few pixels, far brighter or darker than all others, that must not decide what is black and white."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.errors import counted
from nlm_lightning.readers.image_scaling import Range

# The values of a picture that may be strays. The share is enough for a faulty column of the sensor.
SUSPECT_SHARE = 1 / 16
MOST_SUSPECTS = 1024
# Strays are few if there are at most this many to a picture, or this share of its values.
FEW = 3
FEW_SHARE = 1 / 200
# A stray is at least this many times as far from the other end of the values as any ordinary one.
LEAST_LEAP = 3
RARE_SHARE_OF_PICTURES = 0.1
SATURATED = [2**bits - 1 for bits in (8, 10, 12, 14, 15, 16)]


class Strays(NamedTuple):
    """The values beyond a leap. `ordinary` is the last one before it. Faults are the sensor's, and not the scene's."""

    ordinary: float
    number: int = 0
    are_faults: bool = True


class _Tail:
    """The highest values of each picture. No value up to `floor` is a stray."""

    def __init__(self) -> None:
        self.floor = -np.inf
        self.pictures = 0
        self.few = 0.0
        # Each has three rows: the value, its place in the picture, and the picture's number.
        self.parts = [np.zeros((3, 0))]

    def add(self, rows: Tensor) -> None:
        """Keeps what may be strays in these flattened pictures, and raises the floor to the rest."""
        count, size = rows.shape
        suspects = min(max(int(SUSPECT_SHARE * size), FEW), MOST_SUSPECTS)
        highest = rows.nan_to_num(-torch.inf).topk(min(suspects + 1, size))
        values = highest.values.numpy()
        self.floor = max(self.floor, float(values[:, -1].max()))
        pictures, ranks = np.nonzero(values > self.floor)
        if len(pictures):
            places = highest.indices.numpy()[pictures, ranks]
            self.parts.append(np.stack([values[pictures, ranks], places, self.pictures + pictures]))
        self.pictures += count
        self.few += count * max(FEW, FEW_SHARE * size)

    def strays(self, other_end: float) -> Strays:
        """Those beyond the first leap that has only faults beyond it, or else beyond the last, if they are few."""
        values, places, pictures = np.concatenate(self.parts, axis=1)
        levels = np.unique(np.append(values[values > self.floor], self.floor))
        heights = levels - other_end
        is_before_a_leap = heights[1:] >= LEAST_LEAP * heights[:-1]
        is_before_a_leap &= heights[:-1] > 0  # On a blank background, a few pixels are all that there is to see.
        found = Strays(float(levels[-1]))
        for ordinary in levels[:-1][is_before_a_leap].tolist():
            is_stray = values > ordinary
            number = int(is_stray.sum())
            are_saturated = number <= self.few and np.isin(values[is_stray], SATURATED).all()
            if are_saturated or self._are_fixed_or_rare(places[is_stray], pictures[is_stray]):
                return Strays(ordinary, number)
            if number <= self.few:
                found = Strays(ordinary, number, are_faults=False)
        return found

    def _are_fixed_or_rare(self, places: np.ndarray, pictures: np.ndarray) -> bool:
        _, which_place, times = np.unique(places, return_inverse=True, return_counts=True)
        wanders = times[which_place] < self.pictures / 2
        return len(np.unique(pictures[wanders])) <= max(1, RARE_SHARE_OF_PICTURES * self.pictures)


class HotPixels:
    """Is shown all the pictures, and then chooses their range."""

    def __init__(self) -> None:
        self.bright = _Tail()
        self.dark = _Tail()  # Of the negatives.

    def add(self, pictures: Tensor) -> None:
        rows = pictures.flatten(1)
        self.bright.add(rows)
        self.dark.add(-rows)

    def choose_range(
        self, lowest: float, highest: float, range_for: Callable[[float, float], Range]
    ) -> tuple[Range, list[str]]:
        """The range for the pictures' extremes without their strays, and a note if the strays would change it."""
        with_strays = range_for(lowest, highest)
        if not self.bright.pictures:
            return with_strays, []
        bright = self.bright.strays(-self.dark.floor)
        dark = self.dark.strays(-self.bright.floor)
        without = range_for(-dark.ordinary, bright.ordinary)
        if without == with_strays:
            return with_strays, []
        found = f"Far from all other values: {counted(bright.number + dark.number, 'pixel')}"
        if bright.are_faults and dark.are_faults:
            keeping = _setting(with_strays)
            return without, [f"{found}, taken for hot or dead and clipped. To keep such values, set {keeping}."]
        return with_strays, [f"{found}, so the rest has little contrast. If they are faults, set {_setting(without)}."]


def _setting(scale: Range) -> str:
    return f"data.range={scale.low:g},{scale.high:g}"
