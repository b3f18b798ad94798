"""Filling gaps with a recurrent network: what is known is clamped, and the chains draw the rest."""

from collections.abc import Sequence

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.analysis.neighbours import misfit_where_known
from nlm_lightning.codecs.labels import label_currents
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.core.dynamics import Chains
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.pacing import follow, plan_pace
from nlm_lightning.core.sampling import Tick, advance
from nlm_lightning.core.stiffness import PROBES
from nlm_lightning.errors import UserError
from nlm_lightning.families.filling import fill_in_batches, rows_with_gaps
from nlm_lightning.families.recurrent.chains import ChainSampler
from nlm_lightning.families.sampler import Restoration, require_room_for_draws

PROPOSALS = 1024
LATENT_ROUNDS = 3  # With many more, the chains drift away from the data.


def fill(
    sampler: ChainSampler, values: Tensor, missing: Tensor, draws: int, seed: int, labels: Sequence[str] | None
) -> Restoration:
    """A memory has no noise, and so gives one draw."""
    if not sampler.dynamics.temperature:
        draws = 1
    require_room_for_draws(draws, values)
    known_labels = _label_currents(sampler, labels, len(values))
    if isinstance(sampler.codec, LatentCodec):
        return _fill_through_latents(sampler, values, missing, draws, seed)

    with progress.task("Filling in", len(rows_with_gaps(missing)) * draws * sampler.steps) as task:

        def guess(rows: Tensor, gaps: Tensor, ids: Tensor) -> Tensor:
            known = torch.cat([sampler.codec.encode_all(gaps), known_labels[rows]], 1).repeat_interleave(draws, 0)
            x = clamped_run(sampler, known, ids.to(sampler.network.b.device), Noise(seed), task.advance)
            sampler.check_finite(x)
            return sampler.decode(x)

        return fill_in_batches(values, missing, draws, guess)


def clamped_run(sampler: ChainSampler, known: Tensor, ids: Tensor, noise: Noise, tick: Tick | None = None) -> Tensor:
    """Whole states: the `known` visible currents are clamped, and the dynamics draw the NaNs and the hidden ones."""
    net = sampler.network
    dynamics = sampler.dynamics
    known = torch.nn.functional.pad(known, (0, net.hidden), value=torch.nan)
    clamped = ~known.isnan().to(net.b.device)
    chains = Chains.at(known.nan_to_num(0.0).to(net.b), ids, noise, dynamics).tempered(dynamics)
    pilots = chains.rows(slice(PROBES)).clone()
    pace = plan_pace(net, pilots, dynamics, sampler.steps, clamped[:PROBES])
    (end,) = follow(net, chains, pace, noise, [sampler.steps], clamped, tick)
    return end.x


def _label_currents(sampler: ChainSampler, labels: Sequence[str] | None, count: int) -> Tensor:
    """NaN where an example's class is not known."""
    names = list(sampler.classes)
    currents = torch.full((count, len(names)), torch.nan)
    if labels is None:
        return currents
    if len(labels) != count:
        raise UserError(f"There are {len(labels)} labels for {count} examples.")
    for row, label in enumerate(map(str, labels)):
        if label in names:
            currents[row] = label_currents(torch.tensor(names.index(label)), len(names))
    return currents


def _fill_through_latents(sampler: ChainSampler, values: Tensor, missing: Tensor, draws: int, seed: int) -> Restoration:
    """No latent is known, so the pixels are clamped instead, between a decoding and the next encoding.

    The chains start from the model's own samples that best fit the known pixels.
    """
    with progress.task("Proposing", PROPOSALS * sampler.steps) as task:
        (proposals,) = sampler.evolve(range(max(PROPOSALS, draws)), [sampler.steps], seed, tick=task.advance)
    proposed_pixels = sampler.decode(proposals.x).flatten(1)
    _, dynamics = sampler.pace(sampler.steps)[-1]
    device = sampler.network.b.device

    with progress.task("Filling in", len(rows_with_gaps(missing)) * draws * LATENT_ROUNDS) as task:

        def guess(rows: Tensor, gaps: Tensor, ids: Tensor) -> Tensor:
            """Step the latents, put the known pixels back, and encode again, a few times over."""
            misfit = misfit_where_known(gaps.flatten(1), proposed_pixels)
            closest = misfit.topk(draws, largest=False).indices.flatten()
            chains = proposals.rows(closest.to(device))._replace(ids=ids.to(device))
            gaps = gaps.repeat_interleave(draws, 0)
            for step in range(LATENT_ROUNDS):
                advance(sampler.network, chains, dynamics, Noise(seed), range(step, step + 1), sampler.clamped)
                completed = torch.where(gaps.isnan(), sampler.decode(chains.x), gaps)
                chains.x[:, : sampler.codec.size] = sampler.codec.encode_all(completed)
                task.advance(len(ids))
            sampler.check_finite(chains.x)
            return sampler.decode(chains.x)

        return fill_in_batches(values, missing, draws, guess)
