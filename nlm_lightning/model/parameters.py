"""From a machine's parameters and buffers, as its `state_dict` names them, to the parts of a network."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor

from nlm_lightning.core.activations import Activation
from nlm_lightning.core.synapses.base import Synapses
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.families.family import NetworkParts

PARAMETERS = ("J", "b", "log_precision")
# Where the running average of each parameter is kept, if one is. The model then has these in their place.
AVERAGED = {"J": "shown_J", "b": "shown_b", "log_precision": "shown_log_precision"}
BUFFERS = ("mask", "signs", "mean_rates", *AVERAGED.values())


def with_averages(state: Mapping[str, Any]) -> dict[str, Any]:
    """The state with the averages, if there are any, in the place of the parameters."""
    averages = {name: state[key] for name, key in AVERAGED.items() if state.get(key) is not None}
    return {**state, **averages}


def network_parts(
    J: Tensor | Synapses,
    state: Mapping[str, Any],
    has_precisions: bool,
    hidden: int,
    self_couplings: bool,
    activation: Activation,
) -> NetworkParts:
    """`J` stands for the state's. Without `has_precisions` every w is 1, and the kernels skip them."""
    b = state["b"].detach()
    precision = state["log_precision"].detach().exp() if has_precisions else None
    mean_rates = state.get("mean_rates")
    # With centred rates, the stored b is the field at the mean rates.
    synapses = J if isinstance(J, Synapses) else Dense(J)
    b = b.clone() if mean_rates is None else synapses.drive_one(mean_rates, b, sign=-1)
    return NetworkParts(J, b, precision, state.get("mask"), state.get("signs"), hidden, self_couplings, activation)
