"""Saying in words whether a model copies its data, generalises, smooths it over, or misses it."""

from typing import NamedTuple

import torch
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
MIXED_R_HAT = 1.1


class Verdict(NamedTuple):
    """One word, and the reason for it in whole sentences."""

    word: str
    reason: str


class Nearness(NamedTuple):
    """The share of the `samples` that are nearer to `n` training examples than to `n` held-out ones."""

    share: float
    n: int
    share_if_all_were_copies: float
    stderr: float
    samples: int


def distance_ratio(generated: Tensor, train: Tensor) -> float | None:
    """Return the samples' median distance to the nearest training example, over that between training examples.

    AAI sees only n training examples, so it misses copies of the rest. This looks at all of them.
    The result is `None` if the training examples have no distance between them.
    """
    between_examples = nearest_other(train[:1000], among=train).distance
    between_examples = between_examples[(between_examples > 0) & between_examples.isfinite()]
    if not len(between_examples):
        return None
    from_samples = nearest(generated, train).distance
    return float(from_samples.median() / between_examples.median())


def share_nearer(generated: Tensor, train: Tensor, held_out: Tensor) -> tuple[float, float]:
    """Return the share of samples nearer to `train` than to an equally large `held_out`, and its standard error.

    The share is ½ unless they copy. Its error is its spread over all ways of dealing the examples out to the two
    sides. That is larger than a binomial's when the sides are small, because many samples then share a neighbour.
    """
    seen = nearest(generated, train)
    unseen = nearest(generated, held_out)
    votes = (unseen.distance - seen.distance).sign().cpu()
    share = (float(votes.mean()) + 1) / 2
    neighbours = torch.where(votes > 0, seen.position.cpu(), len(train) + unseen.position.cpu())
    examples = len(train) + len(held_out)
    attracted = torch.bincount(neighbours[votes != 0], minlength=examples).double()
    return share, float(attracted.std()) * examples**0.5 / (2 * len(generated))


def detail_ratio(generated: Tensor, real: Tensor) -> float | None:
    """Return the generated images' fine detail as a share of the real ones', or `None` if those have none."""
    real_detail = _detail(real)
    return _detail(generated) / real_detail if real_detail else None


def _detail(images: Tensor) -> float:
    """The sum of squared differences between neighbouring pixels, for the average image."""
    vertical = float(images.diff(dim=1).square().sum())
    horizontal = float(images.diff(dim=2).square().sum())
    return (vertical + horizontal) / len(images)


def verdict(
    train: AAIScore, held_out: AAIScore | None, ratio: float | None, detail: float | None = None, n: int = 1000
) -> tuple[str, str]:
    """Return one of `copying`, `separated`, `blurred`, `huddled` and `generalising`, and the reason for it.

    The two scores compare `n` samples with training and held-out examples. `ratio` comes from `distance_ratio`, and
    `detail` from `detail_ratio`.
    """
    if ratio is not None and ratio < COPYING_RATIO:
        return "copying", "Samples lie far closer to training examples than those lie to each other."
    if (train.acc_source + train.acc_target) / 2 < COPYING_ACCURACY:
        return "copying", "Samples and training examples are each other's nearest neighbours."
    score = held_out or train
    if (score.acc_source + score.acc_target) / 2 > SEPARATED_ACCURACY:
        return "separated", "Samples and real examples keep to their own kind, and are easy to tell apart."
    # Scattered samples are far from each other too, so their low Acc_T must not pass for mingling.
    is_far = ratio is not None and ratio > SEPARATED_RATIO
    if is_far or train.acc_source - train.acc_target > SCATTERED_BY:
        return "separated", "Samples are scattered far from the data."
    if detail is not None and detail < BLURRED_DETAIL:
        return "blurred", f"Samples have {detail:.0%} of the real pictures' fine detail."
    three_standard_errors = 3 / n**0.5
    if score.acc_target - score.acc_source > max(HUDDLED_BY, three_standard_errors):
        return "huddled", "Samples crowd in the middle of the data, and vary less than real examples do."
    if max(score.acc_source, score.acc_target) > TELLING_ACCURACY:
        return "generalising", "Samples are new and lie near the data, though neighbours still tell the two apart."
    return "generalising", "Samples are new, and they mingle with real examples."


def with_mixing(judged: Verdict, r_hat: float) -> Verdict:
    """Withhold `generalising` from chains that have not mixed. Their samples depend on how they were started."""
    if r_hat <= MIXED_R_HAT:
        return judged
    unmixed = f"The chains have not mixed: R-hat is above {MIXED_R_HAT}."
    if judged.word != "generalising":
        return Verdict(judged.word, f"{judged.reason} {unmixed}")
    meaning = "The samples are new and near the data, but they depend on how the chains were started."
    return Verdict("unmixed", f"{unmixed} {meaning} Raise sample.steps, or temper with dynamics.replicas.")
