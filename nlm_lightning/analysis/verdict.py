"""Saying in words whether a model copies its data, generalises, smooths it over, or misses it."""

from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.analysis.aai import AAIScore
from nlm_lightning.analysis.neighbours import nearest, nearest_other
from nlm_lightning.ram import rows_at_once

COPYING_RATIO = 0.5
COPYING_ACCURACY = 0.3
COPYING_SHARE = 0.25
LEAST_JUDGED = 20
SEPARATED_RATIO = 2.0
SCATTERED_BY = 0.65
SEPARATED_ACCURACY = 0.8
TELLING_ACCURACY = 0.9
MINGLING_ACCURACY = 0.7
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

    def shows_copying(self) -> bool:
        """Return whether the share is clearly above ½, and clearly nearer to that of copies than to ½.

        If few examples are held out, even copies cannot put it there. A good model leans a little towards its
        training examples, so being above ½ is not enough.
        """
        excess = self.share - 0.5
        excess_of_copies = self.share_if_all_were_copies - 0.5
        is_above_chance = min(excess, excess_of_copies) > 3 * self.stderr
        return is_above_chance and excess > excess_of_copies / 2 + 2 * self.stderr


class Closeness(NamedTuple):
    """How near the training set the samples lie, in units of the median distance between its examples.

    `ratio` is the samples' median. The shares are of the samples, and of the examples, within `COPYING_RATIO`.
    """

    ratio: float
    share_of_samples: float
    share_of_examples: float


def closeness(generated: Tensor, train: Tensor) -> Closeness | None:
    """Measure how near the samples lie to training examples, or return `None` if those have no distance between them.

    AAI sees only n training examples, so it misses copies of the rest. This looks at all of them.
    """
    between_examples = nearest_other(train[:1000], among=train).distance
    apart = between_examples[(between_examples > 0) & between_examples.isfinite()]
    if not len(apart):
        return None
    from_samples = nearest(generated, train).distance
    close = COPYING_RATIO * apart.median()
    return Closeness(
        float(from_samples.median() / apart.median()),
        float((from_samples < close).float().mean()),
        float((between_examples < close).float().mean()),
    )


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
    total = 0.0
    for block in images.split(rows_at_once(images[0].numel(), len(images))):
        total += float(block.diff(dim=1).square().sum()) + float(block.diff(dim=2).square().sum())
    return total / len(images)


def verdict(
    train: AAIScore,
    held_out: AAIScore | None,
    close: Closeness | None,
    detail: float | None = None,
    n: int = 1000,
    near: Nearness | None = None,
) -> Verdict:
    """Return one of `copying`, `unjudged`, `separated`, `blurred`, `huddled` and `generalising`, with its reason.

    The two scores compare samples with training and held-out examples, and the last of them has `n` on each side.
    `detail` comes from `detail_ratio`.
    """
    if reason := _sign_of_copying(train, close, near):
        return Verdict("copying", reason)
    if n < LEAST_JUDGED:
        advice = "Compare the samples with their nearest training examples by eye."
        return Verdict("unjudged", f"{n} examples are too few to tell new samples from noisy copies. {advice}")
    score = held_out or train
    if (score.acc_source + score.acc_target) / 2 > SEPARATED_ACCURACY:
        return Verdict("separated", "Samples and real examples keep to their own kind, and are easy to tell apart.")
    # Scattered samples are far from each other too, so their low Acc_T must not pass for mingling.
    is_far = close is not None and close.ratio > SEPARATED_RATIO
    if is_far or train.acc_source - train.acc_target > SCATTERED_BY:
        return Verdict("separated", "Samples are scattered far from the data.")
    if detail is not None and detail < BLURRED_DETAIL:
        return Verdict("blurred", f"Samples have {detail:.0%} of the real pictures' fine detail.")
    three_standard_errors = 3 / n**0.5
    if score.acc_target - score.acc_source > max(HUDDLED_BY, three_standard_errors):
        return Verdict("huddled", "Samples crowd in the middle of the data, and vary less than real examples do.")
    accuracy = max(score.acc_source, score.acc_target)
    if accuracy > TELLING_ACCURACY:
        return Verdict("separated", "On one side, nearly every example's nearest neighbour is of its own kind.")
    if accuracy > MINGLING_ACCURACY:
        return Verdict("generalising", "Samples are new and near the data, though neighbours often tell the two apart.")
    return Verdict("generalising", "Samples are new, and they mingle with real examples.")


def _sign_of_copying(train: AAIScore, close: Closeness | None, near: Nearness | None) -> str | None:
    if close and close.ratio < COPYING_RATIO:
        return "Samples lie far closer to training examples than those lie to each other."
    if close and close.share_of_samples > close.share_of_examples + COPYING_SHARE:
        return f"{close.share_of_samples:.0%} of samples lie far closer to a training example than those lie apart."
    if (train.acc_source + train.acc_target) / 2 < COPYING_ACCURACY:
        return "Samples and training examples are each other's nearest neighbours."
    if near and near.shows_copying():
        return "Samples are nearer to training examples than to held-out ones, by far more than chance."
    return None


def with_mixing(judged: Verdict, r_hat: float) -> Verdict:
    """Withhold `generalising` from chains that have not mixed. Their samples depend on how they were started."""
    if r_hat <= MIXED_R_HAT:
        return judged
    unmixed = f"The chains have not mixed: R-hat is above {MIXED_R_HAT}."
    if judged.word != "generalising":
        return Verdict(judged.word, f"{judged.reason} {unmixed}")
    meaning = "The samples are new and near the data, but they depend on how the chains were started."
    return Verdict("unmixed", f"{unmixed} {meaning} Raise sample.steps, or temper with dynamics.replicas.")
