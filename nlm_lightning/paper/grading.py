"""How good samples are, by the paper's AAI and by measures that still move when every sample is speckled."""

from typing import NamedTuple

from torch import Tensor

from nlm_lightning.analysis.aai import aai
from nlm_lightning.analysis.fidelity import fidelity
from nlm_lightning.analysis.subsets import subset
from nlm_lightning.evaluation.judge import judge_for
from nlm_lightning.readers.examples import Examples

REFERENCE_IMAGES = 2000


class Grade(NamedTuple):
    """The metrics of a set of samples, of which the first three are AAI's.

    `negatives` is the share brighter than mid-grey. The classifier sees those inverted, so that they count only once.
    """

    error: float
    acc_source: float
    acc_target: float
    frechet: float
    precision: float
    negatives: float


class Grader:
    """Grades samples with a classifier trained on `reference`.

    That is a full-sized set of the same classes, so that a run on 16 images meets the same classifier.
    """

    def __init__(self, reference: Examples) -> None:
        self.judge = judge_for(reference)
        self.features = self.judge.features(subset(reference.values, REFERENCE_IMAGES))

    def grade(self, train: Tensor, samples: Tensor, has_negatives: bool = True) -> Grade:
        """Grade `samples` against the training images.

        AAI takes equally many of each. Only pixel neurons can make negatives.
        """
        n = min(len(train), len(samples))
        negatives = float(_is_negative(samples).double().mean()) if has_negatives else 0.0
        features = self.judge.features(upright(samples) if negatives else samples)
        frechet, precision, _ = fidelity(self.features, features)
        return Grade(*aai(subset(train, n), samples[:n]), frechet, precision, negatives)


def upright(samples: Tensor) -> Tensor:
    """A copy of the samples in which the negatives are inverted."""
    is_negative = _is_negative(samples)
    corrected = samples.clone()
    corrected[is_negative] = 1 - samples[is_negative]
    return corrected


def _is_negative(samples: Tensor) -> Tensor:
    return samples.flatten(1).mean(1) > 0.5
