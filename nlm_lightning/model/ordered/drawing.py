"""Drawing independent rows from an ordered network, freely or under conditions."""

import itertools
import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.readouts.groups import Span
from nlm_lightning.errors import UserError
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.sweep import sweep, uniform
from nlm_lightning.model.ordered.conditions import Condition
from nlm_lightning.ram import require

PARTICLES_AT_ONCE = 4096
# Pilots go ahead until their weights add up to this many times the largest.
PILOT_WORTH, MOST_PILOT_ROUNDS = 30, 64
# Conditions clash if they meet this much less often than chance would have it, and in hardly a training row.
CLASH_FACTOR, LEAST_ROWS = 20, 5


def draw_rows(
    net: OrderedNetwork,
    codec: CellCodec,
    ids: range,
    seed: int,
    conditions: Sequence[Condition] = (),
    filled: Sequence[int] = (),
) -> Tensor:
    """The `filled` columns get a value where they would be empty.

    Under conditions it is rejection sampling. A sweep that is held to them has a weight, the chance that it would
    have met them by itself, and is kept in proportion to that. The largest weight is taken from pilot sweeps.
    """
    n, noise = len(ids), Noise(seed)
    require(24 * n * codec.shape[0], f"Holding {n:,} samples", "Ask for fewer, in several calls with different seeds.")
    asked = spans_by_group(codec, {condition.column: condition.span for condition in conditions}, net.J.device)
    known = {
        at: (0, len(codec.coders[at].counts)) for at in filled if 0 < codec.coders[at].empty < codec.coders[at].rows
    }
    spans, weighed = spans_by_group(codec, known, net.J.device) | asked, set(asked)
    ceiling = _ceiling(net, codec, conditions, spans, weighed) if conditions else 0.0
    rows, done = torch.empty(n, *codec.shape, dtype=torch.float64), 0
    with progress.task("Sampling", n) as task:
        for first in itertools.count(0, PARTICLES_AT_ONCE):
            block = slice(first, first + PARTICLES_AT_ONCE)
            numbers = chain_numbers((range(2**31) if conditions else ids)[block], net.J.device)
            positions, log_weights = sweep(net, numbers, noise, spans, weighed=weighed)
            if conditions:
                is_kept = uniform(noise, Stream.ACCEPTANCE, numbers, 1)[0].log() < log_weights - ceiling
                positions = positions[:, is_kept][:, : n - done]
            rows[done : done + positions.shape[1]] = codec.decode(positions.T)
            done += positions.shape[1]
            task.advance(positions.shape[1])
            if done == n:
                break
    for column, lowest, highest, *_ in conditions:
        if not math.isnan(lowest):  # Without a grid, a value is anywhere in its bin.
            rows[:, column].clamp_(lowest, highest)
    return rows


def spans_by_group(
    codec: CellCodec, by_column: Mapping[int, tuple[float, float]], device: torch.device
) -> dict[int, Span]:
    ends = {codec.order.index(at): torch.tensor(span, dtype=torch.float64) for at, span in by_column.items()}
    return {group: Span(*span.to(device)[:, None]) for group, span in ends.items()}


def _ceiling(
    net: OrderedNetwork, codec: CellCodec, conditions: Sequence[Condition], spans: dict[int, Span], weighed: set[int]
) -> float:
    """The largest log-weight that is likely. It refuses conditions that the model knows too little about."""
    ids, pilots = chain_numbers(range(PARTICLES_AT_ONCE), net.J.device), torch.empty(0, dtype=torch.float64)
    for step in range(1, MOST_PILOT_ROUNDS + 1):
        pilots = torch.cat([pilots, sweep(net, ids, Noise(0), spans, step=step, weighed=weighed).log_weights.cpu()])
        if (worth := float((pilots - pilots.max()).exp().sum())) >= PILOT_WORTH:
            break
    log_chance = float(pilots.logsumexp(0)) - math.log(len(pilots))
    by_chance = sum(math.log(codec.coders[one.column].share_of(*one.span)) for one in conditions)
    rows = math.exp(log_chance) * codec.coders[0].rows
    text = " and ".join(condition.text for condition in conditions)
    if len(conditions) > 1 and rows < LEAST_ROWS and not log_chance > by_chance - math.log(CLASH_FACTOR):
        raise UserError(
            f"The condition {text} is impossible or too rare: its parts hardly go together, and the model expects "
            f"{rows:.1g} such among the {codec.coders[0].rows:,.0f} training rows. Leave one out, or widen a range."
        )
    if not worth >= PILOT_WORTH / 10:
        raise UserError(
            f"The condition {text} is too rare to sample: about {worth:.0f} in {len(pilots):,} tries could be kept. "
            "Leave a part out, or widen a range."
        )
    return float(pilots.max())
