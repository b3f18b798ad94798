"""Which values of two columns occur together in the training rows, so that a model can tell what it never saw.

Each column's codes are cut into a few bands, and one bit is kept for each pair of bands.
"""

import base64
import itertools
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlm_lightning.codecs.cells.coder import Coder

MOST_COLUMNS = 100
MOST_BANDS = 1024
MOST_BANDS_IN_A_COLUMN = 64
# What a band of fewer rows goes with would tell about single rows, so it counts as seen with everything.
LEAST_ROWS = 5


class SeenPairs(NamedTuple):
    """`starts` has the first code of each band, by column. `packed` is the square of bits, as text for JSON."""

    starts: list[list[int]]
    packed: str

    @classmethod
    def fitted(cls, coders: Sequence[Coder], values: np.ndarray, has_axis: Sequence[bool]) -> "SeenPairs | None":
        """Returns `None` for a table too wide to go through all its pairs of columns."""
        if not 1 < len(coders) <= MOST_COLUMNS:
            return None
        most = min(MOST_BANDS_IN_A_COLUMN, MOST_BANDS // len(coders))
        starts = [_starts(coder, most, on_axis) for coder, on_axis in zip(coders, has_axis, strict=True)]
        bands = []
        size = 0
        for coder, own, cells in zip(coders, starts, values.T, strict=True):
            codes = coder.locate(np.ascontiguousarray(cells)).codes
            bands.append((size + np.searchsorted(own, codes, side="right") - 1).astype(np.int16))
            size += len(own)

        is_seen = np.zeros((size, size), dtype=bool)
        for earlier, later in itertools.combinations(bands, 2):
            is_seen[earlier, later] = True
        is_small = sum(np.bincount(own, minlength=size) for own in bands) < LEAST_ROWS
        is_seen[is_small] = True
        is_seen[:, is_small] = True
        return cls(starts, base64.b64encode(zlib.compress(np.packbits(is_seen).tobytes())).decode())

    def unseen(self, spans: dict[int, tuple[float, float]]) -> tuple[int, int] | None:
        """Returns two columns whose spans of positions no training row lies in at once, if any are known."""
        size = sum(map(len, self.starts))
        bits = np.frombuffer(zlib.decompress(base64.b64decode(self.packed)), dtype=np.uint8)
        is_seen = np.unpackbits(bits, count=size * size).reshape(size, size)
        for earlier, later in itertools.combinations(sorted(spans), 2):
            if not is_seen[self._bands(earlier, *spans[earlier]), self._bands(later, *spans[later])].any():
                return earlier, later
        return None

    def _bands(self, column: int, low: float, high: float) -> slice:
        offset = sum(map(len, self.starts[:column]))
        own = self.starts[column]
        return slice(offset + np.searchsorted(own, low, side="right") - 1, offset + np.searchsorted(own, high))


def _starts(coder: Coder, most: int, has_axis: bool) -> list[int]:
    """Empty cells have their own band, and so has each category if there is room. Others are about equally full."""
    counts = coder.counts
    starts = list(range(len(counts)))
    if has_axis or len(counts) > most:
        least = max(2 * LEAST_ROWS, counts.sum() / most)
        starts = []
        rows = least
        for code, count in enumerate(counts.tolist()):
            if rows >= least:
                starts.append(code)
                rows = 0
            rows += count
    return [*starts, len(counts)] if coder.empty else starts
