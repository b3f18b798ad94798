"""Gaussians fitted to a set of vectors: the simple baselines that a network has to beat."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.analysis.subsets import subset
from nlm_lightning.ram import WIDEST_USUAL_ROW, release_freed

if TYPE_CHECKING:
    from sklearn.mixture import GaussianMixture

COMPONENTS = 10
MOST_FITTED = 20_000
PRINCIPAL_COMPONENTS = 32
MOST_PIXELS = 4_000_000
LEAST_PICTURES = 100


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


def picture_samples(pictures: Tensor, n: int, seed: int) -> Tensor:
    """From a mixture of ten Gaussians in the pictures' principal components. Black-and-white pictures stay so."""
    from sklearn.decomposition import PCA  # scikit-learn is slow to import.

    pixels = subset(pictures, max(LEAST_PICTURES, MOST_PIXELS // pictures[0].numel())).flatten(1)
    components = PCA(min(PRINCIPAL_COMPONENTS, *pixels.shape), svd_solver="randomized", random_state=0)
    with np.errstate(invalid="ignore"):  # Pictures that are all alike have no variance to share out.
        latents = torch.from_numpy(components.fit_transform(pixels.numpy()))
    are_binary = bool(((pixels == 0) | (pixels == 1)).all())
    drawn = mixture_samples(latents, n, seed)
    del pixels
    release_freed()
    if pictures[0].numel() > WIDEST_USUAL_ROW:  # In float64, large pictures would take three times the memory.
        mean = torch.from_numpy(components.mean_)
        samples = torch.addmm(mean, drawn.to(mean), torch.from_numpy(components.components_).to(mean))
    else:
        samples = torch.from_numpy(components.inverse_transform(drawn.numpy()))
    samples = samples.to(pictures.dtype).clamp_(0, 1)
    if are_binary:
        samples.round_()
    return samples.unflatten(1, pictures.shape[1:])


def fitted_mixture(vectors: Tensor, components: int, seed: int) -> "GaussianMixture":
    """With full covariances, by expectation–maximisation."""
    from sklearn.exceptions import ConvergenceWarning  # scikit-learn is slow to import.
    from sklearn.mixture import GaussianMixture
    from threadpoolctl import threadpool_limits

    random = np.random.RandomState(seed % 2**32)
    fitted = random.permutation(vectors.double().numpy())[:MOST_FITTED]
    # Its products are too small to share: the threads of three libraries would only wait for each other.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning), threadpool_limits(1):
        return GaussianMixture(components, random_state=random).fit(fitted)
