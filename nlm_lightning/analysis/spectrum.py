"""Eigenvalues of the couplings and of the Jacobian.

A spectrum with fewer eigenvalues than the network has neurons is partial: it has only the outermost ones.
"""

import torch
from torch import Tensor

from nlm_lightning.analysis.iterative import outer_eigenvalues
from nlm_lightning.core.network import Network
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.errors import UserError

# Beyond this, the full solver takes minutes.
MOST_DENSE_NEURONS = 4096
# Up to this, the iterative solver's own vectors would be as large as the matrix.
MOST_OTHER_NEURONS = 64
LARGEST_KEPT = 12
KEPT_AT_EACH_END = 4
COUPLING_TOLERANCE = 1e-3
JACOBIAN_TOLERANCE = 1e-4
# The Jacobian is solved only on request, so it may take this many times as long as a monitor's spectrum.
JACOBIAN_EFFORT = 5


def is_solved_in_full(net: Network) -> bool:
    """Whether all the network's eigenvalues are found, from its whole matrix."""
    return net.size <= (MOST_DENSE_NEURONS if isinstance(net.synapses, Dense) else MOST_OTHER_NEURONS)


def is_partial(eigenvalues: Tensor, neurons: int | None) -> bool:
    return neurons is not None and len(eigenvalues) < neurons


def coupling_spectrum(net: Network) -> Tensor:
    """Return the complex eigenvalues of J. A partial spectrum has some of the largest modulus, or none."""
    if not is_solved_in_full(net):
        return outer_eigenvalues(net, net.synapses.drive, LARGEST_KEPT, "LM", COUPLING_TOLERANCE)
    eigenvalues: Tensor = torch.linalg.eigvals(net.J).cpu()
    return eigenvalues


def spectrum_summary(eigenvalues: Tensor, neurons: int | None = None) -> dict[str, float]:
    """Return the spectral radius and, unless the spectrum is partial, how far it reaches along each axis."""
    if is_partial(eigenvalues, neurons):
        radius = {"radius": float(eigenvalues.abs().max())} if len(eigenvalues) else {}
        return radius | _partial_summary(eigenvalues)
    return {
        "radius": float(eigenvalues.abs().max()),
        "real_min": float(eigenvalues.real.min()),
        "real_max": float(eigenvalues.real.max()),
        "imaginary_max": float(eigenvalues.imag.max()),
    }


def describe_spectrum(eigenvalues: Tensor, neurons: int) -> str:
    """Say which of J's eigenvalues these are."""
    if not is_partial(eigenvalues, neurons):
        return "Eigenvalues of J."
    if not len(eigenvalues):
        return f"A partial spectrum: the iterative solver converged on none of J's {neurons:,} eigenvalues."
    return f"A partial spectrum: {len(eigenvalues)} of the largest of J's {neurons:,} eigenvalues, found iteratively."


def jacobian_spectrum(net: Network, x: Tensor, onsager: bool = True) -> Tensor:
    """Return the eigenvalues of ∂F/∂x at one state, ascending. Positive ones are unstable directions.

    Without the Onsager term the Jacobian is not symmetric, and these are the real parts of its eigenvalues.
    A partial spectrum has a few from each end.
    """
    if not is_solved_in_full(net):
        return _ends_of_jacobian(net, x.to(net.b), onsager)
    jacobian = net.to("cpu", torch.float64).jacobian(x.cpu().double(), onsager=onsager)
    eigenvalues: Tensor = torch.linalg.eigvalsh(jacobian) if onsager else torch.linalg.eigvals(jacobian).real.sort()[0]
    return eigenvalues


def _ends_of_jacobian(net: Network, x: Tensor, onsager: bool) -> Tensor:
    slope, bend = net.curvature(x[None])

    def jacobian_times(shift: Tensor) -> Tensor:
        pull = net.weigh(net.synapses.drive(slope * shift) - shift)
        return pull - slope * net.synapses.feed_back(pull) - bend * shift if onsager else pull

    def end(which: str, origin: float) -> Tensor:
        found = outer_eigenvalues(
            net,
            lambda shift: jacobian_times(shift) - origin * shift,
            KEPT_AT_EACH_END,
            which,
            JACOBIAN_TOLERANCE,
            is_symmetric=onsager,
            effort=JACOBIAN_EFFORT,
        )
        if not len(found):
            raise UserError("The iterative solver did not converge on this Jacobian. Try other --examples or --steps.")
        return found.real.double() + origin

    lowest = end("SR", origin=0.0)
    # The tolerance is relative, so eigenvalues near 0 would never meet it. They are measured from the other end.
    highest = end("LR", origin=float(lowest.min() - lowest.abs().max()))
    return torch.cat([lowest, highest]).sort().values


def jacobian_summary(eigenvalues: Tensor, neurons: int | None = None) -> dict[str, float]:
    """Return the range of the eigenvalues and, unless the spectrum is partial, the share of unstable directions."""
    ends = {"lowest": float(eigenvalues.min()), "highest": float(eigenvalues.max())}
    if is_partial(eigenvalues, neurons):
        return ends | _partial_summary(eigenvalues)
    return ends | {"positive_share": float((eigenvalues > 0).double().mean())}


def _partial_summary(eigenvalues: Tensor) -> dict[str, float]:
    return {"is_partial": True, "eigenvalues_found": len(eigenvalues)}
