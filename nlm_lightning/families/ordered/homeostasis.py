"""A model phase that keeps free runs of spikes at the data's mean rates.

A network that has learned from real pasts drifts when it hears its own, because small errors feed on themselves.
One input is on only in free runs. Its synapses learn here, and so they leave the likelihood of real bins as it is.
"""

import torch
from torch import Tensor

from nlm_lightning.codecs.recordings.inputs import RecordedInputs
from nlm_lightning.core.dynamics import Dynamics, chain_numbers
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner
from nlm_lightning.core.rule import Gradient
from nlm_lightning.data.batches import Batch
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.spike_sampler import bin_noise, fire_together
from nlm_lightning.families.phase import NoModelPhase, PhaseSetup, PhaseState

# A chain starts again from a real past after this many bins, or as soon as it has run away.
LIFE = 1000
# Its multiples spread the chains evenly over the recording, and over the time in a trial.
GOLDEN_RATIO = 0.6180339887498949


class Homeostasis(NoModelPhase):
    """Each chain draws one bin at each update. It moves along the recording, and takes its stimulus from there."""

    def __init__(self, setup: PhaseSetup) -> None:
        super().__init__(setup.net)
        assert isinstance(setup.inputs, RecordedInputs)
        self.recorded = setup.inputs
        self.team = setup.team
        self.chains = setup.train.chains
        self.noise = Noise(setup.seed, Owner.MODEL_PHASE)
        self.ids = chain_numbers(range(self.chains)[self.team.own], self.team.device)
        places = (self.ids.double() * GOLDEN_RATIO).frac()
        self.first_rows = (places * len(self.recorded.values)).long()
        self.first_ages = self.ids * LIFE // self.chains
        self.pasts = self.recorded.moment(self.first_rows).past.values

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        """Each neuron's error is its mean count in the data, less its count in the chains."""
        assert isinstance(net, OrderedNetwork)
        counts = self._draw_next_bin(net, update)
        errors = (self.recorded.coder.past.mean - counts).sum(0) / self.chains
        J = torch.zeros_like(net.J)
        J[net.readouts.first_neurons, -1] = errors.to(J)
        return self.zero._replace(J=J)

    def _draw_next_bin(self, net: OrderedNetwork, update: int) -> Tensor:
        real = self.recorded.moment((self.first_rows + update) % len(self.recorded.values))
        starts_again = (self.first_ages + update) % LIFE == 0
        past = real.past._replace(values=torch.where(starts_again[:, None, None], real.past.values, self.pasts))
        inputs = self.recorded.coder(real._replace(past=past, is_free=True))
        has_run_away = self.recorded.coder.has_run_away(inputs)
        if has_run_away.any():
            past.values[has_run_away] = real.past.values[has_run_away]
            inputs = self.recorded.coder(real._replace(past=past, is_free=True))
        driven = net.given(inputs)
        codes, _ = fire_together(driven, *bin_noise(driven, self.ids, self.noise, update))
        self.pasts = past.after(codes.T).values
        return codes.T

    def state_dict(self) -> PhaseState:
        return {"pasts": self.team.gather(self.pasts, self.chains).cpu()}

    def load_state_dict(self, state: PhaseState) -> None:
        if "pasts" in state:
            self.pasts.copy_(state["pasts"][self.team.own])
