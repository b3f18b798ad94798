"""The data phase of an ordered network: the readouts are given, and the hidden neurons settle between them."""

import torch
from torch import Tensor

from nlm_lightning.config.schema import TrainConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner
from nlm_lightning.core.rule import Gradient, local_rule, shrinkage
from nlm_lightning.data.batches import Batch
from nlm_lightning.families.ordered.inference import settle
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.training.team import Team


class OrderedDataPhase:
    """Hidden currents start afresh at each visit, so there is nothing to keep."""

    def __init__(self, examples: int, mean_rates: Tensor | None, train: TrainConfig, seed: int, team: Team) -> None:
        self.examples, self.mean_rates, self.train, self.team = examples, mean_rates, train, team
        self.noise = Noise(seed, Owner.DATA_PHASE)

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        """This process's part of ⟨∂E/∂θ⟩ over the batch."""
        assert isinstance(net, OrderedNetwork)
        indices, codes = batch.share_of(self.team.rank, self.team.size, self.team.device)
        steps, size = self.train.hidden_steps, len(batch.indices)
        seen = settle(net, codes.T.long().contiguous(), indices.int(), dynamics, steps, self.noise, update)
        gradient = local_rule(seen._replace(errors=seen.errors / size, energies=seen.energies / size))
        if self.train.evidence:
            rates = seen.rates if self.mean_rates is None else seen.rates - self.mean_rates
            (squares,) = self.team.add(torch.stack([seen.errors.square().sum(0), rates.square().sum(0)]))
            if self.team.leads:
                errors, rates = (squares / size).sqrt()
                # With fewer rows than neurons no single synapse stands out, and holding all would narrow the samples.
                evidence = self.train.evidence * min(1.0, self.examples / net.size) ** 0.5
                gradient.J.add_(shrinkage(net.J, errors, rates, self.examples, evidence))
        return gradient

    def state_dict(self) -> dict[str, Tensor]:
        return {}

    def resume(self, state: dict[str, Tensor]) -> None:
        pass
