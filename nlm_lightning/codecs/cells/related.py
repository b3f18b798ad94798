"""The coder of a number that is in a tight relation with others.

Ranks bend a relation, and add the sample's own scatter to it. So such a number is sent and drawn by its value.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch

from nlm_lightning.codecs.cells.binning import MOST_STRETCHES, ROWS_PER_STRETCH
from nlm_lightning.codecs.cells.numbers import END_OF_AXIS, Numbers
from nlm_lightning.codecs.cells.relations import Role
from nlm_lightning.codecs.cells.rulers import kept_apart
from nlm_lightning.core.readouts.groups import CENTRE, Choice
from nlm_lightning.core.readouts.humps import Humps

# A column's outline is its mean density over about this many standard deviations.
BANDWIDTH = 0.12
# The axis departs from the values by about this part of the relation's noise, or else by the least blur.
BLUR_PER_NOISE = 0.5
LEAST_BLUR = 0.01
BLUR_STEPS = 32


@dataclass(frozen=True, eq=False)
class Related(Numbers):
    """Bin k sends `signal[k]` in place of its normal score.

    If earlier columns determine this one, bin k covers `edges[k]` to `edges[k + 1]`. Otherwise there are no `edges`.
    """

    signal: np.ndarray
    edges: np.ndarray

    @classmethod
    def with_role(cls, column: np.ndarray, slots: int, role: Role) -> "Related":
        """It has the bins of any other column of numbers, with smoother counts."""
        plain = Numbers.fitted(column, slots)
        on_axis = plain.is_apart == 0
        borders = (role.heard or role.sent).borders(plain)
        seen = np.bincount(plain.locate_known(column[~np.isnan(column)]).codes, minlength=len(on_axis))
        counts = plain.counts.copy()
        counts[on_axis] = _without_chance(borders, counts[on_axis], seen[on_axis])

        signal = role.sent.middles(plain).clip(-END_OF_AXIS, END_OF_AXIS)
        if role.sent.bend:  # A point mass at 0 has no logarithm, and its slot speaks for it.
            signal[~on_axis & (plain.lows == 0)] = 0
        edges = np.zeros(0)
        if role.heard is not None:
            blur = max(BLUR_PER_NOISE * role.noise, LEAST_BLUR)
            edges = _with_room_for_heaps(borders, counts[on_axis], blur)[np.append(0, on_axis.cumsum())]
        return cls(
            counts, plain.empty, plain.lows, plain.highs, plain.is_apart, plain.starts, plain.grid, signal, edges
        )

    def group(self) -> Choice:
        scale = self.scale()
        scale.signals[CENTRE, : len(self.signal)] = torch.from_numpy(self.signal)
        if not len(self.edges):
            return scale
        edges = np.pad(self.edges, (0, len(scale.edges) - len(self.edges)), mode="edge")  # An empty cell has no width.
        return Humps(scale.shares, replace(scale, edges=torch.from_numpy(edges)))


def _without_chance(borders: np.ndarray, counts: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Keep the counts' departures from a smooth outline as far as they exceed chance, as heaps at round numbers do.

    `seen` are the rows that really lie in each bin, whose variance by chance is their number.
    """
    widths = np.diff(borders)
    middles = borders[:-1] + widths / 2
    nearness = np.exp(-(((middles[:, None] - middles) / BANDWIDTH) ** 2) / 2)
    outline = widths * (nearness @ counts) / (nearness @ widths)
    outline *= counts.sum() / outline.sum()

    excess = ((seen - outline) ** 2 - seen) / (outline + 1)
    roughness = max(0.0, excess.sum() / (outline**2 / (outline + 1)).sum())
    rows_behind = np.maximum(outline, max(ROWS_PER_STRETCH, counts.sum() / MOST_STRETCHES))
    trust = roughness * rows_behind / (1 + roughness * rows_behind)
    smoothed = outline + trust * (counts - outline)
    return np.asarray(smoothed * counts.sum() / smoothed.sum())


def _with_room_for_heaps(borders: np.ndarray, counts: np.ndarray, blur: float) -> np.ndarray:
    """Move the borders to where they cut the blurred column into the same counts.

    A common value then takes room from its neighbours, and where the column is smooth the borders hardly move.
    """
    below = np.append(0, counts.cumsum())
    offsets = blur * torch.special.ndtri((torch.arange(BLUR_STEPS).double() + 0.5) / BLUR_STEPS).numpy()
    places = np.sort((borders + offsets[:, None]).ravel())
    blurred_below = np.interp(places + offsets[:, None], borders, below).mean(0)
    return kept_apart(np.interp(below, blurred_below, places))
