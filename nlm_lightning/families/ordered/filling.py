"""Filling the empty cells of rows, with weighted particles that sweep through the network."""

import math

import numpy as np
import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.codecs.cells.numbers import Numbers
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.readouts.groups import Span
from nlm_lightning.families.filling import rows_with_gaps
from nlm_lightning.families.ordered.drawing import PARTICLES_AT_ONCE
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.one_hot_spans import OneHotSpans
from nlm_lightning.families.ordered.sweep import sweep, uniform
from nlm_lightning.families.sampler import Restoration, require_room_for_draws

# A run of particles gives a few draws. Small jobs can afford long runs.
DRAWS_PER_RUN = 32
LEAST_PARTICLES = 128
MOST_PARTICLES = 2048
AFFORDABLE_NEURON_STEPS = 1 << 29


def fill_rows(net: OrderedNetwork, codec: CellCodec, values: Tensor, draws: int, seed: int) -> Restoration:
    """Whole rows with NaN where they are to be filled. A value that the model has never seen is kept, but no clue."""
    require_room_for_draws(draws, values)
    has_values = torch.tensor([len(coder.counts) > 0 for coder in codec.coders])
    missing = values.isnan() & has_values
    filled = Restoration(values.clone(), torch.zeros_like(values), values.expand(draws, *values.shape).clone())
    incomplete = rows_with_gaps(missing)
    if not len(incomplete):
        progress.log.warning(
            "Nothing is missing, and an ordered network does not denoise. Empty the cells to fill, or mask them."
        )
        return filled

    runs = math.ceil(draws / DRAWS_PER_RUN)
    particles = _particles_per_run(len(incomplete) * runs * net.size)
    lows, highs = _spans(codec, values[incomplete])
    batch_size = max(1, 2 * PARTICLES_AT_ONCE // particles)
    with progress.task("Filling in", len(incomplete)) as task:
        for first in range(0, len(incomplete), batch_size):
            batch = slice(first, first + batch_size)
            rows = incomplete[batch]
            positions, weights = _swept(net, codec, rows, Span(lows[:, batch], highs[:, batch]), particles, runs, seed)
            uniforms = uniform(Noise(seed), Stream.ACCEPTANCE, rows.int(), draws).T.contiguous().double()
            chosen = torch.searchsorted(weights.cumsum(1), uniforms).clamp_(max=runs * particles - 1)
            for group, column in enumerate(codec.order):
                own = missing[rows, column].nonzero()[:, 0]
                if not len(own):
                    continue
                coder = codec.coders[column]
                places = positions[group, own]
                guesses = torch.from_numpy(coder.decode(places.flatten().numpy())).view_as(places)
                if isinstance(coder, Numbers):
                    best, spread = _mean(guesses, weights[own], coder)
                else:
                    best, spread = _mode(guesses, weights[own])
                filled.best[rows[own], column] = best
                filled.spread[rows[own], column] = spread
                filled.draws[:, rows[own], column] = guesses.gather(1, chosen[own]).T
            task.advance(len(rows))
    _one_best_flag(filled, missing, codec)
    return filled


def _one_best_flag(filled: Restoration, missing: Tensor, codec: CellCodec) -> None:
    """The likeliest value of a variable may have a chance of under a half, and then no flag is 1 by itself."""
    for columns, is_complete in codec.one_hots:
        best = filled.best[:, columns]
        chances = filled.spread[:, columns] * missing[:, columns]
        chance, likeliest = chances.max(1)
        chance_of_none = 0 if is_complete else 1 - chances.sum(1)
        rows = ((best == 0).all(1) & (chance > chance_of_none)).nonzero()[:, 0]
        chosen = torch.tensor(columns)[likeliest[rows]]
        filled.best[rows, chosen] = 1
        filled.spread[rows, chosen] = 1 - chance[rows]


def _particles_per_run(neuron_steps_per_particle: int) -> int:
    """As many as the job can afford, rounded down to a power of two."""
    affordable = AFFORDABLE_NEURON_STEPS // neuron_steps_per_particle
    particles = min(max(affordable, LEAST_PARTICLES), MOST_PARTICLES)
    return 1 << (particles.bit_length() - 1)


def _spans(codec: CellCodec, values: Tensor) -> Span:
    """For each group and row. A known cell has its code, and one to fill may have any code but the empty one."""
    codes, _, is_unseen = codec.locate(values)
    coders = [codec.coders[column] for column in codec.order]
    is_category = torch.tensor([not isinstance(coder, Numbers) for coder in coders])
    is_free = values[:, codec.order].isnan() | (is_unseen & is_category)
    known_codes = torch.tensor([max(1.0, len(coder.counts)) for coder in coders], dtype=torch.float64)
    lows = torch.where(is_free, 0.0, codes.double())
    highs = torch.where(is_free, known_codes, codes + 1.0)
    return Span(lows.T, highs.T)


def _swept(
    net: OrderedNetwork, codec: CellCodec, rows: Tensor, allowed: Span, particles: int, runs: int, seed: int
) -> tuple[Tensor, Tensor]:
    """Positions of shape (groups, rows, particles of all runs), and each particle's share of its row's weight."""
    device = net.b.device
    lows = allowed.low.to(device).repeat_interleave(particles, 1)
    highs = allowed.high.to(device).repeat_interleave(particles, 1)
    spans = dict(enumerate(map(Span, lows, highs)))
    numbers = (rows[:, None] * particles + torch.arange(particles)).flatten().int().to(device)
    narrow = OneHotSpans(codec, spans)
    positions = []
    log_weights = []
    for run in range(runs):
        swept = sweep(net, numbers, Noise(seed), spans, weighed=spans, particles=particles, step=run, narrow=narrow)
        positions.append(swept.positions.view(-1, len(rows), particles))
        log_weights.append(swept.log_weights.view(len(rows), particles))
    return torch.cat(positions, 2).cpu(), torch.cat(log_weights, 1).softmax(1).cpu()


def _mean(guesses: Tensor, weights: Tensor, coder: Numbers) -> tuple[Tensor, Tensor]:
    """The weighted mean at the column's resolution, and the standard deviation."""
    mean = (weights * guesses).sum(1)
    spread = (weights * (guesses - mean[:, None]).square()).sum(1).sqrt()
    return torch.from_numpy(coder.on_grid(mean.numpy())), spread


def _mode(guesses: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The likeliest value, and the chance that it is wrong."""
    distinct, places = np.unique(guesses.numpy(), return_inverse=True)
    chances = weights.new_zeros(len(weights), len(distinct)).scatter_add_(1, torch.from_numpy(places), weights)
    chance, likeliest = chances.max(1)
    return torch.from_numpy(distinct)[likeliest], (1 - chance).clamp_(min=0)
