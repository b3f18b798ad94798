"""A few eigenvalues of a matrix that is known only by its products with vectors, from SciPy's ARPACK."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.core.network import Network

BASIS_VECTORS = 60
# The solver is limited by a count and not by a clock, so that it always gives the same result.
MOST_MULTIPLICATIONS = 1e10
LEAST_RESTARTS = 3
MOST_RESTARTS = 60
SYMMETRIC_NAMES = {"LM": "LM", "LR": "LA", "SR": "SA"}


def outer_eigenvalues(
    net: Network,
    times: Callable[[Tensor], Tensor],
    count: int,
    which: str,
    tolerance: float,
    is_symmetric: bool = False,
    effort: int = 1,
) -> Tensor:
    """Return up to `count` complex eigenvalues of the matrix that `times` applies to a row of the network's currents.

    `which` is "LM" for the largest modulus, and "LR" or "SR" for the largest or the smallest real part. Those that
    have not converged to the relative `tolerance` when the work is spent are left out.
    """
    from scipy.sparse import linalg  # It is slow to import.
    from threadpoolctl import threadpool_limits

    def product(vector: np.ndarray) -> np.ndarray:
        result = times(torch.tensor(vector).reshape(1, -1).to(net.b))[0].cpu().double()
        if not result.isfinite().all():
            raise FloatingPointError
        return result.numpy()

    solve = linalg.eigsh if is_symmetric else linalg.eigs
    try:
        # With more threads, those of BLAS and of torch would only wait for each other.
        with threadpool_limits(1, user_api="blas"):
            found = solve(
                linalg.LinearOperator((net.size, net.size), product, dtype=np.float64),
                count,
                which=SYMMETRIC_NAMES[which] if is_symmetric else which,
                v0=np.random.RandomState(0).standard_normal(net.size),
                ncv=BASIS_VECTORS,
                maxiter=effort * _affordable_restarts(net),
                tol=tolerance,
                return_eigenvectors=False,
            )
    except linalg.ArpackNoConvergence as stopped:
        found = stopped.eigenvalues
    except (linalg.ArpackError, FloatingPointError):
        found = []
    return torch.from_numpy(np.sort_complex(found).astype(np.complex128))


def _affordable_restarts(net: Network) -> int:
    """Each restart renews the basis. A new vector takes one product, and is made orthogonal to the others."""
    multiplications = BASIS_VECTORS * (net.synapses.count + BASIS_VECTORS * net.size)
    return max(LEAST_RESTARTS, min(MOST_RESTARTS, int(MOST_MULTIPLICATIONS / multiplications)))
