"""The adversarial accuracy indicator: can nearest neighbours tell generated from real?"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.analysis.neighbours import nearest_both_ways, nearest_other


class AAIScore(NamedTuple):
    """`error` runs from 0 to 0.25. Accuracies near 1 mean separated, and near 0 copied."""

    error: float
    acc_source: float
    acc_target: float


def aai(real: Tensor, generated: Tensor) -> AAIScore:
    """Compare n real with n generated samples, of any one shape. The score depends on n."""
    real = torch.as_tensor(real)
    generated = torch.as_tensor(generated)
    if real.shape != generated.shape or real.ndim == 0 or len(real) < 2:
        shapes = f"{tuple(real.shape)} and {tuple(generated.shape)}"
        raise ValueError(f"AAI needs two sets of the same shape, with at least 2 samples each, not {shapes}")
    dtype = torch.promote_types(torch.promote_types(real.dtype, generated.dtype), torch.float32)
    real = real.reshape(len(real), -1).to(dtype)
    generated = generated.reshape(len(generated), -1).to(dtype)
    if not (_is_finite(real) and _is_finite(generated)):
        raise ValueError("AAI needs finite samples")
    to_generated, to_real = nearest_both_ways(real, generated)
    source = _share_with_own_kind(real, to_generated.distance)
    target = _share_with_own_kind(generated, to_real.distance)
    error = ((source - 0.5) ** 2 + (target - 0.5) ** 2) / 2
    return AAIScore(error, source, target)


def _is_finite(values: Tensor) -> bool:
    """A NaN or an infinity shows in the extremes, which are found without a copy."""
    return not values.numel() or bool(torch.stack(values.aminmax()).isfinite().all())


def _share_with_own_kind(own: Tensor, to_other_kind: Tensor) -> float:
    """The share of `own` whose nearest neighbour is one of `own`. A tie counts half."""
    margin = to_other_kind - nearest_other(own).distance
    return (float(margin.sign().sum()) / len(own) + 1) / 2


def aai_stderr(score: AAIScore, n: int) -> float:
    """Return the standard error of `score.error`, if both sets of `n` samples were drawn afresh."""
    return math.hypot(_term_stderr(score.acc_source, n), _term_stderr(score.acc_target, n))


def accuracy_stderr(accuracy: float, n: int) -> float:
    """Return the standard error of one accuracy. Mutual neighbours are taken to double a binomial's variance."""
    return math.sqrt(_accuracy_variance(accuracy, n))


def _accuracy_variance(accuracy: float, n: int) -> float:
    return 2 * max(accuracy * (1 - accuracy), 1 / n) / n


def _term_stderr(accuracy: float, n: int) -> float:
    """The standard error of (accuracy − ½)² / 2."""
    variance = _accuracy_variance(accuracy, n)
    return math.sqrt((accuracy - 0.5) ** 2 * variance + variance**2 / 2)
