"""The data phase of a denoising network: the inputs see a noisy picture, and the output is clamped to the clean one."""

import torch
from torch import Tensor

from nlm_lightning.codecs.centred_pixels import CentredPixelCodec
from nlm_lightning.core.backends import normals
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner, Stream
from nlm_lightning.core.own_rule import LocalRule, weighed_sum
from nlm_lightning.core.rule import Gradient
from nlm_lightning.data.batches import Batch
from nlm_lightning.families.denoising.inputs import Question, Questioner
from nlm_lightning.families.denoising.relaxation import Layers
from nlm_lightning.families.phase import Phase, PhaseSetup


class DenoisingPhase(Phase):
    """Each visit has its own noise, and the hidden currents start afresh. So there is nothing to keep."""

    def __init__(self, setup: PhaseSetup, codec: CentredPixelCodec) -> None:
        self.pixels = codec.size
        self.classes = setup.currents.shape[1] - codec.size
        self.questioner = Questioner(codec, self.classes, setup.net.b)
        self.train = setup.train
        self.team = setup.team
        self.noise = Noise(setup.seed, Owner.DATA_PHASE)
        self.own_rule: LocalRule | None = None

    def __call__(self, net: Network, batch: Batch, dynamics: Dynamics, update: int) -> Gradient:
        """Let the hidden neurons relax for this process's share of the batch, and take ∂E/∂θ."""
        indices, currents = batch.share_of(self.team.rank, self.team.size, self.team.device)
        if not len(indices):
            return Gradient(torch.zeros_like(net.weights), torch.zeros_like(net.b), torch.zeros_like(net.b))
        clean = currents[:, : self.pixels].to(net.b)
        labels = currents[:, self.pixels :].argmax(1) if self.classes else torch.zeros_like(indices)
        question = with_noise(self.questioner, clean, labels, self.noise, indices.int(), update)

        layers = Layers(net)
        answer = self.questioner.answer(question, clean)
        state = layers.relax(question, answer, self.train.hidden_steps, dynamics.dt)
        weight = 1 / len(batch.indices)
        if self.own_rule is not None:
            return weighed_sum(self.own_rule, net, layers.activity(state), weight)
        return Gradient(*(part.mul_(weight) for part in layers.local_rule(state)))

    def use_rule(self, rule: LocalRule) -> None:
        self.own_rule = rule


def with_noise(questioner: Questioner, clean: Tensor, labels: Tensor, noise: Noise, ids: Tensor, step: int) -> Question:
    """Each of the numbered pictures gets a level of its own, and noise of that level."""
    drawn = normals(noise, Stream.CUE, ids, clean.shape[1] + 1, step).T.to(clean)
    sigma = questioner.levels.drawn(drawn[:, :1])
    return questioner.ask(torch.addcmul(clean, sigma, drawn[:, 1:]), sigma, labels)
