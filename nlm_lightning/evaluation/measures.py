"""All that `evaluate` measures of one set of samples."""

from dataclasses import replace
from typing import Any, NamedTuple

from torch import Tensor

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.data.split import Split
from nlm_lightning.evaluation.rows import RowEvaluation, evaluate_rows
from nlm_lightning.evaluation.samples import LEAST_SAMPLES, USUAL_SAMPLES, Evaluation, evaluate_samples, usual_count
from nlm_lightning.readers.examples import Examples


class Measures(NamedTuple):
    """Any examples can be judged by their nearest neighbours. A table's are also judged as rows, which decides."""

    by_neighbours: Evaluation | None
    by_rows: RowEvaluation | None

    def as_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for evaluation in self:
            if evaluation is not None:
                found |= evaluation.as_dict()
        return found


def sample_count(codec: Codec, train: Examples | None, held_out: Examples, asked: int | None) -> int:
    """How many samples to draw. More than the data has would not be used."""
    largest_side = max(len(train or ()), len(held_out))
    if asked is None:
        return usual_count(codec, largest_side)
    return min(asked, max(largest_side, LEAST_SAMPLES))


def measure(
    samples: Tensor,
    codec: Codec,
    train: Examples | None,
    held_out: Examples,
    *,
    n: int | None,
    seed: int,
    is_users_own: bool,
    with_neighbours: bool,
) -> Measures:
    """The neighbours take the first `n` samples. `is_users_own` says that the user brought the held-out examples."""
    by_neighbours = None
    if train is not None and with_neighbours:
        split = Split("", train, held_out)
        by_neighbours = evaluate_samples(samples[: n or USUAL_SAMPLES], codec, split, seed, thorough=True)
    if not codec.columns:
        return Measures(by_neighbours, None)
    by_rows = evaluate_rows(samples, codec, train.values if train else None, held_out.values, is_users_own)
    if by_neighbours and not codec.keeps_all_columns:  # Neighbours can judge rows that are too few for detection.
        by_rows = replace(by_rows, fallback=(by_neighbours.verdict, by_neighbours.reason))
    return Measures(by_neighbours, by_rows)
