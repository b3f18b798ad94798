"""Eigenvalues of the couplings and of the Jacobian."""

import torch
from torch import Tensor

from nlm_lightning.core.network import Network


def coupling_spectrum(net: Network) -> Tensor:
    """The complex eigenvalues of J."""
    eigenvalues: Tensor = torch.linalg.eigvals(net.J.cpu())
    return eigenvalues


def spectrum_summary(eigenvalues: Tensor) -> dict[str, float]:
    return {
        "radius": float(eigenvalues.abs().max()),
        "real_min": float(eigenvalues.real.min()),
        "real_max": float(eigenvalues.real.max()),
        "imaginary_max": float(eigenvalues.imag.max()),
    }


def jacobian_spectrum(net: Network, x: Tensor) -> Tensor:
    """The eigenvalues of ∂F/∂x at one state, ascending. Positive ones are unstable directions."""
    eigenvalues: Tensor = torch.linalg.eigvalsh(net.to("cpu", torch.float64).jacobian(x.cpu().double()))
    return eigenvalues


def jacobian_summary(eigenvalues: Tensor) -> dict[str, float]:
    return {
        "lowest": float(eigenvalues.min()),
        "highest": float(eigenvalues.max()),
        "positive_share": float((eigenvalues > 0).double().mean()),
    }
