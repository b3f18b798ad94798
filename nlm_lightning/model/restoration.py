"""Restoring examples: denoising by descent, and filling gaps by clamping what is known."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.analysis.neighbours import misfit_where_known
from nlm_lightning.codecs.labels import label_currents
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.core.dynamics import Chains, Dynamics, chain_numbers, step_scale
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.pacing import follow, plan_pace
from nlm_lightning.core.sampling import Tick, advance
from nlm_lightning.core.stiffness import PROBES, stiffness
from nlm_lightning.errors import UserError
from nlm_lightning.model.model import Model
from nlm_lightning.model.ordered.filled_frames import fill_as_given
from nlm_lightning.model.ordered.picture_model import PictureModel
from nlm_lightning.model.ordered.row_model import RowModel
from nlm_lightning.ram import require

CHAINS_AT_ONCE = 2048
SETTLING_STEPS = 100
# Descending for a time σ² undoes noise of variance σ² (Tweedie's formula), in each codec's currents.
DENOISING_TIME = {"pixels": 2.0, "latents": 0.1, "table": 0.1}
PROPOSALS = 1024
LATENT_ROUNDS = 3  # With many more, the chains drift away from the data.


class Restoration(NamedTuple):
    """`draws` has shape (draws, n, ...). `best` is their mean, and `spread` their standard deviation."""

    best: Tensor
    spread: Tensor
    draws: Tensor


@torch.no_grad()
def restore(
    model: Model,
    values: Any,
    mask: Any = None,
    *,
    labels: Sequence[str] | None = None,
    draws: int = 8,
    steps: int | None = None,
    seed: int = 0,
) -> Restoration:
    """Fill in `values` where `mask` is true or they are NaN. If nothing is missing, denoise them.

    `values` is a stack of examples in the units that `Model.sample` gives. What is known comes back
    unchanged from filling. Denoising, and anything a memory does, has no noise and so one draw. Filling
    a table or pixels also clamps those of the `labels` that the model knows.

    An ordered model does not denoise. A table's also takes a DataFrame, fills its categories too, and gives frames.
    """
    if draws < 1:
        raise UserError(f"draws must be at least 1, not {draws}.")
    if isinstance(model, RowModel):
        return Restoration(*fill_as_given(model, values, mask, labels, draws, seed))
    values = model.as_examples(values)
    if values.shape[1:] != model.codec.shape or not len(values):
        raise UserError(f"The model takes a stack of examples of shape {model.codec.shape}, not {tuple(values.shape)}.")
    if mask is not None and mask.shape not in (values.shape, values.shape[1:]):
        raise UserError(f"The mask has shape {tuple(mask.shape)}, but the examples have {model.codec.shape}.")
    missing = values.isnan() if mask is None else values.isnan() | torch.as_tensor(mask).bool().cpu()
    if mask is None and not missing.any():
        if isinstance(model, PictureModel):
            raise UserError("Nothing is missing, and an ordered network does not denoise. Give a mask.")
        drawn = torch.cat([_denoised(model, part, steps) for part in values.split(CHAINS_AT_ONCE)])[None]
    else:
        draws = draws if model.dynamics.temperature else 1
        require(3 * draws * values.nbytes, f"Keeping {draws} draws of {len(values):,} examples", "Lower --draws.")
        drawn = _filled(
            model,
            values,
            missing,
            _label_currents(model, labels, len(values)),
            draws,
            model.steps if steps is None else steps,
            seed,
        )
    best = drawn.mean(0)
    return Restoration(torch.where(missing, best, drawn[0]), drawn.std(0, correction=0) * missing, drawn)


def settled_states(model: Model, values: Tensor) -> Chains:
    """Whole states for examples: the codec's currents, with labels and hidden neurons at rest around them."""
    net, size = model.network, model.codec.size
    x = model.codec.encode_all(values).nan_to_num(0.0).to(net.b)
    x = torch.nn.functional.pad(x, (0, net.size - size))
    chains = Chains.at(x, chain_numbers(range(len(x)), x.device), Noise(0), Dynamics())
    if net.size > size:
        chains.x[:, size:] = net.field(chains.x)[:, size:]
        held = torch.arange(net.size, device=net.J.device) < size
        advance(net, chains, _descent(model, chains.x, masses=True), Noise(0), range(SETTLING_STEPS), held)
    return chains


def relax(model: Model, chains: Chains, steps: int | None) -> None:
    """Descend in place: as a memory recalls, or for just long enough to undo some noise."""
    if not model.dynamics.temperature:
        recall(model, chains, range(model.steps if steps is None else steps))
        return
    time = DENOISING_TIME[model.codec.kind]
    default = max(10, math.ceil(time / _descent(model, chains.x, masses=False).dt))
    dynamics = Dynamics(dt=time / default, temperature=0.0)
    advance(model.network, chains, dynamics, Noise(0), range(default if steps is None else steps))


