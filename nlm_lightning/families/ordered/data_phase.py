"""The data phase of an ordered network: the readouts are given, and the hidden neurons settle between them."""

from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner
from nlm_lightning.core.own_rule import LocalRule, weighed_sum
from nlm_lightning.core.rule import Activity, Gradient, local_rule, shrinkage
from nlm_lightning.data.batches import Batch
from nlm_lightning.families.ordered.inference import settle
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.phase import Phase, PhaseSetup


class OrderedDataPhase(Phase):
    """Hidden currents start afresh at each visit, so there is nothing to keep."""

    def __init__(self, setup: PhaseSetup) -> None:
        self.examples = len(setup.currents)
        self.mean_rates = setup.mean_rates
        self.train = setup.train
        self.team = setup.team
        self.inputs = setup.inputs
        self.noise = Noise(setup.seed, Owner.DATA_PHASE)
        self.own_rule: LocalRule | None = None

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        """Let the hidden neurons settle for this process's share of the batch, and take ∂E/∂θ."""
        assert isinstance(net, OrderedNetwork)
        indices, codes = batch.share_of(self.team.rank, self.team.size, self.team.device)
        by_group = codes.T.long().contiguous()
        driven = net.given(self.inputs(indices))
        activity = settle(driven, by_group, indices.int(), dynamics, self.train.hidden_steps, self.noise, update)
        size = len(batch.indices)
        if self.own_rule is None:
            gradient = local_rule(net, Activity(activity.rates, activity.errors / size, activity.energies / size))
        else:
            gradient = weighed_sum(self.own_rule, net, activity, 1 / size)
        if self.train.evidence:
            self._hold_weak_synapses(gradient, net, activity, size)
        return gradient

    def use_rule(self, rule: LocalRule) -> None:
        self.own_rule = rule

    def _hold_weak_synapses(self, gradient: Gradient, net: Network, activity: Activity, batch_size: int) -> None:
        """Add the penalty of `train.evidence`. Only the first process does, since the gradients are summed."""
        rates = activity.rates if self.mean_rates is None else activity.rates - self.mean_rates
        squares = self.team.add(activity.errors.square().sum(0), rates.square().sum(0))
        if not self.team.leads:
            return
        typical_errors, typical_rates = [(part / batch_size).sqrt() for part in squares]
        # With fewer rows than neurons no single synapse stands out, and holding all would narrow the samples.
        evidence = self.train.evidence * min(1.0, self.examples / net.size) ** 0.5
        gradient.J.add_(shrinkage(net.J, typical_errors, typical_rates, self.examples, evidence))
