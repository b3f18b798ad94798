"""Saying in words whether a model copies its data, generalises, smooths it over, or misses it."""

from torch import Tensor

from nlm_lightning.analysis.aai import AAIScore
from nlm_lightning.analysis.neighbours import nearest, nearest_other

COPYING_RATIO = 0.5
COPYING_ACCURACY = 0.3
SEPARATED_RATIO = 2.0
SCATTERED_BY = 0.65
SEPARATED_ACCURACY = 0.8
TELLING_ACCURACY = 0.9
# A Gaussian blur of 0.6 pixel leaves about this much, in digits and in photographs.
BLURRED_DETAIL = 0.5
HUDDLED_BY = 0.35


def distance_ratio(generated: Tensor, train: Tensor) -> float | None:
    """Median distance to the nearest training example: of samples, over that of other training examples.

    AAI sees only n training examples, so it misses copies of the rest. This looks at all of them.
    """
    apart = nearest_other(train[:1000], among=train).distance
    apart = apart[(apart > 0) & apart.isfinite()]
    return float(nearest(generated, train).distance.median() / apart.median()) if len(apart) else None


def share_nearer(generated: Tensor, train: Tensor, held_out: Tensor) -> float:
    """The share of samples nearer to `train` than to `held_out`. With equal sets it is ½ unless they copy."""
    margin = nearest(generated, held_out).distance - nearest(generated, train).distance
    return (float(margin.sign().mean()) + 1) / 2


def detail_ratio(generated: Tensor, real: Tensor) -> float | None:
    """The squared differences between neighbouring pixels: in generated images, over those in real ones."""
    ours, theirs = (
        sum(float(images.diff(dim=axis).square().sum()) for axis in (1, 2)) / len(images)
        for images in (generated, real)
    )
    return ours / theirs if theirs else None


def verdict(
    train: AAIScore, held_out: AAIScore | None, ratio: float | None, detail: float | None = None, n: int = 1000
) -> tuple[str, str]:
    """One of `copying`, `separated`, `blurred`, `huddled` and `generalising`, and the reason. `n` is the scores'."""
    if ratio is not None and ratio < COPYING_RATIO:
        return "copying", "Samples lie far closer to training examples than those lie to each other."
    if (train.acc_source + train.acc_target) / 2 < COPYING_ACCURACY:
        return "copying", "Samples and training examples are each other's nearest neighbours."
    score = held_out or train
    if (score.acc_source + score.acc_target) / 2 > SEPARATED_ACCURACY:
        return "separated", "Samples and real examples keep to their own kind, and are easy to tell apart."
    # Scattered samples are far from each other too, so their low Acc_T must not pass for mingling.
    if (ratio or 0) > SEPARATED_RATIO or train.acc_source - train.acc_target > SCATTERED_BY:
        return "separated", "Samples are scattered far from the data."
    if detail is not None and detail < BLURRED_DETAIL:
        return "blurred", f"Samples have {detail:.0%} of the real pictures' fine detail."
    if score.acc_target - score.acc_source > max(HUDDLED_BY, 3 / n**0.5):  # That is three standard errors.
        return "huddled", "Samples crowd in the middle of the data, and vary less than real examples do."
    if max(score.acc_source, score.acc_target) > TELLING_ACCURACY:
        return "generalising", "Samples are new and lie near the data, though neighbours still tell the two apart."
    return "generalising", "Samples are new, and they mingle with real examples."
