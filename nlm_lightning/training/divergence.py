"""Noticing that training has gone wrong, and working out which setting is to blame."""

from nlm_lightning.core.dynamics import Chains, Dynamics, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.stiffness import PROBES, stiffness
from nlm_lightning.errors import DivergenceError
from nlm_lightning.families.ordered.network import OrderedNetwork

# A healthy neuron holds about T/2. tanh keeps a runaway finite for a long time, so NaN comes too late.
RUNAWAY_ENERGY_PER_NEURON = 1e3
SUSPECT_ENERGY_PER_NEURON = 50


def check_energies(net: Network, dynamics: Dynamics, data: float, model: float, update: int, rate: float) -> None:
    scale = net.size * max(1.0, dynamics.temperature)
    if data + model < RUNAWAY_ENERGY_PER_NEURON * scale:
        return
    rate_remedy = f"train.learning_rate (now {rate:g})"
    if isinstance(net, OrderedNetwork):
        cause = f"The couplings grew too fast. Lower {rate_remedy}."
    elif update == 0 and model < RUNAWAY_ENERGY_PER_NEURON * scale:
        cause = "The couplings start too strong. Lower network.gain or network.hidden_gain."
    elif update > 0 and not data < SUSPECT_ENERGY_PER_NEURON * scale and not net.hidden:
        cause = f"The couplings grew too fast. Lower {rate_remedy}."
    elif dynamics.integrator == "euler" and dynamics.dt > (longest := longest_euler_step(net, dynamics)):
        cause = f"The step is too long for this network. Lower dynamics.dt from {dynamics.dt:g} to below {longest:.2g}"
        cause += f", or lower {rate_remedy}." if update else "."
    else:
        cause = f"The couplings probably grew too fast. Lower {rate_remedy}, or else dynamics.dt."
    energies = f"mean energy {data:.3g} on the data, {model:.3g} in the model"
    raise DivergenceError(f"Training diverged at update {update + 1} ({energies}).\n{cause}")


def longest_euler_step(net: Network, dynamics: Dynamics) -> float:
    """For chains that start from noise."""
    x = Chains.fresh(net, range(PROBES), Noise(0), dynamics).x
    return float(2 / stiffness(net, x, step_scale(net, dynamics, None)).max())
