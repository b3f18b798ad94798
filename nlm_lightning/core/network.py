"""The network: an energy over neural currents, with its first and second derivatives."""

import copy
from collections.abc import Hashable
from functools import cache, cached_property
from typing import Any, Self, cast

import torch
from torch import Tensor

from nlm_lightning import ram
from nlm_lightning.core.activations import Activation, find_activation
from nlm_lightning.core.synapses.base import Synapses
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.errors import UserError

# The kernels and the rule work from J, b, w and the activation, and would not follow a subclass's version of these.
EQUATIONS = ("activation", "weigh", "field", "energy", "force", "jacobian", "curvature", "masses")


class Network:
    """N neurons with energy E(x) = ½ Σ w (h − x)², where h = J φ(x) + b and φ is the `activation`.

    `J[i, j]` is the coupling from neuron j to neuron i. The network keeps a copy of `J` that is zero wherever
    `mask` is false, and on the diagonal unless it has `self_couplings`. `precision` is w, and `None` means 1. The
    last `hidden` neurons are those that the data does not set. `signs` imposes Dale's law: +1 marks
    an excitatory neuron and −1 an inhibitory one, and couplings of the other sign from it become 0.

    `J` has a further column for each of the `inputs`, which are neurons that are always clamped and have no energy.
    Such a network runs once it is `given` their rates.

    In place of a matrix and a mask, `J` may be `Synapses` of any kind. Either way the network has `synapses`.
    """

    # True for the network of a family whose own phases and sampler follow its equations.
    has_own_equations = False
    # What the network was given, in a row for each chain. It then has a row of `b` for each chain too.
    input_rates: Tensor | None = None

    def __init__(
        self,
        J: Tensor | Synapses,
        b: Tensor,
        precision: Tensor | None = None,
        *,
        mask: Tensor | None = None,
        signs: Tensor | None = None,
        hidden: int = 0,
        self_couplings: bool = False,
        activation: str | Activation = "tanh",
        inputs: int = 0,
    ) -> None:
        _check_subclass(cast(Hashable, type(self)))
        synapses = J if isinstance(J, Synapses) else _dense(J, mask, self_couplings, inputs)
        _check_parts(synapses, b, precision, signs, hidden)
        self.activation = find_activation(activation)
        self.b = b
        self.precision = precision
        self.hidden = hidden
        self.signs = signs
        self.self_couplings = self_couplings
        self.synapses = synapses.with_weights(synapses.restrict(obey_signs(synapses, signs)))
        # Those that learn. They are more than those that drive, once the network has been given its inputs.
        self._all_synapses = self.synapses

    @property
    def J(self) -> Tensor:
        """The couplings as a matrix. Unless the synapses are dense it is a copy, which may be too large to make."""
        synapses = self.synapses
        if not isinstance(synapses, Dense):
            size = 2 * synapses.targets * synapses.sources * synapses.weights.element_size()
            remedy = "This network's `synapses` can `drive` and `feed_back` without it."
            ram.require(size, f"The whole matrix J of {self.size:,} neurons", remedy)
        return synapses.matrix()

    @J.setter
    def J(self, matrix: Tensor) -> None:
        self.synapses = self._all_synapses = Dense(matrix, self.mask, self.self_couplings)

    @property
    def mask(self) -> Tensor | None:
        """Which of a dense network's synapses exist, unless all do. Other kinds of synapses have no mask."""
        return self.synapses.mask if isinstance(self.synapses, Dense) else None

    @mask.setter
    def mask(self, mask: Tensor | None) -> None:
        self.synapses = self._all_synapses = Dense(self.J, mask, self.self_couplings)

    @property
    def size(self) -> int:
        return self.synapses.targets

    @property
    def visible(self) -> int:
        return self.size - self.hidden

    @property
    def inputs(self) -> int:
        return self.synapses.sources - self.size

    def given(self, input_rates: Tensor | None) -> Self:
        """Return the network with its inputs clamped, to one row of rates for each chain.

        What the inputs add to the field never changes while a chain runs, so it becomes a part of that chain's bias.
        """
        if input_rates is None:
            return self
        if input_rates.ndim != 2 or input_rates.shape[1] != self.inputs:
            raise ValueError(f"the inputs' rates must have shape (n, {self.inputs}), not {_shape(input_rates)}")
        from_neurons, from_inputs = self._synapses_by_source
        driven = copy.copy(self)
        driven.input_rates = input_rates.to(self.b)
        driven.b = from_inputs.drive(driven.input_rates, self.b)
        driven.synapses = from_neurons
        return driven

    @cached_property
    def _synapses_by_source(self) -> tuple[Synapses, Synapses]:
        return self.synapses.split_sources(self.size)

    def for_chains(self, which: slice | Tensor) -> Self:
        """Return the network as some of the chains have it. They differ only if it was given inputs."""
        if self.input_rates is None:
            return self
        chosen = copy.copy(self)
        chosen.input_rates = self.input_rates[which]
        chosen.b = self.b[which]
        return chosen

    def with_input_rates(self, rates: Tensor) -> Tensor:
        """Return the rates of all the synapses' sources: those of the neurons, and then those of the inputs."""
        return rates if self.input_rates is None else torch.cat([rates, self.input_rates], 1)

    def restrict(self, matrix: Tensor) -> Tensor:
        """Return a copy of `matrix`, which is shaped like the weights, with zeros wherever there is no synapse."""
        return self._all_synapses.restrict(matrix)

    def learn(self, errors: Tensor, rates: Tensor) -> Tensor:
        """Return each synapse's target's error times its source's rate, summed over the rows."""
        return self._all_synapses.learn(errors, rates)

    @property
    def weights(self) -> Tensor:
        """The couplings as they are kept and trained. For dense synapses that is J."""
        return self._all_synapses.weights

    def weigh(self, values: Tensor) -> Tensor:
        """Multiply each neuron's value by its precision w."""
        return values if self.precision is None else values * self.precision

    def field(self, x: Tensor) -> Tensor:
        """Return h = J φ(x) + b for each row of `x`."""
        return self.synapses.drive(self.activation.rate(x)) + self.b

    def energy(self, x: Tensor) -> Tensor:
        """Return E for each row of `x`."""
        return 0.5 * self.weigh((self.field(x) - x).square()).sum(-1)

    def force(self, x: Tensor, *, onsager: bool = True) -> Tensor:
        """Return F = −∇E: the pull towards the field, less the Onsager term. Without `onsager` it is the pull alone."""
        error = self.weigh(self.field(x) - x)
        if not onsager:
            return error
        return error - self.activation.slope(x) * self.synapses.feed_back(error)

    def jacobian(self, x: Tensor, *, onsager: bool = True) -> Tensor:
        """Return ∂F/∂x at one state. With the Onsager term it is minus the Hessian of E, and so symmetric."""
        if x.shape != (self.size,):
            raise ValueError(f"jacobian takes one state of shape ({self.size},), not {_shape(x)}")
        slope, bend = (part.flatten() for part in self.curvature(x))
        A = self.J * slope - torch.eye(self.size, dtype=x.dtype, device=x.device)
        if not onsager:
            return self.weigh(A.T).T
        return -self.weigh(A.T) @ A - torch.diag(bend)

    def curvature(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return (slope, bend) such that the Hessian is AᵀWA + diag(bend), with A = J diag(slope) − I."""
        feedback = self.synapses.feed_back(self.weigh(self.field(x) - x))
        return self.activation.slope(x).to(x.dtype), self.activation.bend(x) * feedback

    def masses(self) -> Tensor:
        """Return the Hessian's diagonal at rest, where the currents and the errors are 0, but no less than w.

        With s = φ′(0), it is m_i = w_i(1 − 2s J_ii) + s² Σ_j w_j J_ji².
        """
        slope = self.activation.resting_slope
        w = self.b.new_ones(self.size) if self.precision is None else self.precision
        masses = self.synapses.squares_onto_sources(w, slope**2)
        if self.self_couplings:
            masses.addcmul_(w, self.synapses.diagonal(self.synapses.weights), value=-2 * slope).clamp_(min=w)
        return masses

    def to(self, device: torch.device | str | None = None, dtype: torch.dtype | None = None) -> "Network":
        """Return this network on another device, or in another dtype."""
        return Network(
            self.synapses.to(device, dtype),
            self.b.to(device, dtype),
            None if self.precision is None else self.precision.to(device, dtype),
            signs=None if self.signs is None else self.signs.to(device, dtype),
            hidden=self.hidden,
            self_couplings=self.self_couplings,
            activation=self.activation,
        )

    def check_states(self, x: Tensor, name: str = "x") -> None:
        """Raise `ValueError` unless `x` holds one state of this network in each row."""
        self.check_is_given()
        if x.ndim != 2 or x.shape[1] != self.size:
            raise ValueError(f"{name} must have shape (n, {self.size}), not {_shape(x)}")
        _check_like(self.b, x, name)

    def check_is_given(self) -> None:
        if self.inputs:
            raise ValueError(f"this network has {self.inputs} inputs: use network.given(their rates)")

    def __repr__(self) -> str:
        sizes = f"visible={self.visible}, hidden={self.hidden}"
        return f"Network({sizes}, activation={self.activation.name!r}, dtype={self.b.dtype})"


def obey_signs(synapses: Synapses, signs: Tensor | None) -> Tensor:
    """Return the weights, with zeros for those whose sign is not that of their source (Dale's law)."""
    weights = synapses.weights
    return weights if signs is None else torch.where(weights * synapses.of_sources(signs) < 0, 0.0, weights)


@cache
def _check_subclass(kind: Any) -> None:
    if kind.has_own_equations:
        return
    replaced = [name for name in EQUATIONS if getattr(kind, name, None) is not getattr(Network, name, None)]
    if replaced:
        raise UserError(
            f"{kind.__name__} overrides Network's {', '.join(replaced)}, which sampling and learning would ignore. "
            "For another activation, give Network activation=nlm.Activation(name, rate, slope)."
        )


def _shape(tensor: Tensor) -> tuple[int, ...]:
    return tuple(tensor.shape)


def _check_like(J: Tensor, other: Tensor, name: str) -> None:
    if (other.dtype, other.device) != (J.dtype, J.device):
        raise ValueError(f"{name} is {other.dtype} on {other.device}, but J is {J.dtype} on {J.device}")


def _dense(J: Tensor, mask: Tensor | None, self_couplings: bool, inputs: int) -> Dense:
    if J.ndim != 2 or J.shape[0] + inputs != J.shape[1] or inputs < 0 or not J.numel():
        beside = f", with a further column for each of {inputs} inputs" if inputs else ""
        raise ValueError(f"J must be a square matrix{beside}, not of shape {_shape(J)}")
    if mask is not None and (mask.shape != J.shape or mask.dtype != torch.bool):
        raise ValueError(f"mask must be a boolean matrix of shape {_shape(J)}")
    return Dense(J, mask, self_couplings)


def _check_parts(synapses: Synapses, b: Tensor, precision: Tensor | None, signs: Tensor | None, hidden: int) -> None:
    J = synapses.weights
    if J.dtype not in (torch.float32, torch.float64):
        raise ValueError(f"J must be float32 or float64, not {J.dtype}")
    size = synapses.targets
    for name, vector, length in (("b", b, size), ("precision", precision, size), ("signs", signs, synapses.sources)):
        if vector is not None:
            if vector.shape != (length,):
                raise ValueError(f"{name} must have shape ({length},), not {_shape(vector)}")
            _check_like(J, vector, name)
    # Reading a value from a GPU would make every update wait for it.
    if precision is not None and precision.is_cpu and precision.min().item() <= 0:
        raise ValueError("every precision must be positive")
    if not 0 <= hidden < size:
        raise ValueError(f"hidden must be between 0 and {size - 1}, not {hidden}")
