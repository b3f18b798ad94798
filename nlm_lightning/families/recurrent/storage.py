"""Whether a recurrent network keeps its synapses as a matrix or as a list, and how many it then has."""

import math

from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.errors import UserError

# Up to this size, or from this share of the possible synapses, the dense kernels are the better ones.
MOST_NEURONS_ALWAYS_DENSE = 2048
LEAST_SHARE_FOR_DENSE = 0.1


def is_sparse(config: NetworkConfig, neurons: int, shape: tuple[int, ...], has_inputs: bool = False) -> bool:
    if has_inputs and config.synapses == "sparse":
        raise UserError("A recording's synapses are dense. Leave out network.synapses.")
    if config.synapses != "auto" or has_inputs:
        return config.synapses == "sparse"
    return neurons > MOST_NEURONS_ALWAYS_DENSE and _share(config, shape) < LEAST_SHARE_FOR_DENSE


def synapse_count(config: NetworkConfig, neurons: int, shape: tuple[int, ...]) -> int | None:
    """About how many weights the network keeps, or `None` if that is its whole matrix."""
    if config.synapses == "shared":
        return neurons  # The filters are small beside the biases.
    if not is_sparse(config, neurons, shape):
        return None
    return math.ceil(neurons**2 * _share(config, shape))


def _share(config: NetworkConfig, shape: tuple[int, ...]) -> float:
    """The share of all pairs of neurons that have a synapse, at the most."""
    if config.radius is None:
        return config.density
    return config.density * min(1.0, math.pi * config.radius**2 / math.prod(shape[:2]))
