"""What an HDF5 dataset's attributes say its numbers mean, by the conventions of netCDF: gaps, a scale and an offset."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from nlm_lightning.errors import UserError, listed
from nlm_lightning.ram import require
from nlm_lightning.readers.arrays.blocks import blocks

FILL_NAMES = ("_FillValue", "missing_value", "fill_value", "FillValue", "nodata")
# No convention says how these apply: one writer multiplies by its scale, and another divides.
OTHER_SCALES = ("scale", "scaling_factor", "gain", "slope", "conversion")
OTHER_OFFSETS = ("offset", "intercept")
# HDF5's own fill value may also be a background, such as 0 or 255. Beyond these it is a mark, such as -999 or 9999.
ORDINARY_FILLS = (-98, 998)
MOST_DECIMALS = 12
UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Packing:
    """A value is the stored number times `scales`, plus `offsets`. Each has one number, or one for each column.

    A number is missing if it is among the `fills` or outside `valid_numbers`, or its value is outside `valid_values`.
    """

    fills: tuple[float, ...] = ()
    scales: tuple[float, ...] = (1.0,)
    offsets: tuple[float, ...] = (0.0,)
    valid_numbers: tuple[float, float] = UNLIMITED
    valid_values: tuple[float, float] = UNLIMITED
    # netCDF 3 had no unsigned types. Where one is meant, a negative number is this much too low.
    wrap: int = 0

    @property
    def rescales(self) -> bool:
        return (self.scales, self.offsets) != ((1.0,), (0.0,))

    def describe(self, name: str) -> str:
        """A note for the user."""
        parts = []
        if self.wrap:
            parts.append("the numbers are unsigned")
        if self.fills:
            parts.append(f"{_spelled(self.fills)} marks a missing value")
        for low, high in {self.valid_numbers, self.valid_values} - {UNLIMITED}:
            parts.append(f"what lies outside {low:g} to {high:g} is missing")
        if self.rescales:
            parts.append(f"a value is the stored number × {_spelled(self.scales)} + {_spelled(self.offsets)}")
        return f"The file says of {name} that {', and that '.join(parts)} (data.unpack)."

    def unpack(self, stored: np.ndarray, name: str) -> np.ndarray:
        """The values, with NaN for those that are missing."""
        if not {len(self.scales), len(self.offsets)} <= {1, *stored.shape[-1:]}:
            raise UserError(
                f"The scale_factor or add_offset of {name} has neither one number, nor one for each column. "
                "Set data.unpack=false to read the numbers as they are stored."
            )
        if not stored.ndim:
            return self._values(stored[None])[0, ...]
        changes_all = self.rescales or self.wrap
        if not changes_all and not any(np.isnan(self._values(block)).any() for block in blocks(stored)):
            return stored
        dtype = stored.dtype if stored.dtype.kind == "f" and not self.rescales else np.dtype(np.float64)
        require(stored.size * dtype.itemsize, f"Unpacking {name}", "Save a part of it.")
        values = np.empty(stored.shape, dtype)
        for target, block in zip(blocks(values), blocks(stored), strict=True):
            target[:] = self._values(block)
        return values

    def _values(self, stored: np.ndarray) -> np.ndarray:
        numbers = stored.astype(np.float64)
        is_missing = np.isin(numbers, self.fills)
        numbers[numbers < 0] += self.wrap
        is_missing |= _are_outside(numbers, self.valid_numbers)
        values = numbers * self.scales + self.offsets
        decimals = max(map(_decimals, self.scales + self.offsets))
        if stored.dtype.kind != "f" and decimals <= MOST_DECIMALS:
            values = values.round(decimals)  # 35 × 0.01 is not quite 0.35.
        values[is_missing | _are_outside(values, self.valid_values)] = np.nan
        return values


def packing_of(dataset: Any) -> Packing | None:
    """How an HDF5 dataset is packed, or `None` if its numbers mean themselves."""
    if dataset.dtype.kind not in "iuf":
        return None
    says_unsigned = "true" in str(dataset.attrs.get("_Unsigned")).lower()
    wrap = 256**dataset.dtype.itemsize if says_unsigned and dataset.dtype.kind == "i" else 0
    limits = _limits(dataset)
    # Limits that are of another type than the stored numbers are those of the values.
    limits_values = dataset.dtype.kind != "f" and any(limit.dtype.kind == "f" for limit in limits.values())
    low, high = (_as_stored(limits[end], dataset)[0] if end in limits else end for end in UNLIMITED)
    if wrap and not limits_values and high < 0:
        high += wrap
    packing = Packing(
        fills=_fills(dataset),
        scales=_as_typed(_numbers(dataset, "scale_factor")) or (1.0,),
        offsets=_as_typed(_numbers(dataset, "add_offset")) or (0.0,),
        valid_numbers=UNLIMITED if limits_values else (low, high),
        valid_values=(low, high) if limits_values else UNLIMITED,
        wrap=wrap,
    )
    return None if packing == Packing() else packing


def unapplied_attributes(dataset: Any) -> tuple[str, ...]:
    """A note on the attributes that seem to scale a dataset's numbers in some way of their own, if it has any."""
    idle = dict.fromkeys(OTHER_SCALES, 1) | dict.fromkeys(OTHER_OFFSETS, 0)
    named = [name for name in dataset.attrs if name.lower() in idle]
    found = [name for name in named if (_numbers(dataset, name) != idle[name.lower()]).any()]
    if not found:
        return ()
    return (f"Attributes that are not applied: {listed(found)}. Only scale_factor and add_offset are.",)


def _numbers(dataset: Any, attribute: str) -> np.ndarray:
    """The numbers in an attribute, which some writers store as text. There are none if it is absent."""
    found = np.ravel(dataset.attrs.get(attribute, ()))
    try:
        return found if found.dtype.kind in "iuf" else found.astype(np.float64)
    except (ValueError, TypeError):
        return np.zeros(0)


def _limits(dataset: Any) -> dict[float, np.ndarray]:
    """The valid range's ends, each under the infinity whose place it takes."""
    both = _numbers(dataset, "valid_range")
    ends = (both[:1], both[1:]) if len(both) == 2 else (_numbers(dataset, "valid_min"), _numbers(dataset, "valid_max"))
    return {infinity: end for infinity, end in zip(UNLIMITED, ends, strict=True) if len(end)}


def _fills(dataset: Any) -> tuple[float, ...]:
    fills = [fill for name in FILL_NAMES for fill in _as_stored(_numbers(dataset, name), dataset)]
    own = float(dataset.fillvalue)
    if not ORDINARY_FILLS[0] <= own <= ORDINARY_FILLS[1]:
        fills.append(own)
    return tuple(sorted({fill for fill in fills if not math.isnan(fill)}))


def _as_stored(numbers: np.ndarray, dataset: Any) -> list[float]:
    """Rounded as the dataset rounds them: 1e20 in single precision is another number than in double."""
    if dataset.dtype.kind == "f":
        numbers = numbers.astype(dataset.dtype)
    return [float(number) for number in numbers]


def _as_typed(numbers: np.ndarray) -> tuple[float, ...]:
    """The decimals that were meant: 0.01 in single precision is 0.00999999977."""
    return tuple(float(str(number)) for number in numbers if np.isfinite(number))


def _decimals(number: float) -> int:
    return -int(Decimal(repr(number)).as_tuple().exponent)


def _are_outside(numbers: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return (numbers < limits[0]) | (numbers > limits[1])


def _spelled(numbers: tuple[float, ...]) -> str:
    spelled = listed([f"{number:g}" for number in numbers], 4)
    return spelled if len(numbers) == 1 else f"({spelled})"
