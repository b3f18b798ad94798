"""What the input neurons show of a noisy picture, and what the output neurons stand for.

The best linear guess at the clean picture is a Wiener filter's. The network sees that guess and learns to correct it.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.codecs.centred_pixels import SPREAD, CentredPixelCodec, Waves
from nlm_lightning.families.denoising.levels import Levels

# The inputs show each picture twice: filtered, and whitened.
VIEWS = 2
# The level and the label have few neurons. A high rate lets their synapses keep up with the others.
CONTEXT_RATE = 2.0
# A pixel this near to 0 or 1 counts as black or white. Scanned ink often stops at 253 of 255.
SATURATION = 0.01


class Question(NamedTuple):
    """Noisy pictures as the network gets them. The clean picture is `guess` + `unit` × the output's current."""

    views: Tensor
    context: Tensor
    guess: Tensor
    unit: Tensor

    def estimate(self, output: Tensor) -> Tensor:
        """The clean pictures that the output's currents stand for."""
        return torch.addcmul(self.guess, self.unit, output)


class Answer(NamedTuple):
    """The range that each of the output's currents is clamped to. It is a single value, except at black and white."""

    least: Tensor
    most: Tensor

    def nearest(self, field: Tensor) -> Tensor:
        """The currents that have the least energy."""
        return field.clamp(self.least, self.most)


class Questioner:
    """Turns noisy pictures into questions, with the device and the dtype of `like`."""

    def __init__(self, codec: CentredPixelCodec, classes: int, like: Tensor) -> None:
        self.levels = Levels(codec.shape)
        self.waves = Waves(codec.shape, codec.colours.to(like))
        self.power = codec.power.to(like)
        self.colours = len(codec.colours)
        self.black = codec.encode(torch.zeros(1, codec.size)).to(like)
        self.white = codec.encode(torch.ones(1, codec.size)).to(like)
        self.labels = torch.arange(classes, device=like.device)

    def ask(self, noisy: Tensor, sigma: Tensor, labels: Tensor) -> Question:
        """`sigma` is a column. `labels` has each row's class, which means nothing to a network without classes."""
        amplitudes = self.waves.amplitudes(noisy)
        noisy_power = self.power + sigma.square()
        share_of_signal = self.power / noisy_power
        guess = self.waves.currents(amplitudes * share_of_signal)
        whitened = self.waves.currents(amplitudes * noisy_power.rsqrt())
        views = torch.cat([self._by_place(guess / SPREAD), self._by_place(whitened)], 2).flatten(1)

        is_label = labels[:, None] == self.labels
        context = CONTEXT_RATE * torch.cat([self.levels.rates(sigma), is_label.to(sigma)], 1)
        error_of_guess = sigma * share_of_signal.mean(1, keepdim=True).sqrt()
        return Question(views, context, guess, error_of_guess)

    def answer(self, question: Question, clean: Tensor) -> Answer:
        """Any current below black shows as black, so a black pixel clamps its neuron from above only. White is alike.

        The best field is still the mean of the clean pictures, and the network need not hit a plain background exactly.
        """
        exact = (clean - question.guess).div_(question.unit)
        is_black, is_white = self.saturated(clean)
        return Answer(exact.masked_fill(is_black, -torch.inf), exact.masked_fill(is_white, torch.inf))

    def saturated(self, currents: Tensor) -> tuple[Tensor, Tensor]:
        """Which pixels are black, and which are white."""
        margin = SATURATION * (self.white - self.black)
        return (currents - self.black).abs() < margin, (currents - self.white).abs() < margin

    def _by_place(self, rows: Tensor) -> Tensor:
        return rows.unflatten(1, (-1, self.colours))
