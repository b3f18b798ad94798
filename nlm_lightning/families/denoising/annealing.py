"""A Langevin chain whose noise is slowly turned down, with a network's estimate of the clean picture as its guide."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from nlm_lightning.codecs.centred_pixels import CentredPixelCodec
from nlm_lightning.core.backends import normals
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.families.denoising.inputs import Questioner
from nlm_lightning.families.denoising.relaxation import Layers

# How fast a chain trades its noise for new noise, per unit of log σ. At 0 it would follow a fixed path from its start.
CHURN = 1.0


class Denoiser:
    """A trained network at work. It takes and gives currents, on the network's device.

    A chain multiplies the output's field by `gain`. Above 1, that pushes it further from what a linear filter would do.
    """

    def __init__(self, net: Network, codec: CentredPixelCodec, classes: int, gain: float = 1.0) -> None:
        self.gain = gain
        self.layers = Layers(net)
        self.questioner = Questioner(codec, classes, net.b)
        self.levels = self.questioner.levels
        self.black = self.questioner.black
        self.white = self.questioner.white

    def estimate(self, noisy: Tensor, sigma: float | Tensor, labels: Tensor, gain: float = 1.0) -> Tensor:
        """The mean of the clean pictures that could lie behind each noisy one. `sigma` is a number or a column."""
        question = self.questioner.ask(noisy, sigma * noisy.new_ones(len(noisy), 1), labels)
        return question.estimate(gain * self.layers.respond(question)).clamp_(self.black, self.white)

    def normals(self, noise: Noise, stream: Stream, ids: Tensor, step: int = 0) -> Tensor:
        return normals(noise, stream, ids, self.black.shape[1], step).T.to(self.black).contiguous()

    def anneal(
        self, ids: Tensor, noise: Noise, steps: int, labels: Tensor, known: Tensor | None = None, churn: float = CHURN
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield the chains at each level, with their estimates. The last estimates are the samples.

        The estimates keep the currents in `known`, which is NaN where there are none.
        """
        levels = self.levels.falling(steps)
        chains = self.start(ids, noise)
        earlier = None
        for step, sigma in enumerate(levels):
            estimate = self.estimate(chains, sigma, labels, self.gain)
            if known is not None:
                estimate = torch.where(known.isnan(), estimate, known)
            yield chains, estimate
            if step + 1 < steps:
                # Carrying the estimate's last change half a step forward makes the method of second order.
                midway = estimate if earlier is None else earlier.lerp(estimate, 1.5)
                fresh = self.normals(noise, Stream.DYNAMICS, ids, step)
                chains = langevin_step(chains, midway, sigma, levels[step + 1], fresh, churn)
            earlier = estimate

    def start(self, ids: Tensor, noise: Noise) -> Tensor:
        """Under the highest noise, pictures are as good as Gaussian."""
        spread = (self.questioner.power + self.levels.highest**2).sqrt()
        return self.questioner.waves.currents(spread * self.normals(noise, Stream.START, ids))


def langevin_step(chains: Tensor, estimate: Tensor, sigma: float, lower: float, fresh: Tensor, churn: float) -> Tensor:
    """From `sigma` to a `lower` level, under the force (estimate − chain)/σ². It is exact for a fixed estimate."""
    kept = (lower / sigma) ** churn
    return estimate.lerp(chains, kept * lower / sigma).add_(fresh, alpha=lower * math.sqrt(1 - kept**2))
