"""Which synapses a new network has, and how strong they start."""

import torch
from torch import Tensor

from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Family, Noise, Stream


def connectivity(visible: int, config: NetworkConfig) -> Tensor | None:
    if not config.hidden or config.hidden_to_hidden:
        return None
    is_visible = torch.arange(visible + config.hidden) < visible
    return is_visible[:, None] | is_visible


def initial_couplings(visible: int, config: NetworkConfig, seed: int) -> Tensor:
    """Variance gain²/N. Hidden neurons need a stronger input, or they never leave their linear range."""
    size = visible + config.hidden
    J = Noise(seed, Family.PARAMETERS).draw(Stream.START, chain_numbers(range(size), torch.device("cpu")), size)
    spread = torch.full_like(J, config.gain / size**0.5)
    spread[visible:, :visible] = config.hidden_gain / visible**0.5
    mask = connectivity(visible, config)
    return (J * spread if mask is None else J * spread * mask).fill_diagonal_(0.0)
