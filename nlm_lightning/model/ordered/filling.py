"""Filling the empty cells of rows, with weighted particles that sweep through the network."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.cells.numbers import Numbers
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.readouts.groups import Span
from nlm_lightning.families.ordered.sweep import sweep, uniform
from nlm_lightning.model.ordered.drawing import PARTICLES_AT_ONCE
from nlm_lightning.model.ordered.row_model import RowModel
from nlm_lightning.progress import log
from nlm_lightning.ram import require

# A run of particles gives a few draws. Small jobs can afford long runs.
DRAWS_PER_RUN = 32
LEAST_PARTICLES, MOST_PARTICLES = 128, 2048
AFFORDABLE_NEURON_STEPS = 1 << 29


class Filled(NamedTuple):
    """`best` is a number's mean on its grid, or the likeliest category, whose `spread` is its chance of error."""

    best: Tensor
    spread: Tensor
    draws: Tensor


def fill(model: RowModel, values: Tensor, draws: int, seed: int) -> Filled:
    """Whole rows with NaN where they are to be filled. A value that the model has never seen is kept, but no clue."""
    net, codec = model.network, model.codec
    require(3 * draws * values.nbytes, f"Keeping {draws} draws of {len(values):,} rows", "Lower --draws.")
    is_missing = values.isnan() & torch.tensor([len(coder.counts) > 0 for coder in codec.coders])
    filled = Filled(values.clone(), torch.zeros_like(values), values.expand(draws, *values.shape).clone())
    (gappy,) = is_missing.any(1).nonzero(as_tuple=True)
    if not len(gappy):
        log.warning(
            "Nothing is missing, and an ordered network does not denoise. Empty the cells to fill, or mask them."
        )
    runs = math.ceil(draws / DRAWS_PER_RUN)
    affordable = AFFORDABLE_NEURON_STEPS // max(1, len(gappy) * runs * net.size)
    particles = 1 << (min(max(affordable, LEAST_PARTICLES), MOST_PARTICLES).bit_length() - 1)
    lows, highs = (end.to(net.J.device) for end in _spans(model, values[gappy]))
    with progress.task("Filling in", len(gappy)) as task:
        for part in torch.arange(len(gappy)).split(max(1, 2 * PARTICLES_AT_ONCE // particles)) if len(gappy) else ():
            rows = gappy[part]
            ends = (end[:, part.to(net.J.device)].repeat_interleave(particles, 1) for end in (lows, highs))
            spans = dict(enumerate(map(Span, *ends)))
            numbers = (rows[:, None] * particles + torch.arange(particles)).flatten().int().to(net.J.device)
            swept = [
                sweep(net, numbers, Noise(seed), spans, weighed=spans, particles=particles, step=run)
                for run in range(runs)
            ]
            positions = torch.cat([one.positions.view(-1, len(rows), particles) for one in swept], 2).cpu()
            weights = torch.cat([one.log_weights.view(len(rows), particles) for one in swept], 1).softmax(1).cpu()
            uniforms = uniform(Noise(seed), Stream.ACCEPTANCE, rows.int(), draws).T.contiguous().double()
            chosen = torch.searchsorted(weights.cumsum(1), uniforms).clamp_(max=runs * particles - 1)
            for group, column in enumerate(codec.order):
                (own,) = is_missing[rows, column].nonzero(as_tuple=True)
                if len(own):
                    coder, places = codec.coders[column], positions[group, own]
                    guesses = torch.from_numpy(coder.decode(places.flatten().numpy())).view_as(places)
                    summary = (
                        _mean(guesses, weights[own], coder)
                        if isinstance(coder, Numbers)
                        else _mode(guesses, weights[own])
                    )
                    filled.best[rows[own], column], filled.spread[rows[own], column] = summary
                    filled.draws[:, rows[own], column] = guesses.gather(1, chosen[own]).T
            task.advance(len(rows))
    return filled


def _spans(model: RowModel, values: Tensor) -> tuple[Tensor, Tensor]:
    """A known cell has its code. One to fill may have any code but the empty one."""
    codec = model.codec
    codes, _, is_unseen = codec.locate(values)
    coders = [codec.coders[column] for column in codec.order]
    is_category = torch.tensor([not isinstance(coder, Numbers) for coder in coders])
    is_free = values[:, codec.order].isnan() | (is_unseen & is_category)
    known = torch.tensor([max(1.0, len(coder.counts)) for coder in coders], dtype=torch.float64)
    return torch.where(is_free, 0.0, codes.double()).T, torch.where(is_free, known, codes + 1.0).T


def _mean(guesses: Tensor, weights: Tensor, coder: Numbers) -> tuple[Tensor, Tensor]:
    mean = (weights * guesses).sum(1)
    spread = (weights * (guesses - mean[:, None]).square()).sum(1).sqrt()
    return torch.from_numpy(coder.on_grid(mean.numpy())), spread


def _mode(guesses: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    distinct, places = np.unique(guesses.numpy(), return_inverse=True)
    chances = weights.new_zeros(len(weights), len(distinct)).scatter_add_(1, torch.from_numpy(places), weights)
    chance, likeliest = chances.max(1)
    return torch.from_numpy(distinct)[likeliest], (1 - chance).clamp_(min=0)
