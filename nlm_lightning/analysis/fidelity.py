"""Comparing real and generated examples as clouds of feature vectors."""

from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.analysis.neighbours import BLOCK

NEIGHBOURS = 3


class Fidelity(NamedTuple):
    """`precision` falls when samples are unlike the data, and `recall` when part of the data is missed."""

    frechet_distance: float
    precision: float
    recall: float


def fidelity(real: Tensor, generated: Tensor) -> Fidelity:
    """Compare two sets of feature vectors.

    Features have no natural unit, so the Fréchet distance is in percent of the real ones' total variance.
    """
    real = real.double()
    generated = generated.double()
    total_variance = max(float(real.var(0).sum()), 1e-30)
    return Fidelity(
        frechet_distance=100 * frechet_distance(real, generated) / total_variance,
        precision=share_covered(generated, by=real),
        recall=share_covered(real, by=generated),
    )


def frechet_distance(one: Tensor, other: Tensor) -> float:
    """Return |μ₁ − μ₂|² + tr(C₁ + C₂ − 2√(C₁C₂)), between the Gaussians that fit two sets of rows."""
    # With C = RᵀR the trace of the root is a nuclear norm, which stays real when C is singular.
    R1 = _covariance_factor(one)
    R2 = _covariance_factor(other)
    mean_term = (one.mean(0) - other.mean(0)).square().sum()
    covariance_term = R1.square().sum() + R2.square().sum() - 2 * torch.linalg.matrix_norm(R1 @ R2.T, "nuc")
    return float(mean_term + covariance_term.clamp(min=0))


def _covariance_factor(rows: Tensor) -> Tensor:
    """Return R such that RᵀR is the covariance of `rows`."""
    R: Tensor = torch.linalg.qr((rows - rows.mean(0)) / (len(rows) - 1) ** 0.5).R
    return R


def share_covered(points: Tensor, by: Tensor) -> float:
    """Return the share of `points` nearer to some row of `by` than that row's third neighbour is.

    This is the precision or the recall of Kynkäänniemi et al. (2019).
    """
    covered = torch.zeros(len(points), dtype=torch.bool)
    for centres in by.split(BLOCK):
        radii = torch.cdist(centres, by).topk(NEIGHBOURS + 1, largest=False).values[:, -1]
        covered |= (torch.cdist(points, centres) <= radii).any(1)
    return float(covered.double().mean())
