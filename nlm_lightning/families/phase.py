"""The two phases of an update. Each gives ⟨∂E/∂θ⟩, and the rule is their difference."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import Codec, Inputs, no_inputs
from nlm_lightning.config.schema import TrainConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.own_rule import LocalRule
from nlm_lightning.core.populations import Populations
from nlm_lightning.core.rule import Gradient
from nlm_lightning.core.team import Team
from nlm_lightning.data.batches import Batch
from nlm_lightning.data.currents import Currents
from nlm_lightning.errors import UserError

PhaseState = dict[str, Tensor]
# A healthy neuron holds about T/2. Bounded rates keep a runaway finite for a long time, so NaN comes too late.
RUNAWAY_ENERGY = 1e3


class Energies(NamedTuple):
    """The mean energy in each phase."""

    data: float
    model: float

    def per_neuron(self, net: Network, dynamics: Dynamics) -> "Energies":
        """In units that can be compared with `RUNAWAY_ENERGY`."""
        scale = net.size * max(1.0, dynamics.temperature)
        return Energies(self.data / scale, self.model / scale)


@dataclass(frozen=True)
class PhaseSetup:
    """What a family makes its phases from. `currents` are the training examples, as the codec encodes them."""

    net: Network
    populations: Populations
    currents: Currents
    mean_rates: Tensor | None
    dynamics: Dynamics
    train: TrainConfig
    seed: int
    team: Team
    inputs: Inputs = no_inputs
    codec: Codec | None = None


class Phase(ABC):
    """Its noise may depend only on the seed, the number of the chain or example, and the update."""

    @abstractmethod
    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        """This process's part of ⟨∂E/∂θ⟩."""

    def use_rule(self, rule: LocalRule) -> None:
        """From now on, take ∂E/∂θ with the user's rule."""
        raise UserError(f"Your local_rule would never be called, because {type(self).__name__} has no use_rule.")

    def state_dict(self) -> PhaseState:
        """What the phase keeps from one update to the next, for all processes together. All must call it."""
        return {}

    def load_state_dict(self, state: PhaseState) -> None:  # noqa: B027 (most phases keep nothing)
        """Take this process's share of a `state_dict`, which any number of processes may have written."""


class ModelPhase(Phase):
    """The phase in which the network runs free. It is the first to know when the network goes wrong."""

    has_energy = True

    def stable_dynamics(self, net: Network, asked: Dynamics) -> Dynamics:
        """`asked`, with a shorter step if this network needs one. All processes must call it."""
        return asked

    def current_energy(self, net: Network) -> float:
        """The mean energy of the free network, which is not finite if it is spoilt. All processes must call it."""
        return 0.0 if net.weights.sum().isfinite() else torch.nan


class NoModelPhase(ModelPhase):
    """For a network whose Z does not depend on its weights, so that the data phase is the whole gradient."""

    has_energy = False

    def __init__(self, net: Network) -> None:
        self.zero = Gradient(net.b.new_zeros(()), torch.zeros_like(net.b), torch.zeros_like(net.b))

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        return self.zero

    def use_rule(self, rule: LocalRule) -> None:
        """There is no activity to show it."""
