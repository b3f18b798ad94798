"""A network whose couplings all run forward, so that its Z is a constant."""

from typing import NoReturn

import torch
from torch import Tensor

from nlm_lightning.core.activations import Activation
from nlm_lightning.core.network import Network
from nlm_lightning.core.products import product
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.errors import UserError


class OrderedNetwork(Network):
    """Readout groups in order, then hidden neurons: E = Σ −log p(y | u) + ½ Σ w (h − x)², with (u, h) = Jφ + b.

    A readout's rate φ is what its code sends, and a hidden neuron's is the `activation` of its current. A group is
    driven by the groups before it. A hidden neuron of rank r is driven by the groups up to r, and drives the rest.
    """

    has_own_equations = True
    precision: Tensor

    def __init__(
        self,
        J: Tensor,
        b: Tensor,
        precision: Tensor | None,
        readouts: Readouts,
        *,
        mask: Tensor | None,
        signs: Tensor | None = None,
        activation: str | Activation = "tanh",
    ) -> None:
        precision = torch.ones_like(b) if precision is None else precision
        hidden = len(J) - readouts.size
        inputs = J.shape[1] - len(J)
        super().__init__(J, b, precision, mask=mask, signs=signs, hidden=hidden, activation=activation, inputs=inputs)
        self.readouts = readouts.to(J)

    def driven(self, rates: Tensor) -> tuple[Tensor, Tensor]:
        """Return the fields that the readouts' rates and the biases give: the readouts', and the hidden neurons'.

        The readouts' field still lacks what the hidden neurons add. As everywhere in this folder, a neuron has a row
        and an example a column.
        """
        field = product(self.J[:, : self.visible], rates).add_(torch.atleast_2d(self.b).T)
        return field[: self.visible], field[self.visible :]

    @property
    def outgoing(self) -> Tensor:
        """The couplings from hidden neurons to readouts."""
        return self.J[: self.visible, self.visible : self.size]

    @property
    def hidden_precision(self) -> Tensor:
        """The hidden neurons' precisions w, as a column."""
        return self.precision[self.visible :, None]

    def to(self, device: torch.device | str | None = None, dtype: torch.dtype | None = None) -> "OrderedNetwork":
        moved = super().to(device, dtype)
        return OrderedNetwork(
            moved.J,
            moved.b,
            moved.precision,
            self.readouts,
            mask=moved.mask,
            signs=moved.signs,
            activation=self.activation,
        )

    def field(self, x: Tensor) -> NoReturn:
        """Raise `UserError`, as does all that needs currents: the energy, the force and the Jacobian."""
        raise UserError(
            "An ordered network's readouts fire values and have no currents to follow. "
            "Use Model.sample and Model.log_likelihood, or train a recurrent network."
        )

    def check_states(self, x: Tensor, name: str = "x") -> NoReturn:
        self.field(x)

    def __repr__(self) -> str:
        return f"OrderedNetwork(groups={len(self.readouts)}, visible={self.visible}, hidden={self.hidden})"
