"""What every kind of synapses can do."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import torch
from torch import Tensor

from nlm_lightning.errors import UserError


class Synapses(ABC):
    """Couplings from some `sources` onto some `targets`, which stand for a matrix J that need never be made.

    Rates and errors have a row for each example. `weights` has whatever shape suits the kind, and a gradient has the
    same. The synapses never change which of them exist: `with_weights` makes others with the same layout.
    """

    kind: str
    weights: Tensor
    targets: int
    sources: int
    # Whether every weight is a synapse, so that there is nothing to `restrict`.
    is_complete = True

    @abstractmethod
    def drive(self, rates: Tensor, bias: Tensor | None = None, out: Tensor | None = None) -> Tensor:
        """Return the targets' fields, Jφ + bias. It uses `out` for them, if that is given."""

    @abstractmethod
    def feed_back(self, errors: Tensor, out: Tensor | None = None) -> Tensor:
        """Return what the targets' errors send back to the sources, Jᵀe. It may use `out` for that."""

    @abstractmethod
    def learn(self, errors: Tensor, rates: Tensor) -> Tensor:
        """Return each synapse's target's error times its source's rate, summed over the examples."""

    @abstractmethod
    def matrix(self) -> Tensor:
        """Return J, as (targets, sources)."""

    @abstractmethod
    def layout(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """Return which synapses exist, as tensors and JSON. `from_layout` in `layouts.py` is the way back."""

    def add_drive(self, rates: Tensor, field: Tensor) -> None:
        """Add Jφ to the targets' `field`, in place."""
        field.add_(self.drive(rates))

    def restrict(self, values: Tensor) -> Tensor:
        """Return a copy of something that is shaped like the weights, with zeros wherever there is no synapse."""
        return values.clone()

    def with_weights(self, weights: Tensor) -> Self:
        """Return the same synapses with these weights, which are neither copied nor restricted."""
        other = copy.copy(self)
        other.weights = weights
        return other

    def to(self, device: torch.device | str | None = None, dtype: torch.dtype | None = None) -> Self:
        return self.with_weights(self.weights.to(device, dtype))

    @property
    def count(self) -> int:
        """About how many multiplications `drive` takes for one example."""
        return self.weights.numel()

    # What only some kinds can do

    def of_sources(self, values: Tensor) -> Tensor:
        """Return each synapse's source's value, in a shape that broadcasts against the weights."""
        raise UserError(f"A {self.kind} synapse has no single source, so it cannot follow Dale's law.")

    def diagonal(self, values: Tensor) -> Tensor:
        """Return what belongs to each neuron's synapse onto itself, from something shaped like the weights."""
        raise UserError(f"{self.kind.capitalize()} synapses cannot couple a neuron to itself.")

    def set_diagonal(self, values: Tensor, diagonal: Tensor) -> None:
        raise UserError(f"{self.kind.capitalize()} synapses cannot couple a neuron to itself.")

    def split_sources(self, first: int) -> tuple["Synapses", "Synapses"]:
        """Return the synapses from the `first` sources, and those from the rest."""
        raise UserError(f"{self.kind.capitalize()} synapses cannot have inputs.")

    # With the rates centred

    def drive_one(self, rates: Tensor, bias: Tensor, sign: int = 1) -> Tensor:
        """Return bias ± Jφ for one vector of rates."""
        return torch.add(bias, self.drive(rates[None])[0], alpha=sign)

    def subtract_outer(self, gradient: Tensor, errors: Tensor, rates: Tensor) -> None:
        """Take what one example would teach from a gradient, in place."""
        gradient.sub_(self.learn(errors[None], rates[None]))

    def squares_onto_sources(self, precision: Tensor, factor: float) -> Tensor:
        """Return w_i + factor × Σ_j w_j J_ji² for each source i."""
        squared = self.with_weights(self.weights.square())
        return torch.add(precision, squared.feed_back(precision[None])[0], alpha=factor)


def added(result: Tensor, bias: Tensor | None, out: Tensor | None) -> Tensor:
    """Return `result` + `bias`, in `out` if there is one, for a kind whose product takes no bias."""
    if bias is None:
        return result if out is None else out.copy_(result)
    return torch.add(bias, result, out=out)
