"""Judging generated rows of a table or a raster, beside cheap baselines and real rows."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlm_lightning.analysis import column_statistics
from nlm_lightning.analysis.detection import MOST_ROWS, Detection, detection
from nlm_lightning.analysis.neighbours import nearest, nearest_other, shares_among
from nlm_lightning.analysis.row_baselines import independent_rows, strongest_baseline
from nlm_lightning.analysis.spike_statistics import SpikeStatistics
from nlm_lightning.analysis.subsets import subset
from nlm_lightning.analysis.uncertainty import stderrs_from_parts
from nlm_lightning.analysis.verdict import COPYING_RATIO, Verdict
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.evaluation.measures import Measure, Measures
from nlm_lightning.evaluation.row_disclosure import Disclosure
from nlm_lightning.readers.examples import Columns

BASELINES = {
    "trees": "sequential trees",
    "copula": "Gaussian copula",
    "bernoulli_mixture": "Bernoulli mixture",
    "independent": "independent columns",
}
LIMITS = {"real": "training rows"}
TITLES = {"samples": "samples", **BASELINES, **LIMITS}
HELD_OUT = "held-out rows"
LEAST_HELD_OUT = 200
MOST_NEIGHBOURS = 50_000
NEIGHBOURS_MEASURED = 500
NEIGHBOURS_SHOWN = 3
GOOD_DETECTION = 0.65
POOR_DETECTION = 0.85
# The total variation in one column that is enough for an AUC of POOR_DETECTION.
TELLING_DISTANCE = 2 * POOR_DETECTION - 1
LEAST_FOR_COLUMNS = 30
COPIES_BEYOND_CHANCE = 0.05
CORRELATIONS = ("rate_r", "covariance_r")
SPIKE_MEASURES = (*CORRELATIONS, "count_distance")


class Scores(NamedTuple):
    """Of one set of rows, against the real ones. `distances` is by column, and `associations` by pair."""

    detection: Detection | None
    distances: Tensor
    associations: Tensor
    spikes: SpikeStatistics | None
    n: int
    stderrs: dict[str, float]

    def distances_from(self, real: "Scores") -> dict[str, float | None]:
        """Return all the measures but detection."""
        return {
            "column_distance": float(self.distances.mean()),
            "pair_distance": _pair_distance(self.associations - real.associations),
            **(real.spikes.agreement(self.spikes) if real.spikes and self.spikes else {}),
        }


class Copies(NamedTuple):
    """The shares that equal a training row. Where rows repeat, even unseen ones do.

    `distance_ratio` is how far samples lie from their nearest training row, over how far those lie from each other.
    """

    samples: float
    held_out: float | None
    distance_ratio: float | None


@dataclass(frozen=True)
class RowEvaluation:
    """`scores` has the keys of `TITLES`, where the data allows. `own` is of the `real` rows, which are `against`."""

    columns: Columns
    real: Tensor
    samples: Tensor
    against: str
    own: Scores
    scores: dict[str, Scores]
    copies: Copies | None
    neighbours: Tensor | None
    disclosure: Disclosure | None = None

    def metrics(self, name: str) -> dict[str, Any]:
        """The numbers for one of the `scores`."""
        scores = self.scores[name]
        found = scores.detection
        return {
            "detection": found and found.auc,
            "detection_stderr": found and found.stderr,
            "detection_n": found and found.n,
            **scores.distances_from(self.own),
        }

    def measures(self, name: str) -> Measures:
        """Return the same numbers, each with its uncertainty."""
        scores = self.scores[name]
        measures = {}
        if found := scores.detection:
            measures["detection"] = Measure(found.auc, found.stderr, found.n, "lower")
        for key, value in scores.distances_from(self.own).items():
            if value is None:
                continue
            n = scores.n if key in SPIKE_MEASURES else min(scores.n, MOST_ROWS)
            measures[key] = Measure(value, scores.stderrs.get(key), n, "higher" if key in CORRELATIONS else "lower")
        return measures

    def measures_by_title(self, titles: dict[str, str]) -> dict[str, Measures]:
        """Return the measures of those of the titled sets of rows that were scored."""
        return {title: self.measures(name) for name, title in titles.items() if name in self.scores}

    def as_dict(self) -> dict[str, Any]:
        return {
            **self.metrics("samples"),
            "against": self.against,
            "references": {name: self.metrics(name) for name in self.scores if name != "samples"},
            "columns": dict(zip(self.columns.names, self.scores["samples"].distances.tolist(), strict=True)),
            "copies": self.copies and self.copies._asdict(),
            **(self.disclosure.as_dict() if self.disclosure else {}),
        }

    def verdict(self) -> Verdict:
        """A word, and the reason for it. Copying is looked for first, since copies cannot be detected."""
        disclosure = self.disclosure
        verdict = self._verdict_on_whole_rows()
        if disclosure is None or verdict.word == "copying":
            return verdict
        if reason := disclosure.sign_of_copying():
            return Verdict("copying", reason)
        if rare_values := disclosure.describe_rare_values():
            return Verdict(verdict.word, f"{verdict.reason} {rare_values}")
        return verdict

    def _verdict_on_whole_rows(self) -> Verdict:
        found = self.scores["samples"].detection
        copies, by_chance, ratio = self.copies or Copies(0.0, None, None)
        if by_chance is not None:
            margin = COPIES_BEYOND_CHANCE + 3 * (copies * (1 - copies) / len(self.real)) ** 0.5
            if copies > by_chance + margin:
                return Verdict(
                    "copying", f"{copies:.0%} of samples are training rows, but only {by_chance:.0%} of unseen rows."
                )
        if ratio is not None and ratio < COPYING_RATIO:
            return Verdict("copying", "Samples lie far closer to training rows than those lie to each other.")
        if found is not None and found.auc > POOR_DETECTION:
            return Verdict("separated", "Boosted trees tell samples from real rows with ease.")
        # Trees that have few rows to learn from can miss even this.
        distance, column = self.scores["samples"].distances.max(0)
        if distance > TELLING_DISTANCE and self.scores["samples"].n >= LEAST_FOR_COLUMNS:
            name = self.columns.names[int(column)]
            return Verdict("separated", f"The column {name!r} alone tells most samples from real rows.")
        if found is None:
            return Verdict("unjudged", "There are too few rows for a classifier to judge the samples.")
        novelty = "Samples are new"
        if copies > COPIES_BEYOND_CHANCE:
            novelty = "Samples repeat training rows, but not clearly more often than rows repeat anyway"
        if found.auc > GOOD_DETECTION:
            return Verdict("generalising", f"{novelty}. They are near the data, but boosted trees often spot them.")
        return Verdict("generalising", f"{novelty}. Boosted trees can hardly tell them from real rows.")


def evaluate_rows(
    samples: Tensor,
    codec: Codec,
    train: Tensor | None,
    held_out: Tensor,
    is_users_own: bool = False,
    train_people: Tensor | None = None,
    held_out_people: Tensor | None = None,
) -> RowEvaluation:
    """Too few held-out rows would let any samples pass, so the training rows then join them, unless the user chose.

    Where people have several rows, the last two arguments have the number of each row's person.
    """
    columns = codec.columns
    assert columns is not None
    real = held_out
    real_people = held_out_people
    against = HELD_OUT
    if train is not None and len(held_out) < LEAST_HELD_OUT and not is_users_own:
        real = torch.cat([held_out, train])
        against = "training and held-out rows"
        if held_out_people is not None and train_people is not None:
            real_people = torch.cat([held_out_people, train_people])
    source = real if train is None else train
    baseline, drawn = strongest_baseline(source, len(samples))
    sides = {"samples": samples, baseline: drawn, "independent": independent_rows(source, len(samples))}
    if train is not None and real is held_out:
        sides["real"] = subset(train, len(samples))
    is_category = [column.kind == "category" for column in columns.kinds] if columns.kinds else [False] * real.shape[1]
    neurons = [at for at, name in enumerate(columns.names) if name != columns.label] if columns.is_binary else []
    some_real = subset(real, MOST_ROWS)

    def score(rows: Tensor) -> Scores:
        """Measure one set of rows against the real ones."""
        some_rows = some_real if rows is real else rows[:MOST_ROWS]
        ours, theirs = column_statistics.levels(some_real, some_rows, is_category)
        is_judged = rows is not real
        stderrs = {}
        if is_judged:
            stderrs = stderrs_from_parts(_column_distances, ours, theirs, parts=8)
        if is_judged and neurons:
            rasters = (real[:, neurons] > 0, rows[:, neurons] > 0)
            stderrs |= stderrs_from_parts(_spike_agreement, *rasters, parts=2, repeats=6)
        return Scores(
            detection(real, rows, is_category, real_people) if is_judged else None,
            column_statistics.column_distances(ours, theirs),
            column_statistics.associations(theirs),
            SpikeStatistics.of(rows[:, neurons]) if neurons else None,
            min(len(real), len(rows)),
            stderrs,
        )

    copies, neighbours = (None, None) if train is None else _copies(samples, codec, train, held_out)
    scores = {name: score(rows) for name, rows in sides.items()}
    disclosure = None if train is None or neurons else Disclosure.of(samples, columns, train, train_people)
    return RowEvaluation(columns, real, samples, against, score(real), scores, copies, neighbours, disclosure)


def _column_distances(real: Tensor, other: Tensor) -> dict[str, float | None]:
    """The column distance and the pair distance between two tables of levels."""
    differences = column_statistics.associations(real) - column_statistics.associations(other)
    return {
        "column_distance": float(column_statistics.column_distances(real, other).mean()),
        "pair_distance": _pair_distance(differences),
    }


def _pair_distance(differences: Tensor) -> float | None:
    pairs = len(differences) * (len(differences) - 1)
    return float(differences.abs().sum() / pairs) if pairs else None


def _spike_agreement(real: Tensor, other: Tensor) -> dict[str, float | None]:
    return SpikeStatistics.of(real).agreement(SpikeStatistics.of(other))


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
