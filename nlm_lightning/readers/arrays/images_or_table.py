"""Working out what an array holds: images in some layout and range, or the rows of a table."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.ram import require, rows_at_once
from nlm_lightning.readers import corrections
from nlm_lightning.readers.arrays import recordings, spins
from nlm_lightning.readers.arrays.blocks import LARGEST_SMALL_COUNT, block_length, blocks, release_pages
from nlm_lightning.readers.examples import Columns, Examples
from nlm_lightning.readers.hot_pixels import HotPixels
from nlm_lightning.readers.image_scaling import Range, choose_range, reserve, resized, target_shape, usual_range
from nlm_lightning.readers.pictures.backgrounds import WHITE, Visibility

CHANNEL_COUNTS = (1, 3, 4)
LEAST_FLAT_IMAGE = 64
MANY_COLUMNS_PER_ROW = 3


@dataclass(frozen=True)
class ArraySource:
    """An array with one example in each row, channels last. `scale` is `None` for a table."""

    array: np.ndarray
    name: str
    config: DataConfig
    scale: Range | None
    notes: list[str]
    background: float = WHITE

    def read(self, rows: Tensor) -> Examples:
        """The examples at the indices `rows`: a table in float64, or images in [0, 1] at the wanted size."""
        if self.scale is None:
            return self._read_table(rows)
        return self._read_images(rows, self.scale)

    @property
    def has_alpha(self) -> bool:
        """A fourth channel is opacity, unless the user has said where the channels are."""
        return self.array.shape[3:] == (4,) and self.config.channels == "auto"

    def _read_table(self, rows: Tensor) -> Examples:
        width = self.array.shape[1]
        require(32 * len(rows) * width, f"Holding the table in {self.name}", "Lower data.size.")
        table = torch.empty(len(rows), width, dtype=torch.float64)
        length = block_length(self.array.shape)
        for first in range(0, len(rows), length):
            table[first : first + length] = self._block(rows[first : first + length])
        columns = Columns([f"column_{index + 1}" for index in range(width)])
        return Examples(table, columns=columns, notes=self.notes)

    def _read_images(self, rows: Tensor, scale: Range) -> Examples:
        shape = (*self.array.shape[1:3], 3) if self.has_alpha else self.array.shape[1:]
        stack = reserve(len(rows), target_shape(shape, self.config), self.name, self.config)
        length = rows_at_once(stack.shape[1:].numel(), block_length(self.array.shape))
        for first in range(0, len(rows), length):
            block = scale.unit(self._block(rows[first : first + length]))
            if self.has_alpha:
                opacity = block[..., 3:]
                block = block[..., :3] * opacity + self.background * (1 - opacity)
            stack[first : first + length] = resized(block, self.config).clamp_(0, 1)
            release_pages(self.array)
        return Examples(stack, notes=self.notes, value_range=scale)

    def _block(self, rows: Tensor) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(self.array[rows.numpy()], dtype=np.float64))


def interpret(
    array: np.ndarray, name: str, config: DataConfig, gaps_in_images: bool = False, find_spikes: bool = False
) -> ArraySource:
    """Decide whether the array is a table or images, and for images their layout and range.

    With `find_spikes`, zeros and ones, or spins, are images only if they look like images, or the settings say so.
    """
    if array.dtype.kind not in "biuf":
        raise UserError(f"{name} holds values of type {array.dtype}. Save it as a plain array of real numbers.")
    if not 1 <= array.ndim <= 4 or not array.size:
        raise UserError(f"{name} has shape {array.shape}. It must be (n, D), (n, H, W), or (n, H, W) with channels.")
    lowest, highest, first_gap = _survey(array, name)
    is_table = _is_table(array, lowest, highest, config)
    is_table, doubts = _check_for_spikes(array, name, config, is_table, find_spikes)
    if is_table:
        notes = [f"{name} is read as a table (data.kind), with values from {lowest:g} to {highest:g}.", *doubts]
        return ArraySource(array.reshape(len(array), -1), name, config, None, notes)

    if first_gap is not None and not gaps_in_images:
        raise UserError(
            f"{name} has NaN in example {first_gap} (counting from 0), or a value that the file marks as missing.\n"
            "Pictures may have no gaps. Remove or fill it, or set data.kind=table to make each pixel a column."
        )
    hot_pixels = _find_hot_pixels(array, lowest, highest, config)
    scale, strays = hot_pixels.choose_range(lowest, highest, partial(choose_range, config=config))
    if array.dtype == np.uint8 and highest > LARGEST_SMALL_COUNT and not config.range:
        scale = Range(0, 255)
    if array.ndim < 3:
        array = _unflattened(array.reshape(len(array), -1), name, config)
    images = _channels_last(array, name, config)
    source = ArraySource(images, name, config, scale, [*doubts, scale.describe(lowest, highest), *strays])
    return _without_idle_channels(source)


def _find_hot_pixels(images: np.ndarray, lowest: float, highest: float, config: DataConfig) -> HotPixels:
    """Goes through the images, unless their range is beyond doubt."""
    hot_pixels = HotPixels()
    is_known = config.range or images.dtype == np.uint8 or (lowest >= -1 and highest <= 1)
    if corrections.are_on() and not is_known:
        for block in blocks(images):
            hot_pixels.add(torch.from_numpy(block.reshape(len(block), -1).astype(np.float64)))
    return hot_pixels


def _is_table(array: np.ndarray, lowest: float, highest: float, config: DataConfig) -> bool:
    if config.kind != "auto":
        return config.kind == "table"
    if array.ndim >= 3:
        return False
    return not _looks_flattened(array.reshape(len(array), -1), lowest, highest, config)


def _check_for_spikes(
    array: np.ndarray, name: str, config: DataConfig, is_table: bool, find_spikes: bool
) -> tuple[bool, list[str]]:
    """Whether the array is a table, given that it may be a recording of spikes; and notes on what is in doubt."""
    if config.neuron_axis is not None or recordings.asks_for_images(config):
        return is_table, []
    has_channels = array.ndim == 4 and (array.shape[1] in CHANNEL_COUNTS or array.shape[3] in CHANNEL_COUNTS)
    may_be_spins = find_spikes and not is_table and not has_channels and config.channels == "auto"
    if may_be_spins and corrections.are_on() and spins.holds_spins(array):
        if array.ndim == 3:
            recordings.check_is_no_recording(array > 0, name)
        return spins.spins_or_pictures(array)
    if find_spikes and array.ndim == 3:
        return is_table, recordings.check_is_no_recording(array, name)
    if array.ndim != 2:
        return is_table, []
    is_binary = recordings.holds_spikes(array, most=1)
    doubts: list[str] = []
    if is_binary and find_spikes and not is_table:
        is_table, doubts = _spikes_or_flat_pictures(array)
    may_be_a_raster = is_binary or array.shape[1] >= recordings.LEAST_LONG_RASTER
    if is_table and may_be_a_raster and array.shape[1] >= MANY_COLUMNS_PER_ROW * len(array):
        doubts.append("There are far more columns than rows. If each row is a neuron, set data.neuron_axis=0.")
    return is_table, doubts


def _spikes_or_flat_pictures(rows: np.ndarray) -> tuple[bool, list[str]]:
    """Whether rows of zeros and ones, whose length is a square, are spikes; and a note."""
    side = math.isqrt(rows.shape[1])
    pictures = f"{side} × {side} pictures"
    if recordings.vertical_neighbours_agree(rows.reshape(len(rows), side, side)):
        return False, [f"The rows look like {pictures}, and are read as such. If they are spikes, set data.kind=table."]
    return True, [f"The rows do not look like {pictures}, and are read as spikes. Otherwise, set data.kind=images."]


def _survey(array: np.ndarray, name: str) -> tuple[float, float, int | None]:
    """The extremes, and the first example with a NaN."""
    lowest = math.inf
    highest = -math.inf
    first_gap = None
    length = block_length(array.shape)
    for first in range(0, len(array), length):
        block = array[first : first + length]
        if array.dtype.kind == "f" and not np.isfinite(block).all():
            if np.isinf(block).any():
                row = first + np.argwhere(np.isinf(block))[0, 0]
                raise UserError(
                    f"{name} has an infinite value in example {row} (counting from 0). Remove or replace it."
                )
            if first_gap is None:
                first_gap = first + int(np.argwhere(np.isnan(block))[0, 0])
            block = block[~np.isnan(block)]
        if block.size:
            lowest = min(lowest, float(block.min()))
            highest = max(highest, float(block.max()))
        release_pages(array)
    if lowest > highest:
        raise UserError(f"{name} holds nothing but NaN.")
    return lowest, highest, first_gap


def _looks_flattened(flat: np.ndarray, lowest: float, highest: float, config: DataConfig) -> bool:
    if config.shape or config.range or config.resize:
        return True
    size = flat.shape[1]
    is_square = math.isqrt(size) ** 2 == size
    return size >= LEAST_FLAT_IMAGE and is_square and usual_range(lowest, highest) is not None


def _unflattened(flat: np.ndarray, name: str, config: DataConfig) -> np.ndarray:
    side = math.isqrt(flat.shape[1])
    shape = tuple(config.shape or (side, side))
    if math.prod(shape) != flat.shape[1]:
        raise UserError(
            f"The rows of {name} have {flat.shape[1]} values, which is not {shape}. Set data.shape=H,W or H,W,C."
        )
    return flat.reshape(len(flat), *shape)


def _channels_last(images: np.ndarray, name: str, config: DataConfig) -> np.ndarray:
    if images.ndim == 3:
        return images
    are_first = config.channels == "first"
    if config.channels == "auto":
        are_first = images.shape[1] in CHANNEL_COUNTS
        are_last = images.shape[3] in CHANNEL_COUNTS
        if are_first == are_last:
            raise UserError(
                f"{name} has shape {images.shape}, so its channels are unclear. Set data.channels=first or last."
            )
    return np.moveaxis(images, 1, 3) if are_first else images


def _without_idle_channels(source: ArraySource) -> ArraySource:
    """Drop an alpha channel that is opaque throughout, and colour that is grey throughout."""
    images = source.array
    scale = source.scale
    if images.ndim == 3 or scale is None:
        return source
    channels = images.shape[3]
    if channels == 4 and all((block[..., 3] == scale.high).all() for block in blocks(images)):
        channels = 3
    if channels == 1 or all((block[..., :channels] == block[..., :1]).all() for block in blocks(images)):
        return replace(source, array=images[..., 0])
    source = replace(source, array=images[..., :channels])
    return _with_background(source, scale) if source.has_alpha else source


def _with_background(source: ArraySource, scale: Range) -> ArraySource:
    visibility = Visibility()
    for block in blocks(source.array):
        visibility.add(scale.unit(torch.from_numpy(block.astype(np.float64))))
    background = visibility.background(len(source.array))
    notes = ["The fourth channel is taken as opacity. Set data.channels to keep it as data."]
    return replace(source, background=background, notes=source.notes + notes + visibility.notes(background))
