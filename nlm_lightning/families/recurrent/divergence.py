"""Working out which setting made a recurrent network's training diverge."""

from nlm_lightning.core.dynamics import Chains, Dynamics, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.stiffness import PROBES, stiffness
from nlm_lightning.families.phase import RUNAWAY_ENERGY, Energies

SUSPECT_ENERGY = 50
SUSPECT_DAMPING = 0.25


def cause(net: Network, dynamics: Dynamics, energies: Energies, update: int, rate: str) -> str:
    """The likeliest cause and its remedy, in a sentence or two."""
    data, model = energies.per_neuron(net, dynamics)
    if not dynamics.onsager and not net.activation.is_bounded:
        return (
            f"Without the Onsager term, nothing holds back the unbounded rates of {net.activation.name}. "
            "Use tanh or sigmoid, or set dynamics.onsager=true."
        )
    if not dynamics.onsager and dynamics.inertial and dynamics.damping > SUSPECT_DAMPING:
        return "Without the Onsager term, chains with inertia gain energy. Raise dynamics.friction to about 10."
    if update == 0 and model < RUNAWAY_ENERGY:
        return "The couplings start too strong. Lower network.gain or network.hidden_gain."
    # Without hidden neurons the data phase takes no steps, so the step cannot be what spoilt its energy.
    is_data_spoilt = not data < SUSPECT_ENERGY
    if update > 0 and is_data_spoilt and not net.hidden:
        return f"The couplings grew too fast. Lower {rate}."
    longest = longest_step(net, dynamics)
    if longest is not None and dynamics.dt > longest:
        advice = f"The step is too long for this network. Lower dynamics.dt from {dynamics.dt:g} to below {longest:.2g}"
        return f"{advice}, or lower {rate}." if update else f"{advice}."
    return f"The couplings probably grew too fast. Lower {rate}, or else dynamics.dt."


def longest_step(net: Network, dynamics: Dynamics) -> float | None:
    """Euler's longest stable step, for chains that start from noise. The other integrators look after themselves."""
    if dynamics.integrator != "euler" or net.inputs:
        return None
    x = Chains.fresh(net, range(PROBES), Noise(0), dynamics).x
    return float(2 / stiffness(net, x, step_scale(net, dynamics, None), onsager=dynamics.onsager).max())
