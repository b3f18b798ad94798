"""Recordings of neurons: telling them from black-and-white pictures, and laying them out as rows."""

import math

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.blocks import block_length, blocks, compact_copy

MOST_SPIKES_IN_A_BIN = 32
MOST_SPIKES_ON_AVERAGE = 2
LARGEST_THUMBNAIL = 64
# A matrix of spikes with this many columns, and this many times its rows, is unlikely to have a neuron in each column.
LEAST_LONG_RASTER = 1000
LEAST_BINS_PER_NEURON = 10
# By how much the correlation of neighbours must exceed that of distant pairs: outright, and in standard errors.
LEAST_EXCESS = 0.15
LEAST_STANDARD_ERRORS = 4


def as_rows(array: np.ndarray, name: str, config: DataConfig) -> np.ndarray:
    """A column for each neuron along `data.neuron_axis`, and a row for each place along all the other axes."""
    axis = config.neuron_axis
    if axis is None:
        return array
    if config.kind == "images":
        raise UserError(f"data.neuron_axis makes a table of {name}, but data.kind is images. Remove one of them.")
    if axis >= array.ndim:
        raise UserError(f"data.neuron_axis is {axis}, but {name} has shape {array.shape}. Axes are counted from 0.")
    moved = np.moveaxis(array, axis, -1)
    if moved.ndim > 2 and not moved.flags.c_contiguous and moved.dtype.kind in "biuf":
        moved = compact_copy(moved, name)
    return moved.reshape(math.prod(moved.shape[:-1]), moved.shape[-1])


def labels_of_rows(labels: np.ndarray | None, shape: tuple[int, ...], axis: int) -> np.ndarray | None:
    """The labels for the rows of `as_rows`: a trial's label goes to each of its rows."""
    others = [side for index, side in enumerate(shape) if index != axis]
    if labels is None or others.count(labels.size) != 1:
        return labels
    along_trials = labels.reshape([side if side == labels.size else 1 for side in others])
    return np.broadcast_to(along_trials, others).flatten()


def asks_for_images(config: DataConfig) -> bool:
    """Whether the settings say that the data is images, outright or by a setting that only images have."""
    if config.kind == "auto":
        return bool(config.shape or config.range or config.resize)
    return config.kind == "images"


def aspect(height: int, width: int) -> float:
    """The longer side over the shorter."""
    return max(height, width) / min(height, width)


def holds_spikes(array: np.ndarray, most: int = MOST_SPIKES_IN_A_BIN) -> bool:
    """Whether the values are small counts, none above `most`. Gaps are passed over."""
    if array.dtype.kind not in "biuf":
        return False
    total = 0.0
    for block in blocks(array):
        is_real = block.dtype.kind == "f"
        counts = np.nan_to_num(block) if is_real else block
        if counts.min() < 0 or counts.max() > most:
            return False
        if is_real and (counts != counts.round()).any():
            return False
        total += float(counts.sum(dtype=np.float64))
    return total <= MOST_SPIKES_ON_AVERAGE * array.size


def vertical_neighbours_agree(stack: np.ndarray) -> bool:
    """Whether, in a stack of (H, W), a pixel is clearly more like the one below it than like distant ones."""
    height, width = stack.shape[1:]
    if min(height, width) < 4:
        return False
    stride = math.ceil(len(stack) / block_length(stack.shape))
    subset = stack[::stride]
    rows = np.nan_to_num(subset.reshape(len(subset), -1).astype(np.float32))
    rows -= rows.mean()
    variance = rows.var()
    if not variance:
        return False

    def correlations(lag: int) -> np.ndarray:
        return np.asarray(np.einsum("ij,ij->j", rows[:, :-lag], rows[:, lag:]) / (len(rows) * variance))

    # Half a row on is far away in a picture, but nearer than the pixel below among neurons sorted by their tuning.
    distant_lags = (width // 2, height // 2 * width + width // 2)
    below = correlations(width)
    return all(_clearly_exceeds(below, correlations(lag)) for lag in distant_lags)


def _clearly_exceeds(near: np.ndarray, far: np.ndarray) -> bool:
    standard_error = math.sqrt(near.var() / len(near) + far.var() / len(far))
    return bool(near.mean() - far.mean() > max(LEAST_EXCESS, LEAST_STANDARD_ERRORS * standard_error))


def shows_shapes(stack: np.ndarray) -> bool:
    """Whether neighbours agree along both axes, as in pictures. A recording's agree along time at most."""
    return vertical_neighbours_agree(stack) and vertical_neighbours_agree(stack.swapaxes(1, 2))


def check_is_no_recording(stack: np.ndarray, name: str) -> list[str]:
    """Refuses three axes of spikes that are not plausibly pictures. Returns a note if there is doubt."""
    if not holds_spikes(stack):
        return []
    height, width = stack.shape[1:]
    has_usual_sides = height == width or (aspect(height, width) <= 2 and max(height, width) <= LARGEST_THUMBNAIL)
    has_shapes = shows_shapes(stack)
    if not (has_usual_sides or has_shapes):
        raise _which_axis(stack, name, "To read it as pictures instead, set data.kind=images.")
    if has_usual_sides and has_shapes:
        return []
    return [f"Each {height} × {width} slice of {name} is one example. For a recording, set data.neuron_axis."]


def refuse_long_raster(array: np.ndarray, name: str, config: DataConfig) -> None:
    """Asks for the neurons' axis of a matrix of spikes that seems to be neurons × bins."""
    if array.ndim != 2 or not array.size or config.kind != "auto" or asks_for_images(config):
        return
    rows, columns = array.shape
    if columns < max(LEAST_LONG_RASTER, LEAST_BINS_PER_NEURON * rows) or not holds_spikes(array):
        return
    side = math.isqrt(columns)
    if side**2 != columns or not vertical_neighbours_agree(array.reshape(rows, side, side)):
        raise _which_axis(array, name, "To model it in time, also set data.time_axis to the other axis.")


def _which_axis(array: np.ndarray, name: str, otherwise: str) -> UserError:
    choices = ", ".join(f"{axis} for {side:,}" for axis, side in enumerate(array.shape))
    return UserError(
        f"{name} has shape {array.shape}, and looks like a recording of spikes. Which axis is the neurons'?\n"
        f"Set data.neuron_axis: {choices} neurons. {otherwise}"
    )
