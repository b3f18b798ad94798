"""Gaussians fitted to a set of vectors: the simple baselines that a network has to beat."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

if TYPE_CHECKING:
    from sklearn.mixture import GaussianMixture

COMPONENTS = 10
MOST_FITTED = 20_000


def gaussian_samples(vectors: Tensor, n: int, seed: int) -> Tensor:
    """From one Gaussian with the vectors' mean and covariance."""
    _, singular, axes = torch.linalg.svd(vectors - vectors.mean(0), full_matrices=False)
    noise = torch.randn(n, len(singular), generator=torch.Generator().manual_seed(seed))
    samples: Tensor = vectors.mean(0) + noise * (singular / len(vectors) ** 0.5) @ axes
    return samples


def mixture_samples(vectors: Tensor, n: int, seed: int) -> Tensor:
    """From a mixture of ten Gaussians."""
    mixture = fitted_mixture(vectors, COMPONENTS, seed)
    by_component, _ = mixture.sample(n)
    return torch.from_numpy(mixture.random_state.permutation(by_component))


def fitted_mixture(vectors: Tensor, components: int, seed: int) -> "GaussianMixture":
    """With full covariances, by expectation–maximisation."""
    from sklearn.exceptions import ConvergenceWarning  # scikit-learn is slow to import, and `fit` never needs it.
    from sklearn.mixture import GaussianMixture
    from threadpoolctl import threadpool_limits

    random = np.random.RandomState(seed % 2**32)
    fitted = random.permutation(vectors.double().numpy())[:MOST_FITTED]
    # Its products are too small to share: the threads of three libraries would only wait for each other.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning), threadpool_limits(1):
        return GaussianMixture(components, random_state=random).fit(fitted)
