"""Judging generated rows of a table or a raster, beside independent columns and real rows."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlm_lightning.analysis import column_statistics
from nlm_lightning.analysis.detection import MOST_ROWS, Detection, detection
from nlm_lightning.analysis.neighbours import nearest, nearest_other, shares_among
from nlm_lightning.analysis.spike_statistics import SpikeStatistics
from nlm_lightning.analysis.subsets import subset
from nlm_lightning.analysis.verdict import COPYING_RATIO
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.readers.examples import Columns

TITLES = {"samples": "samples", "independent": "independent columns", "real": "training rows"}
HELD_OUT = "held-out rows"
LEAST_HELD_OUT = 200
MOST_NEIGHBOURS = 50_000
NEIGHBOURS_MEASURED = 500
NEIGHBOURS_SHOWN = 3
GOOD_DETECTION = 0.65
POOR_DETECTION = 0.85
COPIES_BEYOND_CHANCE = 0.05


class Scores(NamedTuple):
    """Of one set of rows, against the real ones. `distances` is by column, and `associations` by pair."""

    detection: Detection | None
    distances: Tensor
    associations: Tensor
    spikes: SpikeStatistics | None


class Copies(NamedTuple):
    """The shares that equal a training row. Where rows repeat, even unseen ones do.

    `distance_ratio` is how far samples lie from their nearest training row, over how far those lie from each other.
    """

    samples: float
    held_out: float | None
    distance_ratio: float | None


@dataclass(frozen=True)
class RowEvaluation:
    """`scores` has the keys of `TITLES`, where the data allows. `own` is of the `real` rows, which are `against`.

    `fallback` is the verdict if they are too few for detection.
    """

    columns: Columns
    real: Tensor
    samples: Tensor
    against: str
    own: Scores
    scores: dict[str, Scores]
    copies: Copies | None
    neighbours: Tensor | None
    fallback: tuple[str, str] = ("unjudged", "There are too few rows for a classifier to judge the samples.")

    def metrics(self, name: str) -> dict[str, Any]:
        """The numbers for one of the `scores`."""
        found, distances, associations, spikes = self.scores[name]
        pairs = len(associations) * (len(associations) - 1)
        return {
            "detection": found and found.auc,
            "detection_stderr": found and found.stderr,
            "detection_n": found and found.n,
            "column_distance": float(distances.mean()),
            "pair_distance": float((associations - self.own.associations).abs().sum() / pairs) if pairs else None,
            **(self.own.spikes.agreement(spikes) if self.own.spikes and spikes else {}),
        }

    def as_dict(self) -> dict[str, Any]:
        verdict, reason = self.verdict()
        return {
            **self.metrics("samples"),
            "against": self.against,
            "references": {name: self.metrics(name) for name in self.scores if name != "samples"},
            "columns": dict(zip(self.columns.names, self.scores["samples"].distances.tolist(), strict=True)),
            "copies": self.copies and self.copies._asdict(),
            "verdict": verdict,
            "reason": reason,
        }

    def verdict(self) -> tuple[str, str]:
        """A word, and the reason for it. Copying is looked for first, since copies cannot be detected."""
        found = self.scores["samples"].detection
        copies, by_chance, ratio = self.copies or Copies(0.0, None, None)
        if by_chance is not None:
            margin = COPIES_BEYOND_CHANCE + 3 * (copies * (1 - copies) / len(self.real)) ** 0.5
            if copies > by_chance + margin:
                return "copying", f"{copies:.0%} of samples are training rows, but only {by_chance:.0%} of unseen rows."
        if ratio is not None and ratio < COPYING_RATIO:
            return "copying", "Samples lie far closer to training rows than those lie to each other."
        if found is None:
            return self.fallback
        if found.auc > POOR_DETECTION:
            return "separated", "Boosted trees tell samples from real rows with ease."
        if found.auc > GOOD_DETECTION:
            return "generalising", "Samples are new and near the data, though boosted trees often tell the two apart."
        return "generalising", "Samples are new, and boosted trees can hardly tell them from real rows."

    def headline(self) -> str:
        found = self.scores["samples"].detection
        plain = self.scores["independent"].detection
        if found is None or plain is None:
            return self.verdict()[1]
        caveat = "" if self.against == HELD_OUT else " Few rows are held out, and on new ones it is apt to be higher."
        return (
            f"Detection against {found.n:,} {self.against}: {found.auc:.2f} ± {found.stderr:.2f} "
            f"(0.5 is best; independent columns give {plain.auc:.2f}).{caveat}"
        )


def evaluate_rows(
    samples: Tensor, codec: Codec, train: Tensor | None, held_out: Tensor, is_users_own: bool = False
) -> RowEvaluation:
    """Too few held-out rows would let any samples pass, so the training rows then join them, unless the user chose."""
    columns = codec.columns
    assert columns is not None
    real = held_out
    against = HELD_OUT
    if train is not None and len(held_out) < LEAST_HELD_OUT and not is_users_own:
        real = torch.cat([held_out, train])
        against = "training and held-out rows"
    source = real if train is None else train
    sides = {"samples": samples, "independent": _independent(source, len(samples))}
    if train is not None and real is held_out:
        sides["real"] = subset(train, len(samples))
    is_category = [column.kind == "category" for column in columns.kinds] if columns.kinds else [False] * real.shape[1]
    neurons = [at for at, name in enumerate(columns.names) if name != columns.label] if columns.is_binary else []
    some_real = subset(real, MOST_ROWS)

    def score(rows: Tensor) -> Scores:
        some_rows = some_real if rows is real else rows[:MOST_ROWS]
        ours, theirs = column_statistics.levels(some_real, some_rows, is_category)
        return Scores(
            None if rows is real else detection(real, rows, is_category),
            column_statistics.column_distances(ours, theirs),
            column_statistics.associations(theirs),
            SpikeStatistics.of(rows[:, neurons]) if neurons else None,
        )

    copies, neighbours = (None, None) if train is None else _copies(samples, codec, train, held_out)
    scores = {name: score(rows) for name, rows in sides.items()}
    return RowEvaluation(columns, real, samples, against, score(real), scores, copies, neighbours)


def _copies(samples: Tensor, codec: Codec, train: Tensor, held_out: Tensor) -> tuple[Copies, Tensor]:
    """And the training rows that are nearest to the first samples."""
    of_samples, of_held_out = shares_among(train, samples, held_out)
    pool = codec.points(train[:MOST_NEIGHBOURS])
    found = nearest(codec.points(samples[:NEIGHBOURS_MEASURED]), pool)
    apart = float(nearest_other(pool[:NEIGHBOURS_MEASURED], among=pool).distance.mean())
    # Where nearly all rows repeat, a few rare ones would decide the ratio.
    has_ratio = 0 < apart < math.inf and not of_held_out > 0.5
    ratio = float(found.distance.mean()) / apart if has_ratio else None
    copies = Copies(of_samples, of_held_out if len(held_out) else None, ratio)
    return copies, train[found.position[:NEIGHBOURS_SHOWN].cpu()]


def _independent(rows: Tensor, n: int) -> Tensor:
    """Each column's own values, with no regard for the others."""
    return rows.gather(0, torch.randint(len(rows), (n, rows.shape[1]), generator=torch.Generator().manual_seed(0)))
