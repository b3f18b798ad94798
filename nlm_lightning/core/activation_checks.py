"""Checking that a user's rate and slope belong together, and telling one activation from another."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from nlm_lightning.errors import UserError

Elementwise = Callable[[Tensor], Tensor]

# The currents at which activations are compared. None is a round number, where a kink is likely to be.
# Models' files hold the rates at these currents, so they never change.
PROBES = [math.sinh(0.137 * number + 0.0519) for number in range(-27, 27)]
# Half the width of the differences that estimate a derivative.
NUDGE = 1e-6
SLOPE_TOLERANCE = 1e-4
FINGERPRINT_TOLERANCE = 1e-6


def derivative(function: Elementwise, x: Tensor) -> Tensor:
    """Return the derivative at each entry of `x` by autograd, even where the caller has turned autograd off."""
    with torch.inference_mode(False), torch.enable_grad():
        currents = x.detach().clone().requires_grad_()
        values = function(currents)
        if not values.requires_grad:  # A step, such as the slope of relu, is flat wherever it has a derivative.
            return torch.zeros_like(x)
        return torch.autograd.grad(values.sum(), currents)[0]


def fingerprint_of(rate: Elementwise) -> list[float]:
    """Return the rates at the fixed currents `PROBES`."""
    return rate(_probes(torch.float64)).tolist()


def is_same(one: Sequence[float], other: Sequence[float]) -> bool:
    """Whether two fingerprints agree, up to the rounding of another machine."""
    pairs = zip(one, other, strict=True)
    return all(math.isclose(a, b, rel_tol=FINGERPRINT_TOLERANCE, abs_tol=FINGERPRINT_TOLERANCE) for a, b in pairs)


def check_functions(name: str, rate: Elementwise, slope: Elementwise) -> None:
    """Raise `UserError` unless both work on each current alone, and `slope` is the derivative of `rate`."""
    for role, function in (("rate", rate), ("slope", slope)):
        _check_elementwise(f"The {role} of the activation {name!r}", function)
    for dtype in (torch.float32, torch.float64):
        if rate(_probes(dtype)).dtype != dtype:
            raise UserError(f"The rate of the activation {name!r} must keep the dtype of the currents.")

    x = _probes(torch.float64)
    given = slope(x).double()
    measured = _difference_quotient(rate, x)
    if not _agree(given, measured):
        worst = (given - measured).abs().argmax()
        raise UserError(
            f"The slope of the activation {name!r} is not the derivative of its rate. "
            f"At x = {x[worst]:.3g} it gives {given[worst]:.4g}, but the rate rises by {measured[worst]:.4g}."
        )
    if not _is_differentiable(slope, x):
        raise UserError(
            f"Autograd cannot differentiate the slope of the activation {name!r}, which the Jacobian needs. "
            "Write it in torch operations, without detach, numpy or changes in place."
        )


def _check_elementwise(subject: str, function: Elementwise) -> None:
    if not callable(function):
        raise UserError(f"{subject} must be a function of a tensor, not {function!r}.")
    x = _probes(torch.float64).view(2, -1)
    values = function(x)
    if not isinstance(values, Tensor) or values.shape != x.shape:
        raise UserError(f"{subject} must return a tensor of the same shape as the currents.")
    if not torch.equal(x.flatten(), _probes(torch.float64)):
        raise UserError(f"{subject} changes the currents in place. Make it return a new tensor.")
    if not values.isfinite().all():
        raise UserError(f"{subject} is not finite at x = {x[~values.isfinite()][0]:.3g}. Currents take any value.")
    if not _agree(function(x[:1, :3]).double(), values[:1, :3].double()):
        raise UserError(f"{subject} must depend on each neuron's own current alone.")


def _is_differentiable(slope: Elementwise, x: Tensor) -> bool:
    try:
        return _agree(derivative(slope, x), _difference_quotient(slope, x))
    except RuntimeError:
        return False


def _difference_quotient(function: Elementwise, x: Tensor) -> Tensor:
    return (function(x + NUDGE).double() - function(x - NUDGE).double()) / (2 * NUDGE)


def _agree(one: Tensor, other: Tensor) -> bool:
    return torch.allclose(one, other, rtol=SLOPE_TOLERANCE, atol=SLOPE_TOLERANCE)


def _probes(dtype: torch.dtype) -> Tensor:
    return torch.tensor(PROBES, dtype=dtype, device="cpu")
