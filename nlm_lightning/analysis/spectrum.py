"""Eigenvalues of the couplings and of the Jacobian."""

import torch
from torch import Tensor

from nlm_lightning.core.network import Network


def coupling_spectrum(net: Network) -> Tensor:
    """Return the complex eigenvalues of J."""
    eigenvalues: Tensor = torch.linalg.eigvals(net.J).cpu()
    return eigenvalues


def spectrum_summary(eigenvalues: Tensor) -> dict[str, float]:
    """Return the spectral radius, and how far the eigenvalues reach along each axis."""
    return {
        "radius": float(eigenvalues.abs().max()),
        "real_min": float(eigenvalues.real.min()),
        "real_max": float(eigenvalues.real.max()),
        "imaginary_max": float(eigenvalues.imag.max()),
    }


def jacobian_spectrum(net: Network, x: Tensor, onsager: bool = True) -> Tensor:
    """Return the eigenvalues of ∂F/∂x at one state, ascending. Positive ones are unstable directions.

    Without the Onsager term the Jacobian is not symmetric, and these are the real parts of its eigenvalues.
    """
    jacobian = net.to("cpu", torch.float64).jacobian(x.cpu().double(), onsager=onsager)
    eigenvalues: Tensor = torch.linalg.eigvalsh(jacobian) if onsager else torch.linalg.eigvals(jacobian).real.sort()[0]
    return eigenvalues


def jacobian_summary(eigenvalues: Tensor) -> dict[str, float]:
    """Return the range of the eigenvalues, and the share of unstable directions."""
    return {
        "lowest": float(eigenvalues.min()),
        "highest": float(eigenvalues.max()),
        "positive_share": float((eigenvalues > 0).double().mean()),
    }
