"""Activations: the function φ that turns a neuron's current into its rate, with its derivatives."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.activation_names import BUILT_IN, OWN, own_activations
from nlm_lightning.core import functions
from nlm_lightning.core.activation_checks import Elementwise, check_functions, derivative, fingerprint_of, is_same
from nlm_lightning.errors import UserError

# A current this far from 0 is on one side of a kink there.
BESIDE_ZERO = 1e-30
FAR = 1e4


class Activation:
    """A neuron's `rate` φ(x) and its `slope` φ′(x). Both take a tensor of currents and work on each entry alone.

    Once it is made, its `name` stands for it in this process: in the settings, and in the models that are loaded.
    """

    # What the fused kernels call it. They have only the built-in activations.
    kernel_number: int | None = None

    def __init__(self, name: str, rate: Elementwise, slope: Elementwise) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+()-]*", name):
            raise UserError(f"An activation needs a plain name, such as 'leaky-relu', not {name!r}.")
        check_functions(name, rate, slope)
        self.name = name
        self.rate = rate
        self.slope = slope
        self._register()

    def _register(self) -> None:
        if self.name in NAMED:
            if self != NAMED[self.name]:
                raise UserError(f"{self.name} is a built-in activation, and yours differs from it. Rename yours.")
            return
        namesakes = OWN.setdefault(self.name, [])
        if namesakes and namesakes[-1] != self:
            message = f"The name {self.name!r} now stands for another activation. Existing networks keep the old one."
            warnings.warn(message, stacklevel=3)
        namesakes.append(self)

    @property
    def is_superseded(self) -> bool:
        """Whether its name has since been given to another activation."""
        return self != find_activation(self.name)

    def bend(self, x: Tensor) -> Tensor:
        """Return the second derivative φ″(x)."""
        return derivative(self.slope, x)

    def quick_rate(self, x: Tensor) -> Tensor:
        """Return φ(x) in the way that is fastest on a CPU, which may round differently from `rate`."""
        return self.rate(x)

    def slope_at(self, x: Tensor, rates: Tensor) -> Tensor:
        """Return φ′(x), from the `rates` φ(x) where that is cheaper."""
        return self.slope(x).to(x.dtype)

    def write_rates(self, x: Tensor, out: Tensor) -> None:
        """Write φ(x) into `out`."""
        out.copy_(self.rate(x))

    def minus_slope(self, x: Tensor, rates: Tensor) -> Tensor:
        """Return −φ′(x). It may overwrite the `rates`."""
        return -self.slope_at(x, rates)

    def times_slope(self, values: Tensor, x: Tensor, rates: Tensor, out: Tensor) -> None:
        """Write φ′(x) ⊙ `values` into `out`."""
        torch.mul(values, self.slope_at(x, rates), out=out)

    @cached_property
    def fingerprint(self) -> list[float]:
        """The rates at some fixed currents. They tell two activations of one name apart."""
        return fingerprint_of(self.rate)

    @cached_property
    def resting_slope(self) -> float:
        """The slope at a current of 0. If there is a kink, it is that of the steeper side."""
        sides = torch.tensor([-BESIDE_ZERO, BESIDE_ZERO], dtype=torch.float64, device="cpu")
        slopes = self.slope(sides).to(sides.dtype)
        return max(slopes.tolist(), key=abs)

    @cached_property
    def typical_rate(self) -> float:
        """The mean of the rates at the currents ±1, which is about the mean rate of a neuron that nothing drives."""
        return float(self.rate(torch.tensor([-1.0, 1.0], device="cpu")).mean())

    @cached_property
    def is_bounded(self) -> bool:
        """Whether the rate has levelled off on both sides at large currents."""
        far = torch.tensor([-FAR, FAR], dtype=torch.float64, device="cpu")
        return torch.allclose(self.rate(far), self.rate(2 * far), rtol=1e-2, atol=1e-2)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Activation):
            return NotImplemented
        return self is other or (self.name == other.name and is_same(self.fingerprint, other.fingerprint))

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple[Callable[..., "Activation"], tuple[Any, ...]]:
        """A pickle holds no code of the activation, just as a model's file holds none."""
        return find_activation, (self.name, self.fingerprint)

    def __repr__(self) -> str:
        return f"Activation({self.name!r})"


class _BuiltIn(Activation):
    def __init__(self, name: str, rate: Elementwise, slope: Elementwise) -> None:
        self.name = name
        self.rate = rate
        self.slope = slope
        self.kernel_number = BUILT_IN.index(name)


class _Tanh(_BuiltIn):
    """The paper's activation. Its derivatives follow from its rate."""

    def __init__(self) -> None:
        super().__init__("tanh", torch.tanh, lambda x: 1 - torch.tanh(x).square())

    def bend(self, x: Tensor) -> Tensor:
        rates = torch.tanh(x)
        return -2 * rates * self.slope_at(x, rates)

    def quick_rate(self, x: Tensor) -> Tensor:
        return functions.tanh(x)

    def slope_at(self, x: Tensor, rates: Tensor) -> Tensor:
        return 1 - rates.square()

    def write_rates(self, x: Tensor, out: Tensor) -> None:
        torch.tanh(x, out=out)

    def minus_slope(self, x: Tensor, rates: Tensor) -> Tensor:
        return rates.square_().sub_(1)

    def times_slope(self, values: Tensor, x: Tensor, rates: Tensor, out: Tensor) -> None:
        torch.ops.aten.tanh_backward(values, rates, grad_input=out)


class _SiLU(_BuiltIn):
    def __init__(self) -> None:
        super().__init__("silu", torch.nn.functional.silu, _silu_slope)

    def times_slope(self, values: Tensor, x: Tensor, rates: Tensor, out: Tensor) -> None:
        torch.ops.aten.silu_backward(values, x, grad_input=out)


def _sigmoid_slope(x: Tensor) -> Tensor:
    rates = torch.sigmoid(x)
    return rates * (1 - rates)


def _softplus(x: Tensor) -> Tensor:
    # Beyond this threshold the rate equals the current, even in float64.
    return torch.nn.functional.softplus(x, threshold=40)


def _relu_slope(x: Tensor) -> Tensor:
    return (x > 0).to(x.dtype)


def _silu_slope(x: Tensor) -> Tensor:
    gate = torch.sigmoid(x)
    return gate * (1 + x * (1 - gate))


TANH = _Tanh()
NAMED: dict[str, Activation] = {
    "tanh": TANH,
    "sigmoid": _BuiltIn("sigmoid", torch.sigmoid, _sigmoid_slope),
    "softplus": _BuiltIn("softplus", _softplus, torch.sigmoid),
    "relu": _BuiltIn("relu", torch.relu, _relu_slope),
    "silu": _SiLU(),
}


def find_activation(wanted: str | Activation, fingerprint: Sequence[float] | None = None) -> Activation:
    """Return the activation that a name stands for. With a file's `fingerprint`, it must be the one that was saved."""
    if isinstance(wanted, Activation):
        return wanted
    if not isinstance(wanted, str):
        raise UserError(f"An activation is a name or an nlm.Activation(name, rate, slope), not {wanted!r}.")
    if wanted in NAMED:
        return NAMED[wanted]
    namesakes: list[Activation] = own_activations(wanted)
    for activation in reversed(namesakes):
        if fingerprint is None or is_same(activation.fingerprint, fingerprint):
            return activation
    raise UserError(
        f"This model was trained with another activation named {wanted!r}: its rates differ from those of yours. "
        "Make the activation as it was then."
    )
