"""Noticing that training has gone wrong."""

from nlm_lightning.config.schema import TrainConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.errors import DivergenceError
from nlm_lightning.families.family import Family
from nlm_lightning.families.phase import RUNAWAY_ENERGY, Energies

UPDATES_BETWEEN_CHECKS = 50


def is_check_due(update: int) -> bool:
    """For checks that are too slow for every update. They come often at first, when the couplings change fastest."""
    return update % UPDATES_BETWEEN_CHECKS == 0 or update in (2, 4, 8, 16, 32)


def check_energies(
    family: Family, net: Network, dynamics: Dynamics, energies: Energies, update: int, train: TrainConfig
) -> None:
    """Raise `DivergenceError`, with the setting that is to blame, if the energies have run away."""
    if sum(energies.per_neuron(net, dynamics)) < RUNAWAY_ENERGY:
        return
    rate = f"train.learning_rate (now {train.learning_rate:g})"
    cause = family.divergence_cause(net, dynamics, energies, update, rate)
    found = f"mean energy {energies.data:.3g} on the data, {energies.model:.3g} in the model"
    raise DivergenceError(f"Training diverged at update {update + 1} ({found}).\n{cause}")
