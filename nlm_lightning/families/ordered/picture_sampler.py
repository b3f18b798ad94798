"""Drawing and filling pictures with an ordered network."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.shades import ShadeCodec
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.readouts.groups import Span
from nlm_lightning.families.filling import fill_in_batches, rows_with_gaps
from nlm_lightning.families.ordered.sampler import OrderedSampler
from nlm_lightning.families.ordered.sweep import sweep, uniform
from nlm_lightning.families.sampler import Conditions, Restoration, Samples, require_room_for_draws

PARTICLES_AT_ONCE = 2048
# A run of particles soon shares its early pixels, so each run gives only one draw.
PARTICLES_PER_DRAW = 32


class PictureSampler(OrderedSampler):
    codec: ShadeCodec
    how_to_get_classes = "An ordered network learns pictures without their labels. Train --config default."

    def draw(self, ids: range, seed: int, given: Conditions) -> Samples:
        return Samples.gathered(self.blocks(ids, seed, given), len(ids), self.codec.shape)

    def blocks(self, ids: range, seed: int, given: Conditions) -> Iterator[Samples]:
        """One sweep for each picture."""
        self.refuse_conditions(given)
        net = self.network
        with progress.task("Sampling", len(ids)) as task:
            for first in range(0, len(ids), PARTICLES_AT_ONCE):
                numbers = chain_numbers(ids[first : first + PARTICLES_AT_ONCE], net.b.device)
                pictures = self.codec.decode(sweep(net, numbers, Noise(seed)).positions.T)
                task.advance(len(numbers))
                yield Samples(pictures.to("cpu", torch.float32), [])

    def fill(
        self, values: Tensor, missing: Tensor, draws: int, seed: int, labels: Sequence[str] | None = None
    ) -> Restoration:
        require_room_for_draws(draws, values)
        runs_at_once = PARTICLES_AT_ONCE // PARTICLES_PER_DRAW
        with progress.task("Filling in", len(rows_with_gaps(missing)) * draws) as task:

            def guess(rows: Tensor, gaps: Tensor, ids: Tensor) -> Tensor:
                pictures = []
                gaps = gaps.repeat_interleave(draws, 0)
                for part, numbers in zip(gaps.split(runs_at_once), ids.split(runs_at_once), strict=True):
                    pictures.append(self._completed(part, numbers.to(self.network.b.device), Noise(seed)))
                    task.advance(len(part))
                return torch.cat(pictures)

            return fill_in_batches(values, missing, draws, guess)

    def _completed(self, gaps: Tensor, ids: Tensor, noise: Noise) -> Tensor:
        """A whole picture for each of `gaps`: one particle of its run, chosen by weight."""
        particles = PARTICLES_PER_DRAW
        spans = self._spans(gaps)
        numbers = (ids[:, None] * particles + torch.arange(particles, device=ids.device)).flatten().int()
        positions, log_weights = sweep(self.network, numbers, noise, spans, weighed=spans, particles=particles)
        running_shares = log_weights.view(-1, particles).softmax(1).cumsum(1)
        uniforms = uniform(noise, Stream.ACCEPTANCE, ids, 1).T.double()
        chosen = (running_shares < uniforms).sum(1).clamp_(max=particles - 1)
        first_of_run = torch.arange(len(ids), device=ids.device) * particles
        return self.codec.decode(positions.T[first_of_run + chosen])

    def _spans(self, gaps: Tensor) -> dict[int, Span]:
        """For each pixel that some picture knows, the levels that each particle may give it."""
        codec = self.codec
        device = self.network.b.device
        is_free = gaps.flatten(1).isnan()
        levels = codec.encode(gaps.nan_to_num(0.0))[:, codec.outline :].double()
        lows = levels.masked_fill(is_free, 0).T.to(device).repeat_interleave(PARTICLES_PER_DRAW, 1)
        highs = (levels + 1).masked_fill(is_free, codec.levels).T.to(device).repeat_interleave(PARTICLES_PER_DRAW, 1)
        known = (~is_free).any(0).nonzero()[:, 0].tolist()
        return {codec.outline + pixel: Span(lows[pixel], highs[pixel]) for pixel in known}
