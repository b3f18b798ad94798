"""Cutting a column of numbers into bins, and its bins into slots."""

import itertools
from typing import NamedTuple

import numpy as np
import torch

from nlm_lightning.codecs.cells.resolution import Grid

FEW_VALUES = 20
# A value seen less often than this is never kept, so that samples do not give a rare one away.
LEAST_COMMON = 5
MOST_COMMON_VALUES = 512
NEIGHBOURS = 10
ROWS_PER_STRETCH = 12
MOST_STRETCHES = 256
BINS = 1024
# A point mass has this share of the rows, and this many times as many as the values next to it.
POINT_MASS_SHARE = 0.03
POINT_MASS_FACTOR = 4
MOST_POINT_MASSES = 8
# A gap between clusters is this much of the range, and this many times the usual distance between values.
GAP_SHARE = 0.04
GAP_FACTOR = 20
LEAST_CLUSTER_SHARE = 0.02


class Bins(NamedTuple):
    """A bin `is_apart` if it is a point mass. `after_gaps` are the bins that begin a new cluster."""

    lows: np.ndarray
    highs: np.ndarray
    counts: np.ndarray
    is_apart: np.ndarray
    after_gaps: np.ndarray


def find_bins(distinct: np.ndarray, counts: np.ndarray, grid: Grid) -> Bins:
    """A common value has a bin of its own. Between them, stretches of a few rows each are spread evenly over bins."""
    is_common = _common(distinct, counts, grid)
    is_apart = is_common & _stands_out(counts)
    rows_on_axis = counts.sum() - counts[is_apart].sum()
    common = np.flatnonzero(is_common)
    after_gaps = _after_gaps(distinct, counts)
    begins = np.union1d(_stretches(counts * ~is_apart), np.append(common, common + 1))
    begins = np.append(np.union1d(begins[begins < len(distinct)], after_gaps), len(distinct))
    parts = []
    for first, end in itertools.pairwise(begins):
        rows = counts[first:end].sum()
        if is_common[first]:
            parts.append(np.array([[distinct[first]], [distinct[first]], [rows], [is_apart[first]]]))
            continue
        low = distinct[first] if first in (0, *after_gaps) else _border(distinct, is_common, first, grid) + grid.step
        high = distinct[end - 1] if end in (len(distinct), *after_gaps) else _border(distinct, is_common, end, grid)
        cuts = _cuts(low, high, max(1, round(BINS * rows / rows_on_axis)), grid)
        shares = np.diff(cuts) / np.ptp(cuts) if np.ptp(cuts) else np.ones(1)
        parts.append(np.stack([cuts[:-1], cuts[1:] - grid.step, rows * shares, np.zeros_like(shares)]))
    lows, highs, rows, apart = np.concatenate(parts, 1)
    bins_after_gaps = np.searchsorted(lows, distinct[after_gaps] - grid.step / 2)
    return Bins(lows, np.maximum(lows, highs), rows, apart > 0, bins_after_gaps)


def _cuts(low: float, high: float, pieces: int, grid: Grid) -> np.ndarray:
    """Where the bins of one stretch begin, and the last one ends."""
    if grid.step:
        size = round((high - low) / grid.step) + 1
        return np.asarray(low + np.unique(np.linspace(0, size, pieces + 1).round()) * grid.step)
    return np.unique(np.linspace(low, high, pieces + 1)) if high > low else np.array([low, low])


def find_slots(bins: Bins, slots: int) -> np.ndarray:
    """Where runs of about equal counts begin, and the last one ends. None spans a point mass or a gap."""
    if len(bins.counts) <= min(FEW_VALUES, 2 * slots):
        return np.arange(len(bins.counts) + 1)
    on_axis = bins.counts * ~bins.is_apart
    number = ((on_axis.cumsum() - on_axis / 2) / on_axis.sum() * slots).astype(np.int64).clip(max=slots - 1)
    begins = (np.diff(number) > 0) | bins.is_apart[1:] | bins.is_apart[:-1]
    begins[bins.after_gaps - 1] = True
    return np.concatenate([[0], begins.nonzero()[0] + 1, [len(number)]])


def _common(distinct: np.ndarray, counts: np.ndarray, grid: Grid) -> np.ndarray:
    """Values that fill a stretch alone, or that come up far more often than those around them make likely."""
    if len(distinct) <= min(FEW_VALUES, counts.sum() / 3):
        return np.ones(len(distinct), dtype=bool)
    at = np.arange(len(distinct))
    running = np.append(0, counts.cumsum())
    first = (at - NEIGHBOURS).clip(min=0)
    last = (at + NEIGHBOURS).clip(max=len(distinct) - 1)
    places = (distinct[last] - distinct[first]) / grid.step if grid.step else np.inf
    expected = (running[last + 1] - running[first] - counts) / np.maximum(places, 1)
    fills_a_stretch = counts >= max(ROWS_PER_STRETCH, counts.sum() / MOST_STRETCHES)
    is_common = (counts >= LEAST_COMMON) & (fills_a_stretch | (counts > 1 + expected + 4 * np.sqrt(expected)))
    is_common[np.argsort(-counts * is_common, kind="stable")[MOST_COMMON_VALUES:]] = False
    return np.asarray(is_common)


def _stands_out(counts: np.ndarray) -> np.ndarray:
    """Such as no claim, or a week of 40 hours: whether a row has it is a question apart from how much."""
    padded = np.pad(counts, 1)
    is_spike = counts >= np.maximum(
        POINT_MASS_SHARE * counts.sum(), POINT_MASS_FACTOR * np.maximum(padded[:-2], padded[2:])
    )
    is_spike[np.argsort(-counts * is_spike, kind="stable")[MOST_POINT_MASSES:]] = False
    return np.asarray(is_spike & (len(counts) > FEW_VALUES / 2))


def _after_gaps(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The first value of each cluster but the first."""
    below = counts.cumsum()[:-1] / counts.sum()
    steps = np.diff(distinct)
    least_share = max(LEAST_CLUSTER_SHARE, ROWS_PER_STRETCH / counts.sum())
    inner = np.where(np.minimum(below, 1 - below) >= least_share, steps, 0)
    if not inner.any():
        return np.zeros(0, dtype=np.int64)
    return np.flatnonzero(inner > max(GAP_SHARE * inner.sum(), GAP_FACTOR * np.median(steps))) + 1


def _stretches(counts: np.ndarray) -> np.ndarray:
    """The first value of each. They are shorter in the tails, where values lie far apart."""
    total = counts.sum()
    stretches = int(np.clip(total // ROWS_PER_STRETCH, 1, MOST_STRETCHES))
    normal_scores = torch.special.ndtri(torch.arange(1, stretches).double() / stretches)
    ranks = total * torch.special.ndtr(1.3 * normal_scores).numpy()
    kept = [0.0]
    for rank in ranks:
        if min(rank - kept[-1], total - rank) >= LEAST_COMMON - 1:
            kept.append(rank)
    return np.unique(np.append(0, np.searchsorted(counts.cumsum(), kept[1:]) + 1)).astype(np.int64)


def _border(distinct: np.ndarray, is_common: np.ndarray, after: int, grid: Grid) -> float:
    """The last value before the stretch that begins at `after`: midway, but right up to a common value."""
    before = distinct[after - 1]
    following = distinct[after]
    if is_common[after - 1] or is_common[after]:
        return float(before if is_common[after - 1] else following - grid.step)
    gap = following - before
    return float(before + (round(gap / grid.step) - 1) // 2 * grid.step if grid.step else before + gap / 2)