def recall(model: Model, chains: Chains, steps: range) -> None:
    """The Onsager term pushes a faint cue away from its pattern, so the warm-up follows the field alone."""
    warm = max(0, model.warmup_steps - steps.start)
    advance(model.network, chains, replace(model.dynamics, onsager=False), Noise(0), steps[:warm])
    advance(model.network, chains, model.dynamics, Noise(0), steps[warm:])


def _descent(model: Model, x: Tensor, masses: bool) -> Dynamics:
    """Euler at zero temperature, with half the longest stable step."""
    dynamics = Dynamics(temperature=0.0, masses=masses)
    largest = stiffness(model.network, x[:PROBES], step_scale(model.network, dynamics, None)).max()
    return replace(dynamics, dt=1 / float(largest))


def _denoised(model: Model, values: Tensor, steps: int | None) -> Tensor:
    chains = settled_states(model, values)
    relax(model, chains, steps)
    return _decoded(model, chains.x)


def _label_currents(model: Model, labels: Sequence[str] | None, count: int) -> Tensor:
    """NaN where an example's class is not known."""
    names, currents = list(model.classes), torch.full((count, len(model.classes)), torch.nan)
    if labels is not None and len(labels) != count:
        raise UserError(f"There are {len(labels)} labels for {count} examples.")
    for row, label in enumerate(() if labels is None else map(str, labels)):
        if label in names:
            currents[row] = label_currents(torch.tensor(names.index(label)), len(names))
    return currents


def _filled(model: Model, values: Tensor, missing: Tensor, labels: Tensor, draws: int, steps: int, seed: int) -> Tensor:
    drawn = values.expand(draws, *values.shape).clone()
    (gappy,) = missing.flatten(1).any(1).nonzero(as_tuple=True)
    proposals = None
    if isinstance(model.codec, LatentCodec):
        with progress.task("Proposing", PROPOSALS * steps) as task:
            (proposals,) = model.evolve(range(max(PROPOSALS, draws)), [steps], seed, tick=task.advance)
    rounds = 1 if isinstance(model, PictureModel) else steps if proposals is None else LATENT_ROUNDS
    with progress.task("Filling in", len(gappy) * draws * rounds) as task:
        for rows in gappy.split(max(1, CHAINS_AT_ONCE // draws)) if len(gappy) else ():
            gaps = values[rows].masked_fill(missing[rows], torch.nan)
            ids = (rows[:, None] * draws + torch.arange(draws)).flatten().int().to(model.network.J.device)
            if isinstance(model, PictureModel):
                guesses = model.guesses(gaps.repeat_interleave(draws, 0), ids, seed)
                task.advance(len(ids))
            elif proposals is None:
                known = torch.cat([model.codec.encode_all(gaps), labels[rows]], 1).repeat_interleave(draws, 0)
                guesses = _decoded(model, clamped_run(model, known, ids, steps, Noise(seed), task.advance))
            else:
                guesses = _decoded(model, _latent_run(model, gaps, proposals, ids, Noise(seed), task.advance))
            by_draw = guesses.unflatten(0, (len(rows), draws)).transpose(0, 1)
            drawn[:, rows] = torch.where(missing[rows], by_draw, values[rows])
    return drawn


def _decoded(model: Model, x: Tensor) -> Tensor:
    model.check_finite(x)
    return model.decode(x)


def clamped_run(model: Model, known: Tensor, ids: Tensor, steps: int, noise: Noise, tick: Tick | None = None) -> Tensor:
    """Whole states: the `known` visible currents are clamped, and the dynamics draw the NaNs and the hidden ones."""
    net = model.network
    known = torch.nn.functional.pad(known, (0, net.hidden), value=torch.nan)
    clamped = ~known.isnan().to(net.J.device)
    chains = Chains.at(known.nan_to_num(0.0).to(net.b), ids, noise, model.dynamics).tempered(model.dynamics)
    pilots = chains.rows(slice(PROBES)).clone()
    (end,) = follow(
        net, chains, plan_pace(net, pilots, model.dynamics, steps, clamped[:PROBES]), noise, [steps], clamped, tick
    )
    return end.x


def _latent_run(model: Model, gaps: Tensor, proposals: Chains, ids: Tensor, noise: Noise, tick: Tick) -> Tensor:
    """No latent is known, so the pixels are clamped instead, between a decoding and the next encoding.

    The chains start from the model's own samples that best fit the known pixels.
    """
    draws = len(ids) // len(gaps)
    misfit = misfit_where_known(gaps.flatten(1), model.decode(proposals.x).flatten(1))
    chosen = misfit.topk(draws, largest=False).indices.flatten().to(ids.device)
    chains, gaps = proposals.rows(chosen)._replace(ids=ids), gaps.repeat_interleave(draws, 0)
    _, dynamics = model.pace(model.steps)[-1]
    for step in range(LATENT_ROUNDS):
        advance(model.network, chains, dynamics, noise, range(step, step + 1), model.clamped)
        completed = torch.where(gaps.isnan(), model.decode(chains.x), gaps)
        chains.x[:, : model.codec.size] = model.codec.encode_all(completed)
        tick(len(ids))
    return chains.x
