"""A user's local rule in the place of ours. It sees the examples as they are, and its sum is weighed afterwards."""

from collections.abc import Callable

import torch
from torch import Tensor

from nlm_lightning.core.network import Network
from nlm_lightning.core.rule import (
    Activity,
    Gradient,
    Rule,
    activity_at,
    local_rule,
    onsager_gradient,
    use_onsager_errors,
)
from nlm_lightning.errors import UserError

# From the activity of some examples to the sum of their ∂E/∂θ.
LocalRule = Callable[[Network, Activity], Gradient]


def weighed_sum(rule: LocalRule, net: Network, activity: Activity, weight: float | Tensor) -> Gradient:
    """Return `weight` times the rule's sum. The rule gets a copy of the activity, which it may change in place."""
    if not len(activity.rates):  # A process may have no share of a batch.
        return local_rule(net, activity)
    total = rule(net, Activity(*(part.clone() for part in activity)))
    _check_result(total, net)
    return Gradient(*(part.detach().to(net.b) * weight for part in total))


class OwnGradient:
    """What `energy_gradient` or `onsager_gradient` is to our rule. No kernel knows it, so none stands in for it."""

    def __init__(self, rule: LocalRule, in_place_of: Rule) -> None:
        self.rule = rule
        self.uses_onsager_errors = in_place_of is onsager_gradient

    def __call__(self, net: Network, x: Tensor, weight: float | Tensor, rates: Tensor | None = None) -> Gradient:
        if isinstance(weight, Tensor):
            return self._with_a_weight_for_each_row(net, x, weight)
        return self._with_one_weight(net, x, weight, rates)

    def _with_a_weight_for_each_row(self, net: Network, x: Tensor, weights: Tensor) -> Gradient:
        """The rule returns a sum, so it is given the rows of one weight at a time."""
        total = local_rule(net, activity_at(net, x[:0], 1.0))
        distinct, counts = torch.unique_consecutive(weights.flatten(), return_counts=True)
        for rows, weight in zip(x.split(counts.tolist()), distinct, strict=False):
            for running_sum, part in zip(total, self._with_one_weight(net, rows, weight), strict=True):
                running_sum.add_(part)
        return total

    def _with_one_weight(
        self, net: Network, x: Tensor, weight: float | Tensor, rates: Tensor | None = None
    ) -> Gradient:
        activity = activity_at(net, x, 1.0, rates)
        if not self.uses_onsager_errors:
            return weighed_sum(self.rule, net, activity, weight)
        # A neuron's synapse onto itself learns from the neuron's own error.
        with_own_errors = weighed_sum(self.rule, net, activity, weight) if net.self_couplings else None
        use_onsager_errors(activity, net, x)
        gradient = weighed_sum(self.rule, net, activity, weight)
        if with_own_errors is not None:
            net.synapses.set_diagonal(gradient.J, net.synapses.diagonal(with_own_errors.J))
        return gradient


def _check_result(result: object, net: Network) -> None:
    if not isinstance(result, Gradient):
        raise UserError(f"local_rule must return an nlm.Gradient(J, b, log_precision), not a {type(result).__name__}.")
    shapes = [tuple(net.weights.shape), (net.size,), (net.size,)]
    for name, part, shape in zip(Gradient._fields, result, shapes, strict=True):
        if not isinstance(part, Tensor) or part.shape != shape:
            found = f"has shape {tuple(part.shape)}" if isinstance(part, Tensor) else f"is a {type(part).__name__}"
            raise UserError(
                f"The {name} that local_rule returned {found}. "
                f"It must be a tensor of shape {shape}, summed over the examples. "
                "`net.learn(errors, rates)` gives a J of any wiring."
            )
