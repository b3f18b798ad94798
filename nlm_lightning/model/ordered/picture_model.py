"""An ordered model whose examples are pictures."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.choosing import conforming
from nlm_lightning.codecs.shades import ShadeCodec
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.readouts.groups import Span
from nlm_lightning.errors import UserError
from nlm_lightning.families.ordered.sweep import sweep, uniform
from nlm_lightning.model.ordered.model import OrderedModel
from nlm_lightning.ram import require

PARTICLES_AT_ONCE = 2048
PARTICLES_FOR_A_DRAW = 32


@dataclass(frozen=True)
class PictureModel(OrderedModel):
    codec: ShadeCodec

    def draw(self, ids: range, steps: int, seed: int = 0, label: str | int | None = None) -> tuple[Tensor, list[str]]:
        if label is not None:
            raise UserError("An ordered network draws pictures without labels. Train a preset such as best.")
        n, net = len(ids), self.network
        require(4 * n * len(net.readouts), f"Holding {n:,} samples", "Ask for fewer, in calls with different seeds.")
        samples = torch.empty(n, *self.codec.shape)
        with progress.task("Sampling", n) as task:
            for first in range(0, n, PARTICLES_AT_ONCE):
                numbers = chain_numbers(ids[(block := slice(first, first + PARTICLES_AT_ONCE))], net.J.device)
                samples[block] = self.codec.decode(sweep(net, numbers, Noise(seed)).positions.T)
                task.advance(len(numbers))
        return samples, []

    def whole_examples(self, rows: Any) -> Tensor:
        return conforming(self.codec, self.as_examples(rows), None)

    def guesses(self, gaps: Tensor, ids: Tensor, seed: int) -> Tensor:
        """A whole picture for each of `gaps`, which are NaN where unknown.

        A run of particles soon shares its early pixels, so each gives one draw.
        """
        net, codec, particles, pictures = self.network, self.codec, PARTICLES_FOR_A_DRAW, []
        for part, own in zip(*(side.split(PARTICLES_AT_ONCE // particles) for side in (gaps, ids)), strict=True):
            is_free = part.flatten(1).isnan()
            codes = codec.encode(part.nan_to_num(0.0))[:, codec.outline :].double()
            lows, highs = (
                end.T.to(net.J.device).repeat_interleave(particles, 1)
                for end in (codes.masked_fill(is_free, 0), (codes + 1).masked_fill(is_free, codec.levels))
            )
            known = (~is_free).any(0).nonzero()[:, 0].tolist()
            spans = {codec.outline + pixel: Span(lows[pixel], highs[pixel]) for pixel in known}
            numbers = (own[:, None] * particles + torch.arange(particles, device=own.device)).flatten().int()
            positions, log_weights = sweep(net, numbers, Noise(seed), spans, weighed=spans, particles=particles)
            uniforms = uniform(Noise(seed), Stream.ACCEPTANCE, own, 1).T.double()
            chosen = (log_weights.view(-1, particles).softmax(1).cumsum(1) < uniforms).sum(1).clamp_(max=particles - 1)
            pictures.append(codec.decode(positions.T[torch.arange(len(own), device=own.device) * particles + chosen]))
        return torch.cat(pictures)
