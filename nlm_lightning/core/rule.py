"""The local learning rule: a synapse changes by its target's error times its source's rate."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.network import Network
from nlm_lightning.core.synapses.dense import Dense

# The hold on a synapse is halved at this many of its standard errors.
RELEASED_AT = 4.0
# |J| is rounded off over this width. At a sharp corner, rounding errors would grow until runs differ.
SOFTNESS = 0.02


class Gradient(NamedTuple):
    """Derivatives with respect to each of the network's parameters. `J` is shaped like the network's `weights`."""

    J: Tensor
    b: Tensor
    log_precision: Tensor

    @property
    def energy(self) -> Tensor:
        """∂E/∂log w_i is neuron i's own energy, so these derivatives add up to E."""
        return self.log_precision.sum()


class Activity(NamedTuple):
    """All that the rule needs. `rates` and `errors` ∂E/∂h have a row for each example and a column for each neuron.

    `energies` has each neuron's energy, summed over the examples.
    """

    rates: Tensor
    errors: Tensor
    energies: Tensor


def local_rule(net: Network, activity: Activity) -> Gradient:
    """∂E/∂J[i, j] is neuron i's error times neuron j's rate, summed over the examples."""
    return Gradient(net.learn(activity.errors, activity.rates), activity.errors.sum(0), activity.energies)


def activity_at(net: Network, x: Tensor, weight: float | Tensor, rates: Tensor | None = None) -> Activity:
    rates = net.activation.rate(x) if rates is None else rates
    mismatch = net.synapses.drive(rates, net.b).sub_(x)
    error = mismatch * (weight if net.precision is None else weight * net.precision)
    return Activity(net.with_input_rates(rates), error, mismatch.mul_(error).sum(0).mul_(0.5))


def energy_gradient(net: Network, x: Tensor, weight: float | Tensor, rates: Tensor | None = None) -> Gradient:
    """One phase of the rule: Σ weight·∂E/∂θ over the rows of `x`. `weight` is a number or a column.

    Given other `rates` than those of `x`, it teaches the field of those rates to point at `x`.
    """
    return local_rule(net, activity_at(net, x, weight, rates))


def onsager_gradient(net: Network, x: Tensor, weight: float | Tensor) -> Gradient:
    """`energy_gradient`, with each hidden neuron's Onsager term in place of its error, which is mostly thermal noise.

    The two differ by the force on the neuron. In equilibrium that averages to 0 whatever the other neurons do, so
    the mean is the same for every synapse but a neuron's onto itself, which keeps the error.
    """
    activity = activity_at(net, x, weight)
    rates, errors, _ = activity
    onto_itself = (errors * rates[:, : net.size]).sum(0) if net.self_couplings else None
    use_onsager_errors(activity, net, x)
    gradient = local_rule(net, activity)
    if onto_itself is not None:
        net.synapses.set_diagonal(gradient.J, onto_itself)
    return gradient


def use_onsager_errors(activity: Activity, net: Network, x: Tensor) -> None:
    """Replace each hidden neuron's error by its Onsager term, in place."""
    rates, errors, _ = activity
    hidden = slice(net.visible, net.size)
    if isinstance(net.synapses, Dense):  # A matrix can leave out the columns of the visible neurons.
        feedback = errors @ net.J[:, hidden]
    else:
        feedback = net.synapses.feed_back(errors)[:, hidden]
    net.activation.times_slope(feedback, x[:, hidden], rates[:, hidden], out=errors[:, hidden])


Rule = Callable[[Network, Tensor, float | Tensor], Gradient]
HIDDEN_ERRORS: dict[str, Rule] = {"own": energy_gradient, "onsager": onsager_gradient}


def rule_for(hidden_error: str, onsager: bool) -> Rule:
    """Return the rule that `train.hidden_error` names. Without the Onsager term in the force, errors are their own."""
    return HIDDEN_ERRORS[hidden_error] if onsager else energy_gradient


def contrast(
    net: Network, data: Gradient, model: Gradient, temperature: float, mean_rates: Tensor | None = None
) -> Gradient:
    """(data phase − model phase) / T, on the synapses that exist.

    With `mean_rates` μ it is the gradient for h = J(φ − μ) + b, where a synapse sees its source's rate less the mean.
    """
    J = data.J - model.J
    b = data.b - model.b
    log_precision = data.log_precision - model.log_precision
    if temperature != 1:
        for part in (J, b, log_precision):
            part.div_(temperature)
    if mean_rates is not None:
        net.synapses.subtract_outer(J, b, mean_rates)
    return Gradient(net.restrict(J), b, log_precision)


def shrinkage(J: Tensor, errors: Tensor, rates: Tensor, examples: int, evidence: float) -> Tensor:
    """The gradient of a penalty that holds a synapse near 0 until its own gradient is `evidence` standard errors large.

    `errors` and `rates` are the neurons' root mean squares. By chance alone, the gradient over all the examples
    is about error × rate / √examples. The hold lets go as a synapse outgrows its own uncertainty.
    """
    chance = torch.outer(errors, rates / examples**0.5)
    size = J.square().add_(SOFTNESS**2).sqrt_()
    release = (chance * size).mul_(examples / RELEASED_AT).add_(1)
    return chance.mul_(J).div_(release.mul_(size)).mul_(evidence)


@torch.no_grad()
def contrastive_gradient(net: Network, data: Tensor, x: Tensor, temperature: float = 1.0) -> Gradient:
    """The gradient of the mean negative log-likelihood of `data`, given model samples `x`.

    Both hold whole states, hidden currents included. There is no weight decay in it.
    """
    for name, states in (("data", data), ("x", x)):
        net.check_states(states, name)
        if not len(states):
            raise ValueError(f"{name} has no rows")
    if not temperature > 0:
        raise ValueError(f"temperature must be positive, not {temperature}")
    data_phase = energy_gradient(net, data, 1 / len(data))
    model_phase = energy_gradient(net, x, 1 / len(x))
    return contrast(net, data_phase, model_phase, temperature)
